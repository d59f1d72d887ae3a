"""Moves of working flows off bad links, but only for a sure gain, and not again soon."""

from itertools import pairwise

from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Flow, Hop, State
from ryu_apps.core.probing.probes import Probes
from ryu_apps.planning.routing import Path

HOLD_DOWN_S = 30.0
LEAST_GAIN = 0.1  # in hops
GAIN_SHARE = 0.25  # of the penalty that is left behind
MOST_FLOWS = 200  # looked at in one period
MOST_BURSTS = 6  # cables that get extra probes in one period
BURST_PROBES = 40
BURST_S = 1.0


class Reoptimiser:
    """The search for better paths, with bursts of probes where it cannot tell yet."""

    def __init__(self, state: State, probes: Probes, quality: Quality) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._probes = probes
        self._quality = quality
        self._held_down_until: dict[Flow, float] = {}
        self._looked_at: dict[Flow, float] = {}

    def look_for_gains(self) -> None:
        """Consider the flows on bad links, those that have waited longest first."""
        now = self._state.now
        held_down = self._held_down_until
        self._held_down_until = held_down = {flow: at for flow, at in held_down.items() if at > now}
        if self._state.retirements.departures or self._state.recovery.is_on:
            return
        bad = filter(self._is_bad, self._quality.imperfect())
        flows = {flow: None for hop in bad for flow in self._flows.crossing(hop.uav, hop.to)}
        self._looked_at = {flow: self._looked_at.get(flow, 0.0) for flow in flows}
        unsure: list[Hop] = []
        for flow in sorted(flows, key=self._looked_at.__getitem__)[:MOST_FLOWS]:
            self._looked_at[flow] = now
            if flow.working and self._flows.is_settled(flow) and flow not in held_down:
                unsure += self._consider(flow)
        cables = (hop for hop in unsure if not self._mesh.is_shared(hop.iface))
        links = dict.fromkeys(min(hop, self._mesh.reverse(hop)) for hop in cables)
        for hop in list(links)[:MOST_BURSTS]:
            self._state.loop.spawn(self._send_burst(hop))

    def _is_bad(self, hop: Hop) -> bool:
        return self._quality.penalty(hop).likely > LEAST_GAIN

    async def _send_burst(self, hop: Hop) -> None:
        for _ in range(BURST_PROBES):
            if hop not in self._mesh.peers or self._state.retirements.departures:
                return
            sequence = self._probes.send_over(hop, bounce=True)
            self._quality.expect(hop, sequence, bounce=True, timed=False)
            await self._state.loop.sleep(BURST_S / BURST_PROBES)

    def _consider(self, flow: Flow) -> list[Hop]:
        """Move a flow if that surely gains. Return the hops that need more probes to tell."""
        graph = self._mesh.working_graph
        old = flow.path
        new = next(graph.routes((), old[:1], old[-1:], own=flow.own), old)
        is_cordoned = not graph.cordoned.isdisjoint(set(new) - set(old))
        if is_cordoned or not graph.is_sound(new) or not self._mesh.graph.is_path(old):
            return []
        left = self._hops(old, new)
        taken = self._hops(new, old)
        bad = list(filter(self._is_bad, left))
        if not bad or not all(self._has_capacity(hop, flow) for hop in taken):
            return []
        saved = [self._quality.penalty(hop) for hop in left]
        spent = [self._quality.penalty(hop) for hop in taken]
        extra_hops = max(len(taken) - len(left), 0)

        def gains(penalty_left: float, penalty_taken: float) -> bool:
            return (1 - GAIN_SHARE) * penalty_left - penalty_taken - extra_hops > LEAST_GAIN

        if gains(sum(one.least for one in saved), sum(one.most for one in spent)):
            self._held_down_until[flow] = self._state.now + HOLD_DOWN_S
            flow.routing.prefer(new)
            self._flows.review([flow])
        elif gains(sum(one.likely for one in saved), sum(one.likely for one in spent)):
            return taken + bad
        return []

    def _hops(self, path: Path, but_for: Path) -> list[Hop]:
        shared = set(pairwise(but_for))
        return [self._mesh.hop_between(a, b) for a, b in pairwise(path) if (a, b) not in shared]

    def _has_capacity(self, hop: Hop, flow: Flow) -> bool:
        rate = self._state.rates_mbit_s.get((hop.uav, hop.to))
        return rate is None or self._quality.load_mbit_s(hop) + flow.rate_mbit_s <= rate
