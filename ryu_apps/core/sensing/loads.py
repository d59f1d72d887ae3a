"""The load of links, and the loss of their traffic, from counters."""

from functools import partial

from ryu_apps.core.sensing.estimates import Direction, Ratio
from ryu_apps.core.sensing.quality import LEAST_LOAD_MBIT_S, Quality
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.switch_messages import PortCount
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.ports import read_ports

PERIOD_S = 1.0
MOST_SWITCHES = 80  # read in one period; a larger mesh takes turns
LEAST_SENT = 10  # packets between two reads; with fewer, the probes tell more
LOAD_HALF_LIFE_S = 3.0
Counts = dict[int, PortCount]


class Loads:
    def __init__(self, world: World, channels: Channels, quality: Quality) -> None:
        self._world, self._mesh = world, world.mesh
        self._channels, self._quality = channels, quality
        self._due: list[str] = []
        self._last: dict[Leg, tuple[float, PortCount, int]] = {}  # and what the far end received
        self._is_reading = False
        world.clock.every(PERIOD_S, self._read)

    def _read(self) -> None:
        """Both ends of a link are read together, or packets between the reads would seem lost."""
        if self._is_reading or self._world.now < self._world.ledger.hurry_until:
            return
        mesh = self._mesh
        if not self._due:
            self._due = [uav for uav in self._channels.by_uav if mesh.neighbours[uav]]
            self._last = {leg: last for leg, last in self._last.items() if leg in mesh.peers}
        cables: list[Leg] = []
        uavs: dict[str, None] = {}
        while self._due and len(uavs) < MOST_SWITCHES:
            legs = mesh.links_from(name := self._due.pop())
            self._add_up_flows(name, [leg for leg in legs if mesh.is_shared(leg.end)])
            for leg in (leg for leg in legs if not mesh.is_shared(leg.end)):
                cables.append(leg)
                uavs |= {leg.uav: None, leg.to: None}
        counts: dict[str, Counts | None] = {}
        asked, now = [uav for uav in uavs if self._channels.is_prompt(uav)], self._world.now

        def answered(uav: str, answer: Counts | None) -> None:
            counts[uav] = answer
            if len(counts) == len(asked):
                self._is_reading = False
                for leg in () if self._channels.is_behind else cables:
                    self._compare(leg, counts, now)

        self._is_reading = bool(asked)
        for uav in asked:
            read_ports(self._channels, uav, partial(answered, uav))

    def _compare(self, leg: Leg, counts: dict[str, Counts | None], now: float) -> None:
        back = self._mesh.peers.get(leg)
        near = (counts.get(leg.uav) or {}).get(leg.port)
        far = (counts.get(leg.to) or {}).get(back.port) if back else None
        last = self._last.pop(leg, None)
        if near is None or far is None:
            return
        self._last[leg] = now, near, far.received
        if last and near.sent >= last[1].sent and far.received >= last[2]:
            sent, direction = near.sent - last[1].sent, self._direction(leg)
            # With nothing received, the link is dead or that switch does not count.
            if (
                far.received > last[2]
                and sent - (near.sent_by_us - last[1].sent_by_us) >= LEAST_SENT
            ):
                direction.loss.add(sent - (far.received - last[2]), sent, now)
            octets = near.sent_octets - last[1].sent_octets
            direction.octets.add(octets, now - last[0], now, LOAD_HALF_LIFE_S)
            if direction.load_mbit_s >= LEAST_LOAD_MBIT_S or direction.loss.as_share().least:
                self._quality.note_imperfect(leg)

    def _add_up_flows(self, uav: str, legs: list[Leg]) -> None:
        """A radio's counters do not tell its neighbours apart."""
        loads = dict.fromkeys(legs, 0.0)
        for flow in self._world.flows.with_rule_on[uav] if legs else ():
            leg = self._mesh.leg_taken(uav, flow.rules[uav])
            if leg in loads and uav in flow.path:
                loads[leg] += flow.rate_mbit_s
        for leg, load in loads.items():
            self._direction(leg).octets = Ratio(load / 8e-6, 1.0)
            if load >= LEAST_LOAD_MBIT_S:
                self._quality.note_imperfect(leg)

    def _direction(self, leg: Leg) -> Direction:
        return self._quality.of(leg).directions.setdefault(leg.uav, Direction())
