"""When to give up on a draining UAV, so that no retirement runs for ever."""

from ryu_apps.core.model import Flow, State
from ryu_apps.core.model.flows.routing import Blocker
from ryu_apps.core.proof.handover import has_bypassed
from ryu_apps.core.proof.uav_traffic import why_unreachable
from ryu_apps.core.retirement.release_gate import ReleaseGate
from ryu_apps.core.switches.channels import Channels

POLL_S = 0.2
TRIPS_OF_PATIENCE = 10
LONGEST_TRIP_S = 1.0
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
        still_since = loop.now
        while True:
            await loop.sleep(POLL_S)
            reason = self._why_spare_is_lost() or self._why_a_flow_is_stuck()
            if reason:
                return why_unreachable(self._state, self._name) or reason
            if self._makes_progress():
                still_since = loop.now
            waited_s = loop.now - still_since - self._state.settings.proof_s
            is_late = self._is_out_of_patience(waited_s / self._old_hops())
            if is_late and not self._gate.window.is_open:
                return self._gate.why_held()

    def _old_hops(self) -> int:
        """Return the most old hops that one of the flows may have to empty, one after another."""
        numbers = [len(flow.old_paths.hops) for flow in self._flows.holders[self._name]]
        return max([LEAST_HOPS, *numbers])

    def _is_out_of_patience(self, waited_s: float) -> bool:
        """Say whether UAV_PATIENCE_S has passed, and some round trips of the slowest channel."""
        over_s = waited_s - self._state.settings.patience_s
        if over_s < 0:
            return False
        trip_s = min(self._channels.slowest_s(), LONGEST_TRIP_S)
        return over_s >= TRIPS_OF_PATIENCE * trip_s

    # What ends the wait at once

    def _why_spare_is_lost(self) -> str | None:
        mesh = self._mesh
        spare = mesh.replacements.get(self._name)
        if spare is None:
            return None
        if not mesh.uavs[spare].connected:
            return f"its spare {spare} lost its control channel"
        if mesh.neighbours[self._name] and not mesh.neighbours[spare]:
            return f"its spare {spare} lost its links"
        return None

    def _why_a_flow_is_stuck(self) -> str | None:
        for flow in self._flows.holders[self._name]:
            moves = self._moves_since_start(flow)
            blocker = self._flows.blockers.get(flow)
            if blocker is None and moves > MOST_MOVES:
                return f"flow {flow.id} does not settle, for its links or rules keep changing"
            if blocker and self._is_blocked_for_good(flow, blocker):
                return f"flow {flow.id} cannot move: {blocker.reason}"
        return None

    def _moves_since_start(self, flow: Flow) -> int:
        moves = flow.routing.moves_begun
        return moves - self._earlier_moves.setdefault(flow, moves)

    def _is_blocked_for_good(self, flow: Flow, blocker: Blocker) -> bool:
        departures = self._state.retirements.departures
        if any(uav in departures or uav in self._mesh.in_farewell for uav in flow.own):
            return False  # it ends when its own UAV has left
        if has_bypassed(self._mesh, flow, self._name):
            return False  # what blocks it lies elsewhere
        if blocker.final and self._flows.is_settled(flow):
            return True
        waited_s = blocker.seen_at - max(blocker.since, departures[self._name].began_at)
        if not flow.working:
            waited_s -= self._state.settings.quiet_s  # it may yet prove dead
        return self._is_out_of_patience(waited_s)

    # What keeps the deadline from running

    def _makes_progress(self) -> bool:
        flows = self._flows.holders[self._name] or self._flows.with_rule_on[self._name]
        return (
            any(map(self._is_on_its_way, flows))
            or self._are_standing_rules_leaving()
            or self._may_serve_a_farewell()
        )

    def _is_on_its_way(self, flow: Flow) -> bool:
        """Say whether a flow moves, is about to, or is about to end with its own UAV."""
        if flow.move:
            return True
        if flow in self._flows.blockers:
            return not flow.own.isdisjoint(self._mesh.in_farewell)
        return flow in self._flows.to_review

    def _are_standing_rules_leaving(self) -> bool:
        state = self._state
        gives_up_at = state.retirements.departures[self._name].began_at + LONGEST_STANDING_S
        if self._name in state.standing.bypassed or state.now > gives_up_at:
            return False
        return any(table.pending for table in state.standing.tables.values())

    def _may_serve_a_farewell(self) -> bool:
        """Say whether the UAV may be relaying broadcasts for one that is about to leave."""
        return bool(self._mesh.in_farewell) and self._state.standing.has_relayed_lately(self._name)
