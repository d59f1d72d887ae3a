"""Loss, rate, queue and delay on emulated links. It counts each test packet that it drops.

A shaped direction's frames are turned aside as they leave their interface, wait here, and are then
put on the cable past that turn. So shaping can begin while traffic runs, and needs no netem.
"""

import heapq
import random
import selectors
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from topologies.emulation.helper import serve
from topologies.emulation.namespaces import socket_in
from topologies.emulation.traffic import SO_RCVBUFFORCE, identify
from topologies.scenario import Conditions

Way = tuple[str, str]  # the sending node and the receiving one
_EVERY_PROTOCOL, _SOL_PACKET, _QDISC_BYPASS = 3, 263, 20


def side_track(interface: str) -> str:
    return f"q{interface.rpartition('eth')[2]}"


def turn_aside(interface: str) -> tuple[list[str], list[str]]:
    """Shell commands that lay the side track, and those that then send frames onto it."""
    track = side_track(interface)
    return [
        f"ip link add {track} type veth peer name {track}-end",
        f"ip link set {track} arp off up",
        f"ip link set {track}-end arp off up",
    ], [
        f"tc filter add dev {interface} egress u32 match u32 0 0 "
        f"action mirred egress redirect dev {track}",
    ]


@dataclass(eq=False)
class _Lane:
    way: Way
    incoming: socket.socket
    outgoing: socket.socket
    conditions: Conditions
    queued: deque[float] = field(default_factory=deque)  # when each frame will have been sent
    last_arrival: float = 0.0


class Shaper:
    def __init__(self) -> None:
        self._lanes: dict[Way, _Lane] = {}
        self._flying: list[tuple[float, int, _Lane, bytes]] = []
        self._off: set[str] = set()
        self._dropped: set[tuple[int, int]] = set()
        self._random, self._tickets = random.Random(1), count()
        self._selector, self._lock = selectors.DefaultSelector(), threading.Lock()
        threading.Thread(target=self._run, daemon=True).start()

    def open(self, way: Way, namespace: str, interface: str) -> None:
        incoming, outgoing = (socket_in(namespace, socket.AF_PACKET, socket.SOCK_RAW) for _ in "io")
        incoming.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 4 << 20)
        incoming.bind((side_track(interface), _EVERY_PROTOCOL))
        incoming.setblocking(False)
        outgoing.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
        outgoing.bind((interface, 0))
        with self._lock:
            lane = self._lanes[way] = _Lane(way, incoming, outgoing, Conditions())
            self._selector.register(incoming, selectors.EVENT_READ, lane)

    def close(self, way: Way) -> None:
        with self._lock:
            lane = self._lanes.pop(way)
            self._selector.unregister(lane.incoming)
            lane.incoming.close()
            lane.outgoing.close()

    def set_conditions(self, way: Way, conditions: Conditions) -> None:
        self._lanes[way].conditions = conditions

    def set_power(self, node: str, is_on: bool) -> None:
        """What is on its way from or to a node that is off is lost, and not by the link's fault."""
        (self._off.discard if is_on else self._off.add)(node)

    def holds_test_packets(self) -> bool:
        with self._lock:
            return any(identify(frame) for *_, frame in self._flying)

    def take_dropped(self) -> set[tuple[int, int]]:
        with self._lock:
            dropped, self._dropped = self._dropped, set()
        return dropped

    def _run(self) -> None:
        while True:
            ready = self._selector.select(
                self._flying[0][0] - time.monotonic() if self._flying else 1
            )
            with self._lock:
                for key, _ in ready:
                    with suppress(OSError):
                        while True:
                            self._admit(key.data, key.data.incoming.recv(1 << 16))
                while self._flying and self._flying[0][0] <= time.monotonic():
                    *_, lane, frame = heapq.heappop(self._flying)
                    if self._off.isdisjoint(lane.way):
                        with suppress(OSError):  # its cable is down or gone
                            lane.outgoing.send(frame)

    def _admit(self, lane: _Lane, frame: bytes) -> None:
        conditions, now = lane.conditions, time.monotonic()
        if not self._off.isdisjoint(lane.way):
            return
        while lane.queued and lane.queued[0] <= now:
            lane.queued.popleft()
        sent_at, is_lost = now, len(lane.queued) >= conditions.queue_packets
        if conditions.rate_mbit_s and not is_lost:
            start = lane.queued[-1] if lane.queued else now
            sent_at = start + len(frame) * 8e-6 / conditions.rate_mbit_s
            lane.queued.append(sent_at)
        if is_lost or self._random.random() * 100 < conditions.loss_percent:
            self._dropped.update(filter(None, [identify(frame)]))
            return
        lane.last_arrival = max(lane.last_arrival, sent_at + conditions.delay_ms / 1000)
        heapq.heappush(self._flying, (lane.last_arrival, next(self._tickets), lane, frame))


if __name__ == "__main__":
    serve(Shaper())
