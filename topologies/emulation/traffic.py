"""Numbered UDP packets on every flow, counted and timed as they arrive."""

import math
import selectors
import socket
import struct
import threading
import time
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from topologies.emulation.delivery import Arrival, PacketTimes, Span, times_by_period
from topologies.emulation.helper import serve
from topologies.emulation.namespaces import deepen_queue, socket_in
from topologies.frames import untagged

PORT = 7411
STRAGGLERS_S = 1.0
_PORT = PORT.to_bytes(2, "big")
_PACKET = struct.Struct("!II56x")
_HEADERS = 28  # of IPv4 and UDP
_SO_TIMESTAMPNS = 35
_TIMESTAMP = struct.Struct("ll")


def identify(frame: bytes) -> tuple[int, int] | None:
    """Return the flow and the sequence number, if this is one of our packets."""
    frame = untagged(frame)
    is_ours = frame[12:14] == b"\x08\x00" and frame[23:24] == b"\x11" and frame[36:38] == _PORT
    return _PACKET.unpack_from(frame, 42) if is_ours and len(frame) >= 42 + _PACKET.size else None


@dataclass
class _Stream:
    name: str
    source: socket.socket
    target: tuple[str, int]
    receiver: socket.socket
    arrivals: bytearray  # one count for each packet sent
    sent_at: "array[float]" = field(default_factory=lambda: array("d"))
    delays_s: "array[float]" = field(default_factory=lambda: array("f"))
    reordered: set[int] = field(default_factory=set)
    highest: int = -1  # of the sequence numbers that have arrived

    def note_sent(self, at: float) -> None:
        self.arrivals.append(0)
        self.sent_at.append(at)
        self.delays_s.append(0.0)

    def note_arrival(self, sequence: int, at: float) -> None:
        if not self.arrivals[sequence]:
            self.delays_s[sequence] = at - self.sent_at[sequence]
            if sequence < self.highest:
                self.reordered.add(sequence)
            self.highest = max(self.highest, sequence)
        self.arrivals[sequence] = min(self.arrivals[sequence] + 1, 255)

    def timed(self) -> Iterator[Arrival]:
        for sequence, copies in enumerate(self.arrivals):
            if copies:
                is_reordered = sequence in self.reordered
                yield Arrival(self.sent_at[sequence], self.delays_s[sequence], is_reordered)


class Traffic:
    """The test traffic. No flow's number is used twice, so a straggler counts for no later run."""

    def __init__(self) -> None:
        self._numbers = range(0)

    def start(
        self,
        namespaces: dict[str, str],
        flows: Mapping[str, tuple[str, ...]],
        rate: float,
        sizes: Sequence[int] = (),
    ) -> None:
        """Begin to send `rate` packets a second in all. `namespaces` are by host address.

        A flow is its source and its target, and its group if it is multicast. Each flow's packets
        take the `sizes` in turn, which are those of whole IP packets.
        """
        self._sizes = sizes or [0]
        self._selector = selectors.DefaultSelector()
        sockets = {ip: self._open(namespace, ip) for ip, namespace in namespaces.items()}
        self._numbers = range(self._numbers.stop, self._numbers.stop + len(flows))
        self._streams: dict[int, _Stream] = {}
        self._viewers: dict[int, list[int]] = {}  # the flows that get each number's packets
        senders: dict[object, int] = {}
        for number, name in zip(self._numbers, flows, strict=True):
            source, target, *group = flows[name]
            key = " ".join([target, *group])
            sockets[key] = sockets.get(key) or self._open(namespaces[target], target, *group)
            address = group[0] if group else target, PORT
            self._streams[number] = _Stream(
                name, sockets[source], address, sockets[key], bytearray()
            )
            sender = senders.setdefault((source, *group) if group else name, number)
            self._viewers.setdefault(sender, []).append(number)
        self._rate = rate
        self._sending = bool(flows)
        self._missing = 0
        self._deadline = math.inf
        self._excused = 0
        self._ended: Future[None] = Future()
        threading.Thread(target=self._run_and_report, daemon=True).start()

    def _open(self, namespace: str, ip: str, group: str | None = None) -> socket.socket:
        opened = socket_in(namespace, socket.AF_INET, socket.SOCK_DGRAM)
        deepen_queue(opened)
        # The kernel's time of arrival leaves out how late we come to read a packet.
        opened.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        opened.bind((group or ip, PORT))
        if group:
            membership = socket.inet_aton(group) + socket.inet_aton(ip)
            opened.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        opened.setblocking(False)
        self._selector.register(opened, selectors.EVENT_READ, opened)
        return opened

    def _run_and_report(self) -> None:
        """Traffic that has died must not pass for traffic that lost nothing."""
        try:
            self._run()
        except Exception as error:
            self._ended.set_exception(error)
        else:
            self._ended.set_result(None)

    def _run(self) -> None:
        started = time.monotonic()
        sent = 0
        senders = list(self._viewers)
        while self._sending:
            # After a stall, carry on at the set rate: a burst would measure the stall's loss.
            started = max(started, time.monotonic() - (sent + 10) / self._rate)
            while sent < (time.monotonic() - started) * self._rate:
                self._send(senders[sent % len(senders)])
                sent += 1
            self._receive(min(started + sent / self._rate - time.monotonic(), 0.05))
        while self._missing > self._excused and time.monotonic() < self._deadline:
            self._receive(0.01)

    def _send(self, number: int) -> None:
        stream = self._streams[number]
        size = self._sizes[len(stream.arrivals) % len(self._sizes)]
        packet = _PACKET.pack(number, len(stream.arrivals)).ljust(size - _HEADERS, b"\0")
        for viewer in self._viewers[number]:
            self._streams[viewer].note_sent(time.time())
            self._missing += 1
        with suppress(OSError):  # a packet that the host cannot send is a packet lost
            stream.source.sendto(packet, stream.target)

    def _receive(self, timeout_s: float) -> None:
        for key, _ in self._selector.select(timeout_s):
            with suppress(OSError):
                while True:
                    packet, stamps, *_ = key.data.recvmsg(2048, socket.CMSG_SPACE(_TIMESTAMP.size))
                    number, sequence = _PACKET.unpack_from(packet)
                    seconds, nanoseconds = _TIMESTAMP.unpack(stamps[0][2])
                    for stream in map(self._streams.__getitem__, self._viewers.get(number, ())):
                        if stream.receiver is key.data:
                            self._missing -= not stream.arrivals[sequence]
                            stream.note_arrival(sequence, seconds + nanoseconds / 1e9)

    def viewers(self) -> dict[int, list[int]]:
        """Return the flows that should get the packets with each number. Multicast has several."""
        return self._viewers

    def times(self, retirements: Sequence[Span]) -> dict[str, PacketTimes]:
        """Return the delays before, during and after the retirements that ran in these spans."""
        return times_by_period((stream.timed() for stream in self._streams.values()), retirements)

    def silent_flows(self) -> list[str]:
        """Return the flows of which no packet has arrived yet."""
        return [stream.name for stream in self._streams.values() if not any(stream.arrivals)]

    def stop_sending(self) -> None:
        """Stop sending, and go on counting."""
        self._sending = False

    def stop(self, dropped: Iterable[tuple[int, int]]) -> dict[int, bytes]:
        """Return how often each packet of each flow arrived, without awaiting the `dropped`."""
        self._sending = False
        self._excused = sum(flow in self._streams for flow, _ in dropped)
        self._deadline = time.monotonic() + STRAGGLERS_S
        try:
            self._ended.result()
        finally:
            for key in list(self._selector.get_map().values()):
                key.data.close()
            self._selector.close()
        return {number: bytes(stream.arrivals) for number, stream in self._streams.items()}


if __name__ == "__main__":
    serve(Traffic())
