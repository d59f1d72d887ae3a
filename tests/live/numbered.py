"""Numbered UDP packets between any sockets of an emulated mesh, with the copies that arrive."""

import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from itertools import count

_ports = count(20_000)


class Numbered:
    """A stream that runs for a `with` block. A receiver is a node, or a node and an interface."""

    def __init__(self, mesh, sender, target, receivers, rate=100, size=60):
        self.sent = 0
        self._is_on = True
        self._to = (target, next(_ports))
        self.copies = {receiver: Counter() for receiver in receivers}
        self._out = mesh.socket(sender, socket.AF_INET, socket.SOCK_DGRAM)
        self._out.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._in = {receiver: self._listen(mesh, receiver) for receiver in receivers}
        self._threads = [threading.Thread(target=self._send, args=(rate, size))]
        self._threads += [threading.Thread(target=self._receive, args=[one]) for one in receivers]

    def _listen(self, mesh, receiver):
        node, interface = (receiver, None) if isinstance(receiver, str) else receiver
        listener = mesh.socket(node, socket.AF_INET, socket.SOCK_DGRAM)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        if interface:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            index = int(mesh.run(node, "ip", "-o", "link", "show", interface).split(":")[0])
            group = socket.inet_aton(self._to[0]) + bytes(4) + index.to_bytes(4, "little")
            listener.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
        listener.bind(("", self._to[1]))
        listener.settimeout(0.1)
        return listener

    def _send(self, rate, size):
        began_at = time.monotonic()
        while self._is_on:
            with suppress(OSError):  # it counts as lost
                self._out.sendto(self.sent.to_bytes(4, "big").ljust(size), self._to)
            self.sent += 1
            time.sleep(max(began_at + self.sent / rate - time.monotonic(), 0))

    def _receive(self, receiver):
        while self._in:
            with suppress(TimeoutError, KeyError):
                self.copies[receiver][int.from_bytes(self._in[receiver].recv(4), "big")] += 1

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._is_on = False
        self._threads[0].join()
        time.sleep(0.3)
        sockets = [self._out, *self._in.values()]
        self._in = {}
        for thread in self._threads:
            thread.join()
        for one in sockets:
            one.close()

    def faults(self, since=0):
        """By receiver, the copies of each packet that did not come just once."""
        wrong = {
            receiver: {n: copies[n] for n in range(since, self.sent) if copies[n] != 1}
            for receiver, copies in self.copies.items()
        }
        assert self.sent > since + 10
        return {receiver: numbers for receiver, numbers in wrong.items() if numbers}
