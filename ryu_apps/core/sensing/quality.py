"""The loss, delay and steadiness of links, from their probes, and what these cost a route."""

import math
from dataclasses import dataclass

from ryu_apps.core.sensing.estimates import FAILURES_HALF_LIFE_S, LinkEstimate, Range
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.frames import Probe
from ryu_apps.planning.routing import Cost, Costs, link_key

OVERDUE_S = 0.7  # beyond the link's own delay
# Costs are in hops. A radio repeats data that is lost, so there a lost probe only means airtime.
CABLE_LOSS_COST, RADIO_LOSS_COST = 10.0, 2.0
DELAY_COST_A_SECOND, LEAST_DELAY_S = 10.0, 0.01
FAILURE_COST = 1.0
LEAST_LOAD_MBIT_S = 0.02
WORTH_TELLING = 0.02


@dataclass(slots=True)
class _Sample:
    due_at: float
    is_bounce: bool
    has_arrived: bool = False
    timed_from: float | None = None


class Quality:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._links: dict[Leg, LinkEstimate] = {}  # by the lesser of its two legs
        self._failures: dict[tuple[str, str], tuple[float, float]] = {}  # how many, as of when
        self._samples: dict[tuple[Leg, int], _Sample] = {}
        self._untimed: list[_Sample] = []
        self._imperfect: dict[Leg, None] = {}
        world.clock.every(0.5, self._settle)
        world.clock.every(1.0, self._price)

    def _key(self, leg: Leg) -> Leg:
        return min(leg, self._mesh.reverse(leg))

    def of(self, leg: Leg) -> LinkEstimate:
        key = self._key(leg)
        return self._links.get(key) or self._links.setdefault(key, LinkEstimate())

    def note_imperfect(self, leg: Leg) -> None:
        self._imperfect[self._key(leg)] = None

    def imperfect(self) -> list[Leg]:
        """One leg of each link that has lately shown loss, delay or load."""
        return list(self._imperfect)

    def expect(self, leg: Leg, moment: int, bounce: bool, timed: bool = True) -> None:
        due_at = self._world.now + OVERDUE_S + 2 * self.of(leg).latest_delay_s
        sample = self._samples[leg, moment] = _Sample(due_at, bounce)
        self._untimed += [sample] * timed

    def time_expected(self, uav: str) -> None:
        """Time the probes just sent from the reply to a barrier beside them, which has had the same
        way through the control channel and through our own queue.
        """
        samples, self._untimed = self._untimed, []

        def start(_answered: bool) -> None:
            for sample in samples:
                sample.timed_from = self._world.now

        for sample in samples:
            sample.timed_from = math.inf
        if samples:
            self._channels.fence(uav, start)

    def on_probe(self, leg: Leg, probe: Probe) -> None:
        sample = self._samples.get((leg, probe.moment))
        if sample and not sample.has_arrived:
            sample.has_arrived, now, link = True, self._world.now, self.of(leg)
            if sample.timed_from is not None:
                link.add_delay((now - sample.timed_from) / (2 if sample.is_bounce else 1), now)
            if link.delay_s.value > LEAST_DELAY_S:
                self.note_imperfect(leg)

    def on_down(self, leg: Leg) -> None:
        """A link that fails while its UAVs stay is remembered, for it may do so again."""
        self._links.pop(self._key(leg), None)
        self._imperfect.pop(self._key(leg), None)
        if all(self._mesh.uavs[uav].connected for uav in (leg.uav, leg.to)):
            count = self.failures(leg.uav, leg.to) + 1
            self._failures[link_key(leg.uav, leg.to)] = count, self._world.now

    def failures(self, a: str, b: str) -> float:
        count, at = self._failures.get(link_key(a, b), (0.0, 0.0))
        return count and count * 0.5 ** ((self._world.now - at) / FAILURES_HALF_LIFE_S)

    def _settle(self) -> None:
        """A probe is lost only if its switch has answered a barrier since it was due.

        Arrivals count no sooner, or a burst of probes would at first look flawless.
        """
        now, channels = self._world.now, self._channels.by_uav
        if now < self._world.ledger.hurry_until:
            return
        for (leg, moment), sample in list(self._samples.items()):
            channel = channels.get(leg.uav if sample.is_bounce else leg.to)
            if channel and channel.caught_up_to < sample.due_at:
                continue
            del self._samples[leg, moment]
            if leg in self._mesh.peers and sample.has_arrived:
                self.of(leg).probes.add(0, 1 + sample.is_bounce, now)
            elif leg in self._mesh.peers and channel and self._channels.is_prompt(leg.uav):
                self.of(leg).probes.add(1, 1.5 if sample.is_bounce else 1, now)
                self.note_imperfect(leg)

    def flaws(self, leg: Leg) -> Range:
        """What its loss, delay and failures add to the cost of a hop."""
        link = self.of(leg)
        weight = RADIO_LOSS_COST if self._mesh.is_shared(leg.end) else CABLE_LOSS_COST
        rest = FAILURE_COST * self.failures(leg.uav, leg.to)
        rest += DELAY_COST_A_SECOND * max(link.delay_s.value - LEAST_DELAY_S, 0.0)
        return Range(*(weight * loss + rest for loss in link.loss()))

    def load_mbit_s(self, leg: Leg) -> float:
        direction = self.of(leg).directions.get(leg.uav)
        return direction.load_mbit_s if direction else 0.0

    def _load_cost(self, leg: Leg) -> float:
        """Where the rate is not known, load only breaks ties."""
        load, rate = self.load_mbit_s(leg), self._world.rates_mbit_s.get((leg.uav, leg.to))
        if load < LEAST_LOAD_MBIT_S:
            return 0.0
        return 2 * min(load / rate, 1.0) ** 2 if rate else 0.3 * load / (load + 1)

    def _price(self) -> None:
        mesh = self._mesh
        for a, b in list(self._failures):
            if self.failures(a, b) < WORTH_TELLING:
                del self._failures[a, b]
            elif b in mesh.neighbours[a]:
                self.note_imperfect(mesh.leg_between(a, b))
        costs: Costs = {}
        for leg in self.imperfect():
            flaws = self.flaws(leg).likely
            both = {one: Cost(flaws, self._load_cost(one)) for one in (leg, mesh.reverse(leg))}
            if max(map(sum, both.values())) < WORTH_TELLING / 10:
                del self._imperfect[leg]
            else:
                costs |= {(one.uav, one.to): cost for one, cost in both.items()}
        old = mesh.costs  # routes are cached, so they are told only of a change that matters
        if costs.keys() != old.keys() or any(
            abs(sum(cost) - sum(old[way])) > WORTH_TELLING for way, cost in costs.items()
        ):
            mesh.set_costs(costs)
