"""Emulated cables and air share this code, which carries frames and counts their loss."""

import heapq
import random
import select
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import count

from topologies.emulation.namespaces import deepen_queue, socket_in
from topologies.emulation.traffic import identify

Way = tuple[str, str]  # the sending node and the receiving one
_EVERY_PROTOCOL = 3
_SOL_PACKET = 263
_QDISC_BYPASS = 20
_IGNORE_OUTGOING = 23
_AUXDATA = 8
_HAS_TAG = 0x10
_ABOUT_FRAME = struct.Struct("=I12xH2x")  # its status, and its VLAN tag


def packet_socket(
    namespace: str, interface: str, *, reads: bool, hears_own: bool = True
) -> socket.socket:
    """Open a socket whose frames go straight onto the cable, past any `tc` filter."""
    opened = socket_in(namespace, socket.AF_PACKET, socket.SOCK_RAW)
    deepen_queue(opened)
    opened.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
    opened.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, not hears_own)
    opened.setsockopt(_SOL_PACKET, _AUXDATA, 1)
    opened.bind((interface, _EVERY_PROTOCOL if reads else 0))
    opened.setblocking(False)
    return opened


def _receive(source: socket.socket) -> bytes:
    """Read a frame, and put back the VLAN tag that Linux takes off."""
    frame, notes, _, _ = source.recvmsg(1 << 16, socket.CMSG_SPACE(_ABOUT_FRAME.size))
    if not frame:
        raise EOFError
    status, tag = _ABOUT_FRAME.unpack(notes[0][2]) if notes else (0, 0)
    return frame[:12] + struct.pack("!HH", 0x8100, tag) + frame[12:] if status & _HAS_TAG else frame


class Carrier:
    """What the shaper and the air share: frames in flight, each with its time of arrival."""

    def __init__(self) -> None:
        self.random = random.Random(1)
        self.lock = threading.Lock()
        self.off: set[str] = set()
        self._flying: list[tuple[float, int, Way, socket.socket, bytes]] = []
        self._last_arrivals: dict[tuple[Way, Hashable], float] = {}
        self._dropped: set[tuple[int, int]] = set()
        self._tickets = count()
        self._selector = selectors.DefaultSelector()
        threading.Thread(target=self._run, daemon=True).start()

    def listen(self, source: socket.socket, take: Callable[[bytes], None]) -> None:
        """Have `take` called with each frame from this socket."""
        self._selector.register(source, selectors.EVENT_READ, (source, take))

    def stop_listening(self, source: socket.socket) -> None:
        """Stop reading this socket, and close it."""
        self._selector.unregister(source)
        source.close()

    def send_at(
        self, time_s: float, way: Way, sink: socket.socket, frame: bytes, order: Hashable = None
    ) -> None:
        """Deliver a frame at that time, but not before earlier ones with the same `order`."""
        time_s = self._last_arrivals[way, order] = max(
            time_s, self._last_arrivals.get((way, order), 0)
        )
        heapq.heappush(self._flying, (time_s, next(self._tickets), way, sink, frame))

    def drop(self, frame: bytes) -> None:
        """Count a frame as dropped by the link, if it is a test packet."""
        self._dropped.update(filter(None, [identify(frame)]))

    def set_power(self, node: str, is_on: bool) -> None:
        """Switch a node on or off. Frames that this loses are not the link's fault."""
        (self.off.discard if is_on else self.off.add)(node)

    def holds_test_packets(self) -> bool:
        """Say whether a test packet is still on its way."""
        with self.lock:
            return any(identify(frame) for *_, frame in self._flying)

    def take_dropped(self) -> set[tuple[int, int]]:
        """Return and forget the test packets that the links have dropped."""
        with self.lock:
            dropped = self._dropped
            self._dropped = set()
        return dropped

    def _take_all(self, source: socket.socket, take: Callable[[bytes], None]) -> None:
        try:
            with suppress(OSError):
                while True:
                    take(_receive(source))
        except EOFError:
            self.stop_listening(source)

    def _run(self) -> None:
        while True:
            # Not epoll's own wait, which is rounded up to a millisecond: several frames' airtime.
            wait_s = max(self._flying[0][0] - time.monotonic(), 0) if self._flying else 1
            select.select([self._selector.fileno()], [], [], wait_s)
            with self.lock:
                for key, _ in self._selector.select(0):
                    self._take_all(*key.data)
                if not self._flying:
                    self._last_arrivals.clear()
                while self._flying and self._flying[0][0] <= time.monotonic():
                    *_, way, sink, frame = heapq.heappop(self._flying)
                    if self.off.isdisjoint(way):
                        with suppress(OSError):  # its cable is down or gone
                            sink.send(frame)
