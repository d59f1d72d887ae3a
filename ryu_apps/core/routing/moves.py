"""This turns the reconciler's decisions into path updates: their steps, checks and priorities."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import NamedTuple

from ryu_apps.core.model import Action, BlockerKind, Flow, Hop, Host, HostPair, State
from ryu_apps.core.model.retirements import Departure, Rank, Urgency
from ryu_apps.core.routing.executor import Executor, PathUpdate
from ryu_apps.core.routing.obstacles import Ways
from ryu_apps.core.routing.path_checks import Checks, checks_of, every_way_left, hops_along
from ryu_apps.core.routing.trace import Trace
from ryu_apps.core.switches.channels import Priority
from ryu_apps.core.switches.foreign_rules import diverting_uavs, overriding_rule
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import PHASE, Step, deletes

REPAIR, ROUTINE = Rank(Urgency.REPAIR), Rank(Urgency.ROUTINE)


class Subject(NamedTuple):
    """This is a flow under review, with its two hosts and the trace of its present rules."""

    flow: Flow
    pair: HostPair
    hosts: tuple[Host, Host]
    now: Trace


class Moves:
    """Each public method starts one kind of move, if there is anything to do."""

    def __init__(self, state: State, executor: Executor) -> None:
        self._state, self._mesh, self._flows = state, state.mesh, state.flows
        self._executor, self._departures = executor, state.retirements.departures
        self.deferred: dict[Flow, None] = {}  # flows whose deletes wait for the releases

    def flush(self, subject: Subject, path: Path) -> None:
        """Flush every hop on which a working flow may have left packets."""
        flow, pair, hosts, _ = subject
        step: Step[Action] = Step("flush", path[0], frees=sorted(flow.holds - set(path)))
        checks = {step: every_way_left(self._mesh, flow, path, hosts)}
        self._executor.begin(
            PathUpdate(flow, pair, [step], lambda _: ROUTINE, checks, flushes_all=True)
        )

    def delete(
        self, flow: Flow, pair: HostPair, first: Collection[str], then: Collection[str]
    ) -> None:
        """Delete rules whatever they carry: on the `first` UAVs, and `then` on the others."""
        steps: list[Step[Action]] = [Step("delete", uav) for uav in first]
        later = [Step("delete", uav, after=steps) for uav in then]
        self._executor.begin(
            PathUpdate(flow, pair, steps + later, lambda _: REPAIR, needs_scan=False)
        )

    def follow(
        self,
        subject: Subject,
        wanted: dict[str, Action],
        steps: list[Step[Action]],
        staged: dict[str, Action],
    ) -> None:
        """Take these steps to the wanted rules, add the staged rules, and delete the rest."""
        flow, pair, hosts, now = subject
        leaving = [self._departures[u] for u in now.reachable - flow.own if u in self._departures]
        checks = {} if now.is_cut and not leaving else self._checks(subject, wanted, steps)
        if not now.path:  # which hops its packets are on is not known, so a flush will follow
            for step in steps:
                step.frees = ()
        for uav, action in staged.items():
            if flow.rules.get(uav) != action:
                steps.append(Step("modify" if uav in flow.rules else "insert", uav, action))
        is_serial = any(departure.serial for departure in leaving)
        steps += self._deletes(flow, {*flow.holds, *wanted, *staged}, steps, is_serial)
        if not steps:
            return
        held_before = flow.holds
        self._flows.hold(flow, {*held_before, *wanted, *self._diverted_to(flow, wanted)})
        first = min(leaving, key=lambda departure: departure.rank, default=None)
        began = max((departure.began for departure in leaving), default=0)
        is_clean = bool(now.path) and not flow.needs_flush
        is_last = flow in self.deferred if leaving else all(s.kind == "delete" for s in steps)
        new_hops = hops_along(self._mesh, tuple(wanted), wanted, hosts)
        update = PathUpdate(
            flow,
            pair,
            steps,
            partial(self._priority, subject, first),
            checks,
            since=began,
            markers_since=began or self._markers_since(flow),
            unreached=wanted.keys() - held_before,
            serial=bool(first and first.serial and not now.broken),
            is_blind=now.is_doubtful,
            final_path=tuple(wanted) if is_clean and is_last else None,
            flushes_all=is_clean or not (flow.rules or leaving),  # no rule has forwarded it yet
            ways=self._ways(subject, new_hops) if checks and not now.broken else None,
            first_hops=() if flow.rules else [hop for hop in new_hops if not hop.is_host],
        )
        self._executor.begin(update)

    def _ways(self, subject: Subject, new_hops: list[Hop]) -> Ways:
        flow, _, hosts, now = subject
        if self._forced(subject):  # it may take a silent hop, on which nothing can be measured
            new_hops = [hop for hop in new_hops if hop not in self._mesh.unanswered]
        old = flow.path if now.is_failed_over else now.path or now.likely or ()
        old_hops = hops_along(self._mesh, old, flow.rules, hosts)
        return Ways(hosts, old_hops, new_hops)

    def _forced(self, subject: Subject) -> list[str]:
        held = subject.now.reachable - subject.flow.own
        return [uav for uav in held if self._mesh.uavs[uav].forced]

    def _markers_since(self, flow: Flow) -> int:
        blocker = self._flows.blockers.get(flow)
        if blocker and blocker.kind is BlockerKind.UNANSWERED:
            return 0  # on a second try, a marker that came late counts too
        return self._state.loop.next_sequence()

    def _deletes(
        self, flow: Flow, needed: set[str], steps: list[Step[Action]], is_serial: bool
    ) -> list[Step[Action]]:
        kept = needed.difference(*(step.frees for step in steps))
        unwanted = [uav for uav in flow.rules if uav not in kept and self._mesh.uavs[uav].ready]
        # A switch that we cannot see may still be sending the flow to them.
        if not unwanted or any(self._mesh.unknown_switches_at(unwanted, self._state.now)):
            return []
        if self._is_pipelining() and not is_serial:
            self.deferred[flow] = None
            return []
        return [] if overriding_rule(self._mesh, flow) else deletes(steps, unwanted)

    def _is_pipelining(self) -> bool:
        return any(not departure.serial for departure in self._departures.values())

    async def resume_deletes(self) -> None:
        """Wait until the deferred deletes can delay no release, and queue their flows."""
        await self._state.loop.until(lambda: self.deferred and not self._is_pipelining())
        deferred, self.deferred = self.deferred, {}
        self._flows.review(deferred)

    def _diverted_to(self, flow: Flow, path: Iterable[str]) -> set[str]:
        """Return the draining UAVs to which a foreign rule on this path may lead the flow."""
        if diverting_uavs(self._mesh, flow).isdisjoint(path):
            return set()
        return {uav for uav in flow.rules if uav in self._departures}

    def _checks(
        self, subject: Subject, wanted: dict[str, Action], steps: list[Step[Action]]
    ) -> dict[Step[Action], Checks]:
        flow, _, hosts, now = subject
        redirecting = [step for step in steps if step.kind == "steer" or step.uav in now.reachable]
        checks = {s: checks_of(self._mesh, flow, s, wanted, now.path, hosts) for s in redirecting}
        forced = self._forced(subject)
        for one in checks.values():
            if now.broken or now.is_failed_over:
                one.behind = []  # a repair must not wait for the path that has failed
            # Such a hop is the last resort, and the flow will lose its present path in any case.
            for hop in [hop for hop in one.ahead if forced and hop in self._mesh.unanswered]:
                one.ahead.remove(hop)
                sentence = f"flow {flow.id} was moved, but {hop.silence}"
                self._state.retirements.note_unmet(forced, sentence)
        return checks

    def _priority(self, subject: Subject, first: Departure | None, step: Step[Action]) -> Priority:
        if subject.now.broken:
            return REPAIR
        if first is None:
            return ROUTINE
        place = first.flow_ranks.get(subject.flow.id, len(first.flow_ranks))
        if first.serial:
            return first.rank.urgency, first.rank.retirement, place, PHASE[step.kind]
        served = [self._departures[uav].rank for uav in step.serves if uav in self._departures]
        return *min(served, default=ROUTINE), place
