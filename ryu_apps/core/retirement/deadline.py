"""When to give up on a draining UAV, so that no retirement runs for ever."""

from ryu_apps.core.model import Flow, State
from ryu_apps.core.proof.handover import has_bypassed
from ryu_apps.core.proof.uav_traffic import why_unreachable
from ryu_apps.core.retirement.release_gate import ReleaseGate
from ryu_apps.core.switches.channels import Channels

POLL_S = 0.2
TRIPS_OF_PATIENCE = 10
LEAST_HOPS = 2  # to the UAV and from it
LONGEST_STANDING_S = 120.0  # of progress; in a mesh that keeps changing, that may have no end
MOST_MOVES = 40  # of one flow; a link that flaps can stop each before it is complete


class Deadline:
    """One draining UAV's deadline. It does not run while rules are leaving the UAV."""

    def __init__(self, state: State, channels: Channels, gate: ReleaseGate, name: str) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._channels = channels
        self._gate = gate
        self._name = name
        self._earlier_moves: dict[Flow, int] = {}

    async def wait_until_stuck(self) -> str:
        """Wait until the UAV should be given up, and return the reason."""
        loop = self._state.loop
        still_since = self._state.now
        while True:
            await loop.sleep(POLL_S)
            if reason := self._spare_lost() or self._flow_stuck():
                return why_unreachable(self._state, self._name) or reason
            if self._flows_progress() or self._standing_progress() or self._may_serve_a_farewell():
                still_since = loop.now
            waited_s = loop.now - still_since - self._state.settings.proof_s
            is_late = self._is_out_of_patience(waited_s / self._old_hops())
            if is_late and not self._gate.window.is_open:
                return self._gate.why_held()

    def _old_hops(self) -> int:
        """Return the most old hops that one of the flows may have to empty, one after another."""
        return max([LEAST_HOPS, *(len(flow.left_hops) for flow in self._flows.holders[self._name])])

    def _is_out_of_patience(self, waited_s: float) -> bool:
        over_s = waited_s - self._state.settings.patience_s
        return over_s >= 0 and over_s >= TRIPS_OF_PATIENCE * min(self._channels.slowest_s(), 1.0)

    def _spare_lost(self) -> str | None:
        mesh = self._mesh
        spare = self._mesh.replacements.get(self._name)
        if spare and not mesh.uavs[spare].connected:
            return f"its spare {spare} lost its control channel"
        if spare and mesh.neighbours[self._name] and not mesh.neighbours[spare]:
            return f"its spare {spare} lost its links"
        return None

    def _flow_stuck(self) -> str | None:
        departures = self._state.retirements.departures
        for flow in self._flows.holders[self._name]:
            blocker = self._flows.blockers.get(flow)
            moves = flow.moves_begun - self._earlier_moves.setdefault(flow, flow.moves_begun)
            if moves > MOST_MOVES and not blocker:
                return f"flow {flow.id} does not settle, for its links or rules keep changing"
            # A flow of a UAV that is leaving too ends when that UAV has left.
            if not blocker or any(u in departures or u in self._mesh.in_farewell for u in flow.own):
                continue
            if has_bypassed(self._mesh, flow, self._name):
                continue  # what blocks it lies elsewhere
            waited_s = blocker.seen_at - max(blocker.since, departures[self._name].began_at)
            if not flow.working:
                waited_s -= self._state.settings.quiet_s  # it may yet prove dead
            is_refused = blocker.final and self._flows.is_settled(flow)
            if is_refused or self._is_out_of_patience(waited_s):
                return f"flow {flow.id} cannot move: {blocker.reason}"
        return None

    def _standing_progress(self) -> bool:
        """Say whether the standing rules are on their way off the UAV."""
        state = self._state
        began_at = state.retirements.departures[self._name].began_at
        if self._name in state.standing.bypassed or state.now > began_at + LONGEST_STANDING_S:
            return False
        return any(table.pending for table in state.standing.tables.values())

    def _may_serve_a_farewell(self) -> bool:
        """Say whether the UAV may be relaying broadcasts for one that is about to leave."""
        return bool(self._mesh.in_farewell) and self._state.standing.has_relayed_lately(self._name)

    def _flows_progress(self) -> bool:
        flows = self._flows
        return any(
            flow.move
            or (flow in flows.to_review and flow not in flows.blockers)
            or (flow in flows.blockers and not flow.own.isdisjoint(self._mesh.in_farewell))
            for flow in flows.holders[self._name] or flows.with_rule_on[self._name]
        )
