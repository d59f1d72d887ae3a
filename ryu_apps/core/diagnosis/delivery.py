"""Flows whose rules are in place, but whose packets go in and do not come out.

The audit's counters raise the suspicion, so a healthy mesh costs no further message. Two reads of
the tables along the flow's path then settle it, and show where its packets end.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_apps.core.diagnosis.words import foreign
from ryu_apps.core.model import Flow, State
from ryu_apps.core.model.messages import ForeignRule
from ryu_apps.core.model.topology.failover import has_failed_over
from ryu_apps.core.proof.route import any_released
from ryu_apps.core.routing.obstacles import RuleOnHop, rules_on
from ryu_apps.core.routing.path_checks import hops_along
from ryu_apps.core.switches.table_sync import TableSync

WATCH_S = 3.5
LEAST_PACKETS = 3
MOST_WATCHED = 20  # flows at once
# A rule on a flow's first switch hides its packets from ours. If that rule names no address, it is
# blamed only where the flow has sent within so many audits.
RECENT_AUDITS = 4
OURS = ""  # in place of a foreign rule's name


class Leak(NamedTuple):
    """The place where a flow's packets end."""

    uav: str  # the first whose rule does not count them
    reason: str
    is_foreign_rule: bool
    move: int  # the flow's `moves_begun`, for it says nothing of a later path


def foreign_rules_on(state: State, flow: Flow) -> Iterator[RuleOnHop]:
    """Yield the foreign rules on a flow's path that may take its packets, in the packets' order."""
    mesh = state.mesh
    if not (flow.endpoints and any(mesh.uavs[uav].above_ours for uav in flow.path)):
        return
    source, target = map(mesh.hosts.get, flow.endpoints)
    if source and target:
        hosts = source, target
        for hop in hops_along(mesh, flow.path, flow.rules, hosts):
            yield from rules_on(mesh, flow, hop, hosts)


def _goes_only_in(flow: Flow) -> bool:
    """Say whether the flow's first rule has counted packets since its last stopped counting."""
    first = flow.activity.counters.get(flow.path[0])
    last = flow.activity.counters.get(flow.path[-1])
    if first is None or last is None:
        return False
    is_last_still = last.read_at > last.since
    return is_last_still and first.since > last.since


class DeliveryCheck:
    """The comparison of each flow's counters at its two ends."""

    def __init__(self, state: State, table_sync: TableSync) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._table_sync = table_sync
        self._leaks: dict[Flow, Leak] = {}
        self._cleared: dict[Flow, tuple[int, int]] = {}  # `_evidence` after its last watch

    def leak_of(self, flow: Flow) -> Leak | None:
        """Return where the packets of a flow with a whole path are known to end."""
        for one in foreign_rules_on(self._state, flow):
            if not one.fields and not one.rule.forwards:
                reason = f"{foreign(one.uav, one.rule)} drops its packets"
                return Leak(one.uav, reason, True, flow.routing.moves_begun)
        leak = self._leaks.get(flow)
        return leak if leak and leak.move == flow.routing.moves_begun else None

    async def check(self) -> None:
        """Watch the flows that are under suspicion, unless a retirement needs the channels."""
        state = self._state
        known = self._flows.by_pair
        if state.retirements.departures or state.recovery.is_on:
            return
        self._leaks = {f: one for f, one in self._leaks.items() if f.pair in known and f.working}
        self._cleared = {flow: one for flow, one in self._cleared.items() if flow.pair in known}
        # A flow that was taken over from the switches has no path until all of them are read.
        settled = (flow for flow in known.values() if flow.working and flow.path and not flow.move)
        staying = (flow for flow in settled if not any_released(self._mesh, flow.own))
        suspects = [flow for flow in staying if flow in self._leaks or self._is_suspect(flow)]
        # Those that are known to leak go last, so that they keep no other from being watched.
        suspects = sorted(suspects, key=self._leaks.__contains__)[:MOST_WATCHED]
        if suspects:
            await self._watch(suspects)

    def _evidence(self, flow: Flow) -> tuple[int, int]:
        first = flow.activity.counters.get(flow.path[0])
        taken = sum(one.rule.packets for one in foreign_rules_on(self._state, flow))
        return first.packets if first else 0, taken

    def _is_suspect(self, flow: Flow) -> bool:
        """Say whether there are signs of a leak that the flow's last watch has not seen."""
        has_foreign_rules = any(self._mesh.uavs[uav].above_ours for uav in flow.path)
        goes_only_in = _goes_only_in(flow)
        if not has_foreign_rules and not goes_only_in:
            return False
        entered, taken = self._evidence(flow)
        entered_earlier, taken_earlier = self._cleared.get(flow, (0, 0))
        if taken != taken_earlier:
            return True
        return goes_only_in and entered != entered_earlier

    async def _watch(self, flows: list[Flow]) -> None:
        moves = {flow: flow.routing.moves_begun for flow in flows}
        if not await self._read({uav for flow in flows for uav in flow.path}):
            return
        before = {flow: self._counts(flow) for flow in flows}
        await self._state.loop.sleep(WATCH_S)
        if await self._read({uav for flow in flows for uav in flow.path}):
            for flow in (flow for flow in flows if flow.routing.moves_begun == moves[flow]):
                counts = self._counts(flow).items()
                grown = {key: count - before[flow].get(key, count) for key, count in counts}
                self._note(flow, self._find_leak(flow, grown))

    async def _read(self, uavs: set[str]) -> bool:
        if self._state.retirements.departures:
            return False
        reads = [self._table_sync.read(self._mesh.uavs[name]) for name in sorted(uavs)]
        for task in [self._state.loop.spawn(read) for read in reads]:
            await task
        return True

    def _counts(self, flow: Flow) -> dict[tuple[str, str], int]:
        """Return the packets by UAV and rule."""
        ours = {(uav, OURS): counter.packets for uav, counter in flow.activity.counters.items()}
        rules = foreign_rules_on(self._state, flow)
        return ours | {(one.uav, one.rule.name): one.rule.packets for one in rules}

    def _note(self, flow: Flow, leak: Leak | None) -> None:
        self._cleared[flow] = self._evidence(flow)
        if leak:
            self._leaks[flow] = leak
        else:
            self._leaks.pop(flow, None)

    def _find_leak(self, flow: Flow, grown: dict[tuple[str, str], int]) -> Leak | None:
        """Return where a flow's packets end, by how much each rule's counter has grown."""
        path = flow.path
        if not flow.working or not all(self._mesh.uavs[uav].ready for uav in path):
            return None
        on_path = foreign_rules_on(self._state, flow)
        busy = [one for one in on_path if grown.get((one.uav, one.rule.name))]
        passing = {one.uav for one in busy if one.rule.forwards}
        counted = [uav for uav in path if grown.get((uav, OURS)) or uav in passing]
        if path[-1] in counted or any(has_failed_over(self._mesh, flow, uav) for uav in path):
            return None
        has_sent_too_few = grown.get((path[0], OURS), 0) < LEAST_PACKETS and not passing
        if counted and has_sent_too_few:
            return None
        end = path[path.index(counted[-1]) + 1] if counted else path[0]
        move = flow.routing.moves_begun
        for one in busy:
            if not counted and not self._may_hide(flow, one.rule):
                continue
            if one.uav == end or (one.rule.forwards and one.uav == counted[-1]):
                verb = "leads its packets elsewhere" if one.rule.forwards else "drops its packets"
                return Leak(one.uav, f"{foreign(one.uav, one.rule)} {verb}", True, move)
        if not counted:
            return None
        reason = f"its packets leave {counted[-1]} and do not reach {end}, though that link is up"
        return Leak(end, reason, False, move)

    def _may_hide(self, flow: Flow, rule: ForeignRule) -> bool:
        """Say whether a foreign rule may be why none of our rules counts the flow's packets."""
        names_an_address = bool(rule.source[1] or rule.target[1])
        idle_s = self._state.now - flow.activity.active_at
        has_sent = idle_s < RECENT_AUDITS * self._state.settings.audit_s
        return names_an_address or has_sent or flow in self._leaks
