"""The reconciler's decisions as path updates: their steps, checks and priorities."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from ryu_apps.core.model import Action, BlockerKind, Flow, Hop, Host, HostPair, State
from ryu_apps.core.model.retirements import Departure, Rank, Urgency
from ryu_apps.core.routing.executor import Executor, PathUpdate
from ryu_apps.core.routing.obstacles import Ways
from ryu_apps.core.routing.path_checks import hops_ahead, hops_along
from ryu_apps.core.routing.trace import Trace
from ryu_apps.core.switches.channels import Priority
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.planning.steps import PHASE, Step, deletes

REPAIR = Rank(Urgency.REPAIR)
ROUTINE = Rank(Urgency.ROUTINE)


class Subject(NamedTuple):
    """A flow under review, with its two hosts and the trace of its present rules."""

    flow: Flow
    pair: HostPair
    hosts: tuple[Host, Host]
    present: Trace


class Moves:
    """The kinds of move. Each public method starts one, if there is anything to do."""

    def __init__(self, state: State, executor: Executor) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._executor = executor
        self._departures = state.retirements.departures

    def delete(
        self, flow: Flow, pair: HostPair, first: Collection[str], then: Collection[str]
    ) -> None:
        """Delete rules whatever they carry: on the `first` UAVs, and `then` on the others."""
        steps: list[Step[Action]] = [Step("delete", uav) for uav in first]
        later = [Step("delete", uav, after=steps) for uav in then]
        retirements = self._state.retirements.concerning(flow.rules)
        update = PathUpdate(flow, pair, steps + later, lambda _: REPAIR, retirements=retirements)
        self._executor.begin(update)

    def follow(
        self,
        subject: Subject,
        wanted: dict[str, Action],
        steps: list[Step[Action]],
        staged: dict[str, Action],
    ) -> None:
        """Take these steps to the wanted rules, add the staged rules, and delete the rest."""
        flow, pair, _, present = subject
        involved = (present.reachable | flow.rules.keys()) - flow.own
        leaving = [self._departures[uav] for uav in involved if uav in self._departures]
        first = min(leaving, key=lambda departure: departure.rank, default=None)
        mode = first.mode if first and not present.broken else "pipelined"
        is_plain_repair = present.is_cut and not leaving
        ahead: dict[Step[Action], list[Hop]] = {}
        if mode == "paper":
            left = [uav for uav in present.path or () if uav not in wanted]
            steps += deletes(steps, [uav for uav in left if self._mesh.uavs[uav].ready])
        elif not is_plain_repair:
            ahead = self._ahead(subject, wanted, steps)
        for uav, action in staged.items():
            if flow.rules.get(uav) != action:
                steps.append(Step("modify" if uav in flow.rules else "insert", uav, action))
        steps += self._deletes(flow, {*flow.holds, *wanted, *staged})
        if not steps:
            return
        held_before = flow.holds
        self._flows.hold(flow, {*held_before, *wanted})
        began = max((departure.began for departure in leaving), default=0)
        update = PathUpdate(
            flow,
            pair,
            steps,
            partial(self._priority, subject, first),
            tuple(wanted),
            ahead,
            since=began,
            markers_since=began or self._markers_since(flow),
            unreached=wanted.keys() - held_before - flow.own,
            mode=mode,
            retirements=self._state.retirements.concerning(involved),
            is_first=not flow.rules,
            ways=self._ways(subject, wanted) if ahead and not present.broken else None,
        )
        self._executor.begin(update)

    def _ways(self, subject: Subject, wanted: dict[str, Action]) -> Ways:
        flow, _, hosts, present = subject
        new_hops = hops_along(self._mesh, tuple(wanted), wanted, hosts)
        if self._forced(subject):  # it may take a silent hop, on which nothing can be measured
            new_hops = [hop for hop in new_hops if not self._mesh.is_silent(hop)]
        old = present.path or present.likely or ()
        if present.is_failed_over:
            old = flow.path
        old_hops = hops_along(self._mesh, old, flow.rules, hosts)
        return Ways(hosts, old_hops, new_hops)

    def _forced(self, subject: Subject) -> list[str]:
        held = subject.present.reachable - subject.flow.own
        return [uav for uav in held if self._mesh.uavs[uav].forced]

    def _markers_since(self, flow: Flow) -> int:
        blocker = self._flows.blockers.get(flow)
        if blocker and blocker.kind is BlockerKind.UNANSWERED:
            return 0  # on a second try, a marker that came late counts too
        return self._state.loop.next_sequence()

    def _deletes(self, flow: Flow, needed: set[str]) -> list[Step[Action]]:
        unwanted = [uav for uav in flow.rules if uav not in needed and self._mesh.uavs[uav].ready]
        # A switch that we cannot see may still be sending the flow to them.
        if not unwanted or any(self._mesh.unknown_switches_at(unwanted, self._state.now)):
            return []
        if overriding_rule(self._mesh, flow):
            return []
        return [Step("delete", uav) for uav in unwanted]

    def _ahead(
        self, subject: Subject, wanted: dict[str, Action], steps: list[Step[Action]]
    ) -> dict[Step[Action], list[Hop]]:
        """Return the hops that markers must cross before each step that redirects packets."""
        flow, _, hosts, present = subject
        redirecting = [s for s in steps if s.kind == "steer" or s.uav in present.reachable]
        ahead = {
            step: hops_ahead(self._mesh, flow, step, wanted, present.path, hosts)
            for step in redirecting
        }
        if forced := self._forced(subject):
            for hops in ahead.values():
                self._waive_silent_hops(flow, hops, forced)
        return ahead

    def _waive_silent_hops(self, flow: Flow, hops: list[Hop], forced: list[str]) -> None:
        """Take silent hops off the list: the flow will lose its present path in any case."""
        for hop in list(filter(self._mesh.is_silent, hops)):
            hops.remove(hop)
            sentence = f"flow {flow.id} was moved, but {hop.silence}"
            self._state.retirements.note_unmet(forced, sentence)

    def _priority(self, subject: Subject, first: Departure | None, step: Step[Action]) -> Priority:
        if subject.present.broken:
            return REPAIR
        if first is None:
            return ROUTINE
        place = first.flow_ranks.get(subject.flow.id, len(first.flow_ranks))
        if first.is_serial:
            return first.rank.urgency, first.rank.retirement, place, PHASE[step.kind]
        served = [self._departures[uav].rank for uav in step.serves if uav in self._departures]
        rank = min(served, default=ROUTINE)
        return (*rank, place)
