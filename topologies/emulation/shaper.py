"""The loss, rate, queue and delay of emulated links, and a count of the packets dropped.

A shaped direction's frames are turned aside as they leave their interface, wait here, and are then
put on the cable past that turn. So shaping can begin while traffic runs, and needs no netem.
"""

import socket
import time
from dataclasses import dataclass, field
from functools import partial

from topologies.emulation.carrier import Carrier, Way, packet_socket
from topologies.emulation.helper import serve
from topologies.emulation.queues import Queue, class_of
from topologies.scenario import Conditions


def side_track(interface: str) -> str:
    """Return the name of the interface to which this one's frames are turned aside."""
    return f"q{interface.rpartition('eth')[2]}"


def turn_aside(interface: str) -> tuple[list[str], list[str]]:
    """Return the commands that add that interface, and those that send frames to it."""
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
    queue: Queue = field(default_factory=Queue)


class Shaper(Carrier):
    def __init__(self) -> None:
        super().__init__()
        self._lanes: dict[Way, _Lane] = {}

    def open(self, way: Way, namespace: str, interface: str) -> None:
        """Begin to shape one direction of a link."""
        incoming = packet_socket(namespace, side_track(interface), reads=True)
        outgoing = packet_socket(namespace, interface, reads=False)
        with self.lock:
            lane = self._lanes[way] = _Lane(way, incoming, outgoing, Conditions())
            self.listen(incoming, partial(self._admit, lane))

    def close(self, way: Way) -> None:
        """Stop shaping one direction of a link."""
        with self.lock:
            lane = self._lanes.pop(way)
            self.stop_listening(lane.incoming)
            lane.outgoing.close()

    def set_conditions(self, way: Way, conditions: Conditions) -> None:
        """Change the conditions of one direction of a link."""
        self._lanes[way].conditions = conditions

    def _admit(self, lane: _Lane, frame: bytes) -> None:
        conditions = lane.conditions
        # A frame that is too long counts as lost, for the controller should not have sent it here.
        if not self.off.isdisjoint(lane.way) or not conditions.passes(frame):
            return
        sent_at = lane.queue.admit(frame, conditions, time.monotonic())
        if sent_at is None or self.random.random() * 100 < conditions.loss_percent:
            self.drop(frame)
            return
        arrival = sent_at + conditions.delay_ms / 1000
        self.send_at(arrival, lane.way, lane.outgoing, frame, class_of(frame, conditions))


if __name__ == "__main__":
    serve(Shaper())
