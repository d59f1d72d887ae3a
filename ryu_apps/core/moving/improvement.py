"""Moving working flows off flawed links: only for a gain that is sure, and not again soon."""

from functools import partial
from itertools import pairwise

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.world import World
from ryu_apps.planning.routing import Path

PERIOD_S = 1.0
HOLD_DOWN_S = 30.0
LEAST_GAIN, GAIN_SHARE = 0.1, 0.25  # in hops, and of the flaws that are left behind
MOST_FLOWS = 200  # looked at in one period
MOST_AUDITIONS = 6  # cables that get extra probes in one period
AUDITION_PROBES = 40


class Improvement:
    def __init__(self, world: World, markers: Markers, quality: Quality) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._markers, self._quality = markers, quality
        self._rests_until: dict[Flow, float] = {}
        self._looked_at: dict[Flow, float] = {}
        world.clock.every(PERIOD_S, self._look)

    def _look(self) -> None:
        now = self._world.now
        self._rests_until = {flow: at for flow, at in self._rests_until.items() if at > now}
        if self._world.ledger.departures or self._world.recovery.is_on:
            return
        flawed = [
            leg for leg in self._quality.imperfect() if self._quality.flaws(leg).likely > LEAST_GAIN
        ]
        flows = {flow: None for leg in flawed for flow in self._flows.crossing(leg.uav, leg.to)}
        self._looked_at = {flow: self._looked_at.get(flow, 0.0) for flow in flows}
        unsure: dict[Leg, None] = {}
        for flow in sorted(flows, key=self._looked_at.__getitem__)[:MOST_FLOWS]:
            self._looked_at[flow] = now
            if flow.working and self._flows.is_settled(flow) and flow not in self._rests_until:
                unsure |= dict.fromkeys(self._consider(flow))
        cables = {
            min(leg, self._mesh.reverse(leg)): None
            for leg in unsure
            if not self._mesh.is_shared(leg.end)
        }
        for leg in list(cables)[:MOST_AUDITIONS]:
            for number in range(AUDITION_PROBES):
                self._world.clock.after(
                    PERIOD_S * number / AUDITION_PROBES, partial(self._audition, leg)
                )

    def _audition(self, leg: Leg) -> None:
        if leg in self._mesh.peers and not self._world.ledger.departures:
            self._quality.expect(
                leg, self._markers.probe(leg, bounce=True), bounce=True, timed=False
            )

    def _consider(self, flow: Flow) -> list[Leg]:
        """Returns the links that more probes should be spent on."""
        terrain, old = self._mesh.answering_terrain, flow.path
        new = next(terrain.routes((), old[:1], old[-1:], own=flow.own), old)
        if (
            not self._mesh.terrain.is_path(old)
            or terrain.fades(new)
            or not terrain.cordoned.isdisjoint(set(new) - set(old))
        ):
            return []
        left, taken = self._legs(old, new), self._legs(new, old)
        is_flawed = any(self._quality.flaws(leg).likely > LEAST_GAIN for leg in left)
        if not is_flawed or not all(self._has_room(leg, flow) for leg in taken):
            return []
        saved, spent = ([self._quality.flaws(leg) for leg in legs] for legs in (left, taken))

        def gains(flaws_left: float, flaws_taken: float) -> bool:
            return (1 - GAIN_SHARE) * flaws_left - flaws_taken - max(
                len(taken) - len(left), 0
            ) > LEAST_GAIN

        if gains(sum(one.least for one in saved), sum(one.most for one in spent)):
            self._rests_until[flow] = self._world.now + HOLD_DOWN_S
            self._flows.prefer(flow, new)
            self._flows.review([flow])
        elif gains(sum(one.likely for one in saved), sum(one.likely for one in spent)):
            return taken + [leg for leg in left if self._quality.flaws(leg).likely > LEAST_GAIN]
        return []

    def _legs(self, path: Path, but_for: Path) -> list[Leg]:
        shared = set(pairwise(but_for))
        return [self._mesh.leg_between(a, b) for a, b in pairwise(path) if (a, b) not in shared]

    def _has_room(self, leg: Leg, flow: Flow) -> bool:
        rate = self._world.rates_mbit_s.get((leg.uav, leg.to))
        return rate is None or self._quality.load_mbit_s(leg) + flow.rate_mbit_s <= rate
