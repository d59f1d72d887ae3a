"""The loss and delay of links as probes show them, and their cost for routing."""

import math
from dataclasses import dataclass

from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.links.estimates import LinkEstimate, Range
from ryu_apps.core.model import Hop, State
from ryu_apps.core.packets import Probe
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.routing import Cost, Costs

OVERDUE_S = 0.7  # beyond the link's own delay
# Costs are in hops. A radio repeats data that is lost, so there a lost probe only means airtime.
CABLE_LOSS_COST = 10.0
RADIO_LOSS_COST = 2.0
DELAY_COST_A_SECOND = 10.0
LEAST_DELAY_S = 0.01
FULL_LINK_COST = 2.0
UNKNOWN_RATE_COST = 0.3  # the most that load adds on such a link
LEAST_LOAD_MBIT_S = 0.02
LEAST_CHANGE = 0.02  # of a cost, in hops


@dataclass(slots=True)
class _Sample:
    due_at: float
    is_bounce: bool
    has_arrived: bool = False
    timed_from: float | None = None

    @property
    def crossings(self) -> int:
        return 2 if self.is_bounce else 1

    @property
    def tries_if_lost(self) -> float:
        """Return the crossings that a lost probe has begun. A bounce is lost on either way."""
        return 1.5 if self.is_bounce else 1


class Quality:
    """The estimate of each link, and the probes whose arrival is expected."""

    def __init__(self, state: State, channels: Channels, airtime: Airtime) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._links: dict[Hop, LinkEstimate] = {}  # by the lesser of its two hops
        self._airtime = airtime
        self._samples: dict[tuple[Hop, int], _Sample] = {}
        self._untimed: list[_Sample] = []
        self._imperfect: dict[Hop, None] = {}

    def _key(self, hop: Hop) -> Hop:
        return min(hop, self._mesh.reverse(hop))

    def of(self, hop: Hop) -> LinkEstimate:
        """Return the estimate of this hop's link."""
        key = self._key(hop)
        if key not in self._links:
            self._links[key] = LinkEstimate()
        return self._links[key]

    def note_imperfect(self, hop: Hop) -> None:
        """Have a link priced, for it has shown loss, delay or load."""
        self._imperfect[self._key(hop)] = None

    def imperfect(self) -> list[Hop]:
        """Return one hop of each link that has lately shown loss, delay or load."""
        return list(self._imperfect)

    def expect(self, hop: Hop, sequence: int, bounce: bool, timed: bool = True) -> None:
        """Note that a probe has been sent. `time_expected` must follow if it is `timed`."""
        sent_by = self._state.now + self._channels.backlog_s
        due_at = sent_by + OVERDUE_S + 2 * self.of(hop).latest_delay_s
        sample = self._samples[hop, sequence] = _Sample(due_at, bounce)
        if timed:
            sample.timed_from = math.inf
            self._untimed.append(sample)

    async def time_expected(self, uav: str) -> None:
        """Time the probes just sent from the answer to a barrier that is sent beside them.

        That answer has had the same way through the control channel, and through our own queue.
        """
        samples = self._untimed
        self._untimed = []
        if samples:
            await self._channels.barrier(uav)
        for sample in samples:
            sample.timed_from = self._state.now

    def on_probe(self, hop: Hop, probe: Probe) -> None:
        """Note that a probe has crossed a link."""
        sample = self._samples.get((hop, probe.sequence))
        if sample is None or sample.has_arrived:
            return
        sample.has_arrived = True
        now = self._state.now
        link = self.of(hop)
        if sample.timed_from is not None:
            link.add_delay((now - sample.timed_from) / sample.crossings, now)
        if link.delay_s.value > LEAST_DELAY_S:
            self.note_imperfect(hop)

    def on_down(self, hop: Hop) -> None:
        """Forget a link's figures."""
        self._links.pop(self._key(hop), None)
        self._imperfect.pop(self._key(hop), None)

    def count_probes(self) -> None:
        """Count each expected probe as arrived or lost, once its switch has caught up with it.

        Arrivals count no sooner than losses, or a burst of probes would at first look flawless.
        """
        now = self._state.now
        channels = self._channels.by_uav
        for (hop, sequence), sample in list(self._samples.items()):
            reporter = hop.uav if sample.is_bounce else hop.to
            channel = channels.get(reporter)
            if channel and channel.caught_up_to < sample.due_at:
                continue
            del self._samples[hop, sequence]
            if hop not in self._mesh.peers:
                continue
            if sample.has_arrived:
                self.of(hop).probes.add(0, sample.crossings, now)
            elif channel and self._channels.is_responsive(hop.uav):
                self.of(hop).probes.add(1, sample.tries_if_lost, now)
                self.note_imperfect(hop)

    def penalty(self, hop: Hop) -> Range:
        """Return what a link's own loss and its delay add to the cost of a hop."""
        link = self.of(hop)
        loss = link.loss()
        weight = CABLE_LOSS_COST
        if self._mesh.is_shared(hop.iface):
            loss = loss.less(self._airtime.collisions(hop))
            weight = RADIO_LOSS_COST
        delay = DELAY_COST_A_SECOND * max(link.delay_s.value - LEAST_DELAY_S, 0.0)
        return Range(*(weight * bound + delay for bound in loss))

    def load_mbit_s(self, hop: Hop) -> float:
        """Return the load in this direction of a link."""
        direction = self.of(hop).directions.get(hop.uav)
        return direction.load_mbit_s if direction else 0.0

    def _load_cost(self, hop: Hop) -> float:
        """Return the cost of a hop's load. Where the rate is not known, load only breaks ties."""
        load = self.load_mbit_s(hop)
        rate = self._state.rates_mbit_s.get((hop.uav, hop.to))
        if load < LEAST_LOAD_MBIT_S:
            return 0.0
        if rate:
            return FULL_LINK_COST * min(load / rate, 1.0) ** 2
        return UNKNOWN_RATE_COST * load / (load + 1)

    def update_costs(self) -> None:
        """Work out the cost of each imperfect link, and tell routing if one has changed much."""
        mesh = self._mesh
        costs: dict[tuple[str, str], Cost] = {}
        for hop in self.imperfect():
            penalty = self.penalty(hop).likely
            both = {one: Cost(penalty, self._load_cost(one)) for one in (hop, mesh.reverse(hop))}
            if max(map(sum, both.values())) < LEAST_CHANGE / 10:
                del self._imperfect[hop]
            else:
                costs |= {(one.uav, one.to): cost for one, cost in both.items()}
        if _differ_much(costs, mesh.costs):  # routes are cached, so a small change is not told
            mesh.set_costs(costs)


def _differ_much(new: Costs, old: Costs) -> bool:
    if new.keys() != old.keys():
        return True
    return any(abs(sum(new[way]) - sum(old[way])) > LEAST_CHANGE for way in new)
