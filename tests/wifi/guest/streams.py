"""Traffic from a namespace to the ground station, and the count of what arrives."""

import socket
import struct
import threading
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from itertools import count, pairwise

from tests.wifi.guest.machines import GROUND, socket_in

SO_SNDBUFFORCE = 32
SO_RCVBUFFORCE = 33
TCPI_SEGS_OUT = 136
TCPI_SEGS_IN = 140  # offsets in struct tcp_info
_ports = count(5600)


def in_background(work):
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread


class Datagrams:
    def __init__(self, source, rate, size=1200):
        self.sent = 0
        self.arrived = set()
        self._rate = rate
        self._size = size
        self._to = (GROUND, next(_ports))
        self._out, self._in = (socket_in(name, socket.SOCK_DGRAM) for name in (source, "m1"))
        self._out.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 1 << 24)
        self._in.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 24)
        self._in.bind(self._to)
        self._lock = threading.Lock()
        self._is_on = True
        in_background(self._receive)
        self._sender = in_background(self._send_steadily)

    def send(self, number=1, dscp=0):
        with self._lock:
            self._out.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            for _ in range(number):
                data = struct.pack("!I", self.sent).ljust(self._size, b"\0")
                self.sent += 1
                self._out.sendto(data, self._to)

    def _send_steadily(self):
        due = time.monotonic()
        while self._is_on:
            with suppress(OSError):  # a router may have no route just now
                self.send()
            due += 1 / self._rate
            time.sleep(max(due - time.monotonic(), 0))

    def _receive(self):
        while True:
            self.arrived.add(self._in.recv(2048)[:4])

    @property
    def missing(self):
        return self.sent - len(self.arrived)

    @property
    def longest_loss(self):
        numbers = sorted(struct.unpack("!I", one)[0] for one in list(self.arrived))
        return max(b - a - 1 for a, b in pairwise([-1, *numbers, self.sent]))

    def flows(self):
        """Whether the latest packets have arrived."""
        latest = range(max(self.sent - 12, 0), self.sent - 2)
        return bool(latest) and all(struct.pack("!I", n) in self.arrived for n in latest)

    def finish(self):
        """Send on for a second, for that is when a premature release loses packets."""
        time.sleep(1)
        self._is_on = False
        self._sender.join()
        time.sleep(1)


class Multicast(Datagrams):
    """`viewers` are namespaces, each with its address. They join the group as any program does."""

    def __init__(self, source, source_ip, viewers, rate, size=1200):
        self.sent = 0
        self._rate = rate
        self._size = size
        self._to = ("239.1.1.1", next(_ports))
        self._out = socket_in(source, socket.SOCK_DGRAM)
        self._lock = threading.Lock()
        self._is_on = True
        self._out.bind((source_ip, 0))
        self._copies = Counter()
        self._joined = {}
        for name, ip in viewers.items():
            viewer = socket_in(name, socket.SOCK_DGRAM)
            viewer.bind(self._to)
            membership = self._joined[viewer] = socket.inet_aton(self._to[0]) + socket.inet_aton(ip)
            viewer.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
            in_background(partial(self._view, name, viewer))
        self._sender = in_background(self._send_steadily)

    def leave(self):
        for viewer, membership in self._joined.items():
            viewer.setsockopt(socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, membership)

    def _view(self, name, viewer):
        while True:
            self._copies[name, viewer.recv(2048)[:4]] += 1

    @property
    def missing(self):
        """The packets that a viewer did not get, and those that it got twice."""
        return (
            len(self._joined) * self.sent
            - len(self._copies)
            + self._copies.total()
            - len(self._copies)
        )


class Bulk:
    """TCP, in writes that the kernel hands to its switch as one packet each.

    It counts segments at both ends. Retransmissions would prove no loss, for TCP also sends
    a segment again when its acknowledgement is a few milliseconds late.
    """

    def __init__(self, source):
        listener, self._out = (socket_in(name, socket.SOCK_STREAM) for name in ("m1", source))
        listener.bind((GROUND, next(_ports)))
        listener.listen()
        self._out.connect(listener.getsockname())
        self._in, _ = listener.accept()
        self._is_on = True
        self._sender = in_background(self._send)
        in_background(self._receive)

    def _send(self):
        while self._is_on:
            self._out.sendall(bytes(14_000))
            time.sleep(0.1)

    def _receive(self):
        while self._in.recv(1 << 16):
            pass

    def _segments(self, offset):
        ends = (self._in, self._out)
        infos = (end.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144) for end in ends)
        return sum(struct.unpack_from("I", info, offset)[0] for info in infos)

    @property
    def sent(self):
        return self._segments(TCPI_SEGS_OUT) + 1  # the listener sent the SYN-ACK

    @property
    def missing(self):
        return self.sent - self._segments(TCPI_SEGS_IN)

    def finish(self):
        time.sleep(1)
        self._is_on = False
        self._sender.join(10)
        time.sleep(1)
