"""Flows whose rules are in place, but whose packets go in and do not come out.

The audit's counters raise the suspicion, so a healthy mesh costs no further message. Two reads of
the tables along the flow's path then settle it, and show where its packets end.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_apps.core.diagnosis.words import foreign
from ryu_apps.core.model import Flow, State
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
                return Leak(one.uav, reason, True, flow.moves_begun)
        leak = self._leaks.get(flow)
        return leak if leak and leak.move == flow.moves_begun else None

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
        first = flow.counters.get(flow.path[0])
        taken = sum(one.rule.packets for one in foreign_rules_on(self._state, flow))
        return first.packets if first else 0, taken

    def _is_suspect(self, flow: Flow) -> bool:
        first, last = map(flow.counters.get, (flow.path[0], flow.path[-1]))
        has_foreign_rules = any(self._mesh.uavs[uav].above_ours for uav in flow.path)
        is_still = last is not None and last.read_at > last.since
        goes_in = first is not None and last is not None and first.since > last.since
        if not (has_foreign_rules or (is_still and goes_in)):
            return False
        entered, taken = self._evidence(flow)
        earlier = self._cleared.get(flow, (0, 0))
        return taken != earlier[1] or (is_still and goes_in and entered != earlier[0])

    async def _watch(self, flows: list[Flow]) -> None:
        moves = {flow: flow.moves_begun for flow in flows}
        if not await self._read({uav for flow in flows for uav in flow.path}):
            return
        before = {flow: self._counts(flow) for flow in flows}
        await self._state.loop.sleep(WATCH_S)
        if await self._read({uav for flow in flows for uav in flow.path}):
            for flow in (flow for flow in flows if flow.moves_begun == moves[flow]):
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
        """Return the packets by UAV and rule. Our own rule has no name."""
        ours = {(uav, ""): counter.packets for uav, counter in flow.counters.items()}
        rules = foreign_rules_on(self._state, flow)
        return ours | {(one.uav, one.rule.name): one.rule.packets for one in rules}

    def _note(self, flow: Flow, leak: Leak | None) -> None:
        self._cleared[flow] = self._evidence(flow)
        if leak:
            self._leaks[flow] = leak
        else:
            self._leaks.pop(flow, None)

    def _find_leak(self, flow: Flow, grown: dict[tuple[str, str], int]) -> Leak | None:
        state = self._state
        path = flow.path
        if not flow.working or not all(self._mesh.uavs[uav].ready for uav in path):
            return None
        busy = [one for one in foreign_rules_on(state, flow) if grown.get((one.uav, one.rule.name))]
        passing = {one.uav for one in busy if one.rule.forwards}
        counted = [uav for uav in path if grown.get((uav, "")) or uav in passing]
        if path[-1] in counted or any(has_failed_over(self._mesh, flow, uav) for uav in path):
            return None
        end = path[path.index(counted[-1]) + 1] if counted else path[0]
        if counted and grown.get((path[0], ""), 0) < LEAST_PACKETS and not passing:
            return None
        has_sent = (
            flow in self._leaks
            or state.now - flow.active_at < RECENT_AUDITS * state.settings.audit_s
        )
        for one in busy:
            is_blamed = bool(counted or one.rule.source[1] or one.rule.target[1] or has_sent)
            if is_blamed and (one.uav == end or (one.rule.forwards and one.uav == counted[-1])):
                verb = "leads its packets elsewhere" if one.rule.forwards else "drops its packets"
                return Leak(one.uav, f"{foreign(one.uav, one.rule)} {verb}", True, flow.moves_begun)
        if not counted:
            return None
        reason = f"its packets leave {counted[-1]} and do not reach {end}, though that link is up"
        return Leak(end, reason, False, flow.moves_begun)
