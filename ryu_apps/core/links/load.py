"""The load of links, and the loss of their traffic, from counters."""

from typing import NamedTuple

from ryu_apps.core.links.estimates import Direction, Ratio
from ryu_apps.core.links.quality import LEAST_LOAD_MBIT_S, Quality
from ryu_apps.core.model import Hop, State
from ryu_apps.core.model.messages import PortCount
from ryu_apps.core.probing.port_stats import PortCounts, read_ports
from ryu_apps.core.switches.channels import Channels

MOST_SWITCHES = 80  # read in one period; a larger mesh needs several
LEAST_SENT = 10  # packets between two reads; with fewer, the probes tell more
LOAD_HALF_LIFE_S = 3.0


class _Sample(NamedTuple):
    at: float
    near: PortCount
    far_received: int


class LinkLoad:
    """The readings of the switches' port counters, a batch at a time."""

    def __init__(self, state: State, channels: Channels, quality: Quality) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._quality = quality
        self._due: list[str] = []
        self._last: dict[Hop, _Sample] = {}

    async def measure(self) -> None:
        """Read the next batch, with both ends of each link, or packets would seem lost."""
        mesh = self._mesh
        loop = self._state.loop
        if not self._due:
            self._due = [uav for uav in self._channels.by_uav if mesh.neighbours[uav]]
            self._last = {hop: last for hop, last in self._last.items() if hop in mesh.peers}
        cables: list[Hop] = []
        ends: dict[str, None] = {}
        while self._due and len(ends) < MOST_SWITCHES:
            name = self._due.pop()
            hops = mesh.links_from(name)
            radio_hops = [hop for hop in hops if mesh.is_shared(hop.iface)]
            self._add_up_flows(name, radio_hops)
            for hop in hops:
                if hop not in radio_hops:
                    cables.append(hop)
                    ends |= {hop.uav: None, hop.to: None}
        asked_at = loop.now
        asked = filter(self._channels.is_responsive, ends)
        reads = {uav: loop.spawn(read_ports(self._channels, uav)) for uav in asked}
        counts = {uav: await read or {} for uav, read in reads.items()}
        if not self._channels.is_behind:
            for hop in cables:
                self._compare(hop, counts, asked_at)

    def _compare(self, hop: Hop, counts: dict[str, PortCounts], now: float) -> None:
        back = self._mesh.peers.get(hop)
        last = self._last.pop(hop, None)
        near = counts.get(hop.uav, {}).get(hop.port)
        far = counts.get(hop.to, {}).get(back.port) if back else None
        if near is None or far is None:
            return
        self._last[hop] = _Sample(now, near, far.received)
        if last is None:
            return
        if near.sent < last.near.sent or far.received < last.far_received:
            return  # a counter has begun anew
        sent = near.sent - last.near.sent
        received = far.received - last.far_received
        ours = near.sent_by_us - last.near.sent_by_us
        direction = self._direction(hop)
        # With nothing received, the link is dead or that switch does not count.
        if received and sent - ours >= LEAST_SENT:
            direction.loss.add(sent - received, sent, now)
        octets = near.sent_octets - last.near.sent_octets
        direction.octets.add(octets, now - last.at, now, LOAD_HALF_LIFE_S)
        if direction.load_mbit_s >= LEAST_LOAD_MBIT_S or direction.loss.as_share().least:
            self._quality.note_imperfect(hop)

    def _add_up_flows(self, uav: str, hops: list[Hop]) -> None:
        """Take a radio link's load from its flows, for a port does not count by neighbour."""
        if not hops:
            return
        loads = dict.fromkeys(hops, 0.0)
        for flow in self._state.flows.with_rule_on[uav]:
            hop = self._mesh.hop_taken(uav, flow.rules[uav])
            if hop in loads and uav in flow.path:
                loads[hop] += flow.rate_mbit_s
        for hop, load in loads.items():
            self._direction(hop).octets = Ratio(load / 8e-6, 1.0)
            if load >= LEAST_LOAD_MBIT_S:
                self._quality.note_imperfect(hop)

    def _direction(self, hop: Hop) -> Direction:
        return self._quality.of(hop).directions.setdefault(hop.uav, Direction())
