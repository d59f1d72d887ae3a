"""Whether a flow that looks broken is dead. Only still counters can show that."""

from ryu_apps.core.loop import Task
from ryu_apps.core.model import UNKNOWN, Action, Flow, State, Uav
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.proof.handover import has_bypassed
from ryu_apps.core.proof.uav_traffic import why_unreachable
from ryu_apps.core.routing.trace import Trace, target_of, trace
from ryu_apps.core.switches.table_sync import TableSync

RULES_A_POLL = 500


def _trace(state: State, flow: Flow) -> Trace:
    return trace(state.mesh, flow, target_of(state.mesh, flow))


def _counting_uavs(state: State, flow: Flow) -> list[str] | None:
    """Return the UAVs whose rules would count a live flow's packets, or None if we cannot tell."""
    mesh = state.mesh
    route = _trace(state, flow)
    if not route.is_cut and any(mesh.unknown_switches_at(flow.rules, state.now)):
        return None
    known = [uav for uav, rule in flow.rules.items() if mesh.uavs[uav].ready and rule != UNKNOWN]
    delivering = [uav for uav in known if _delivers(mesh.uavs[uav], flow.rules[uav])]
    if delivering:
        return delivering
    beyond_break = [uav for uav in flow.rules if uav not in route.walked]
    readable = [uav for uav in beyond_break if uav in known]
    if readable or route.is_cut:
        return readable
    # No rule can count it. It is dead only if we have seen where it breaks, with nothing beyond.
    is_linked_beyond = any(mesh.neighbours[uav] for uav in beyond_break)
    is_break_unseen = any(why_unreachable(state, uav) for uav in route.walked or flow.rules)
    if is_linked_beyond or is_break_unseen:
        return None
    return []


def _delivers(uav: Uav, rule: Action) -> bool:
    return bool(rule.host_mac) and rule.port in uav.ports


def is_dead(state: State, flow: Flow, read_after: float = 0.0) -> bool:
    """Say whether a broken flow's counters have stood still for UAV_QUIET_S, up to that time."""
    quiet_s = state.settings.quiet_s
    broken_at = flow.activity.broken_at
    if flow.working or state.now - broken_at < quiet_s:
        return False
    uavs = _counting_uavs(state, flow)
    if uavs is None:
        return False
    for uav in uavs:
        counter = flow.activity.counters.get(uav)
        if counter is None:
            return False
        quiet_at = max(counter.since, broken_at) + quiet_s
        if counter.read_at < max(read_after, quiet_at):
            return False
    return True


def may_be_alive(state: State, flow: Flow) -> bool:
    """Say whether a flow for which we see no working path may be delivering all the same."""
    return not _trace(state, flow).is_cut and not is_dead(state, flow)


def last_departure_at(state: State, flow: Flow) -> float:
    """Return when the last UAV that waits for the flow to move began to drain, or else 0."""
    departures = state.retirements.departures
    waiting = (u for u in flow.holds if u in departures and not has_bypassed(state.mesh, flow, u))
    return max((departures[uav].began_at for uav in waiting), default=0.0)


class FlowActivity:
    """The reading of broken flows' counters, until they are dead or mended."""

    def __init__(self, state: State, table_sync: TableSync, probes: Probes) -> None:
        self._state = state
        self._table_sync = table_sync
        self._probes = probes
        self._read_at: dict[str, float] = {}
        self._reads: dict[str, Task[None]] = {}

    def poll(self) -> None:
        """Read the tables that would show these flows' packets, the longest unread first."""
        state = self._state
        broken = (flow for flow in state.flows.blockers if flow.rules and not flow.working)
        flows = [flow for flow in broken if self._is_undecided(flow)]
        self._look_for_unknown_switches(flows)
        wanted = {uav: None for flow in flows for uav in _counting_uavs(state, flow) or ()}
        budget = RULES_A_POLL
        for uav in sorted(wanted, key=lambda uav: self._read_at.get(uav, 0.0)):
            is_being_read = uav in self._reads and not self._reads[uav].done
            if budget > 0 and not is_being_read:
                budget -= len(state.flows.with_rule_on[uav])
                self._read_at[uav] = state.now
                self._reads[uav] = state.loop.spawn(self._read(uav))

    def _is_undecided(self, flow: Flow) -> bool:
        return not is_dead(self._state, flow, read_after=last_departure_at(self._state, flow))

    def _look_for_unknown_switches(self, flows: list[Flow]) -> None:
        """Send bounces, which a switch that has no channel but carries these flows would return."""
        mesh = self._state.mesh
        rules = dict.fromkeys(rule for flow in flows for rule in flow.rules.items())
        for uav, rule in rules:  # on a radio we can only ask the address that the rule names
            far = mesh.uav_addressed_by(rule)
            if far and mesh.has_left(far):
                continue
            if rule.macs and not mesh.hop_taken(uav, rule) and mesh.is_shared((uav, rule.port)):
                self._probes.send((uav, rule.port), rule.macs[:6], bounce=True)
        for uav in dict.fromkeys(uav for uav, _ in rules):
            for port in sorted(mesh.uavs[uav].ports):
                if mesh.is_open((uav, port)):
                    self._probes.bounce_off_anything((uav, port))

    async def _read(self, uav: str) -> None:
        flows = self._state.flows
        await self._table_sync.read(self._state.mesh.uavs[uav])
        blocked = (flow for flow in flows.with_rule_on[uav] if flow in flows.blockers)
        flows.review(flow for flow in blocked if not flow.working)
