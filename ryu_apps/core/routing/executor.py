"""The carrying out of moves. Each step goes out once those before it have taken effect.

The hops that a step will send packets onto are checked. It is then sent and confirmed, and the
drain passes. The hops that it leaves go on record, for `proof/` to show that they are empty.

Mode `paper` leaves out the checks and the drains, so that only barriers lie between its steps.
"""

import heapq
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import cast

from ryu_apps.core.hosts.steering import Steering
from ryu_apps.core.loop import Future, Task
from ryu_apps.core.model import (
    UNKNOWN,
    Action,
    BlockerKind,
    Flow,
    Hop,
    HostPair,
    Move,
    Obstacle,
    Retirement,
    State,
)
from ryu_apps.core.model.retirements import TimedStep
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.proof.flushes import Flushes
from ryu_apps.core.proof.route import Walk, route_of, uplink_of, walk
from ryu_apps.core.routing.obstacles import ObstacleSearch, Ways
from ryu_apps.core.switches.channels import Channels, Outcome, Priority, RuleChange
from ryu_apps.planning.plan import Mode, StepKind
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step

FRESH_S = 1.0  # the age of the oldest marker on which a flow is redirected
DRAIN_S_A_RULE = 5e-6  # a switch takes longer to go through a larger cache


@dataclass(slots=True)
class PathUpdate:
    """A move as the reconciler asks for it."""

    flow: Flow
    pair: HostPair
    steps: list[Step[Action]]  # each after those that it waits for
    priority: Callable[[Step[Action]], Priority]
    path: Path = ()
    ahead: Mapping[Step[Action], list[Hop]] = field(default_factory=dict)  # that markers must cross
    since: int = 0  # the sequence number at which its retirement began
    markers_since: int = 0
    unreached: Collection[str] = ()  # UAVs that the flow holds only for the sake of this move
    mode: Mode = "pipelined"
    # Those that it belongs to, each with its UAVs that the flow crossed.
    retirements: Mapping[Retirement, list[str]] = field(default_factory=dict)
    is_first: bool = False  # no rule has forwarded the flow yet
    ways: Ways | None = None  # where a working flow changes its path


@dataclass(slots=True)
class _Run:
    """A path update while it is being carried out."""

    update: PathUpdate
    move: Move
    search: Task[Obstacle | None] | None = None


class Executor:
    """One task for each step. An aborted move sends nothing more, and undoes nothing."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        steering: Steering,
        markers: Markers,
        obstacles: ObstacleSearch,
        flushes: Flushes,
    ) -> None:
        self._state = state
        self._loop = state.loop
        self._flows = state.flows
        self._channels = channels
        self._steering = steering
        self._markers = markers
        self._obstacles = obstacles
        self._flushes = flushes
        self._serial_queue: list[tuple[Priority, int, Step[Action], Future[None]]] = []
        self._serial_step: Step[Action] | None = None

    def begin(self, update: PathUpdate) -> None:
        """Begin a move."""
        run = _Run(update, self._flows.begin_move(update.flow, update.path))
        self._loop.spawn(self._run(run), update.flow)

    def send_queued(self) -> None:
        """Send the queued FlowMods, and in serial mode let the next step begin if none is on."""
        self._channels.send_queued()
        if self._serial_queue and self._serial_step is None:
            _, _, self._serial_step, may_begin = heapq.heappop(self._serial_queue)
            may_begin.set(None)

    async def _run(self, run: _Run) -> None:
        update = run.update
        flow = run.update.flow
        for hops in update.ahead.values():  # now, so that they travel beside the inserts
            self._markers.cross(hops, update.markers_since, within_s=FRESH_S)
        if update.ways:
            search = self._obstacles.find(flow, update.ways, update.since)
            run.search = self._loop.spawn(search, flow)
        tasks: dict[Step[Action], Task[None]] = {}
        for step in update.steps:
            earlier = [tasks[one] for one in step.after]
            tasks[step] = self._loop.spawn(self._take_step(run, step, earlier), flow)
        for task in tasks.values():
            await task
        if not run.move.aborted:
            self._flows.end_move(flow)

    async def _take_step(self, run: _Run, step: Step[Action], earlier: list[Task[None]]) -> None:
        for task in earlier:
            await task
        flow = run.update.flow
        if not run.move.aborted and self._would_misdirect(flow, step):
            await self._empty_old_paths(run.update)
        if not run.move.aborted and run.update.mode != "pipelined":
            await self._wait_for_turn(run.update, step)
        try:
            await self._check_new_hops(run, step)
            if run.move.aborted:
                return
            await self._carry_out(run.update, run.move, step)
        except Exception:
            if step in run.move.in_flight and step.kind != "steer":
                self._flows.set_rule(flow, step.uav, UNKNOWN)
            raise
        finally:
            self._end_serial_step(step)
            run.move.step_drained(step)
        if run.move.aborted and flow.move is run.move:
            self._flows.interrupt([flow])  # so that the review finds the move drained

    async def _empty_old_paths(self, update: PathUpdate) -> None:
        """Wait until the flow's old hops are empty, or else note that we have lost track of it."""
        flow = update.flow
        may_wait = flow.working and update.mode != "paper"  # a repair must not
        if may_wait and await self._flushes.flush(flow):
            return
        flow.old_paths.lose_track(self._loop.now)

    async def _wait_for_turn(self, update: PathUpdate, step: Step[Action]) -> None:
        may_begin = Future[None]()
        number = self._loop.next_sequence()
        heapq.heappush(self._serial_queue, (update.priority(step), number, step, may_begin))
        await may_begin

    async def _check_new_hops(self, run: _Run, step: Step[Action]) -> None:
        """Abort the move if the step would send packets onto a hop that does not carry them."""
        if step not in run.update.ahead:
            return
        if not run.move.aborted:
            await self._check_ahead(run.update, run.move, run.update.ahead[step])
        if not run.move.aborted:
            await self._avoid_obstacles(run)

    async def _carry_out(self, update: PathUpdate, move: Move, step: Step[Action]) -> None:
        """Send a step, note what became of it, and let the drain pass."""
        left = self._way_left(update, step)
        outcome = await self._send(update, move, step)
        self._end_serial_step(step)
        if outcome.status in ("done", "unknown"):
            self._note_left(update.flow, left, step)
        self._note_outcome(update.flow, move, step, outcome)
        if outcome.status == "done":
            self._note_progress(update, step)
        may_have_redirected = outcome.status != "unsent" and step.kind != "insert"
        if may_have_redirected and update.mode != "paper":
            await self._loop.sleep(self._drain_s(step.uav))

    def _would_misdirect(self, flow: Flow, step: Step[Action]) -> bool:
        """Say whether a step would change the way of packets that are still on an old hop.

        That does no harm at a UAV of the flow's route, unless it sends them back.
        """
        if step.kind != "modify" or step.action is None:
            return False
        mesh = self._state.mesh
        senders = {hop.uav for hop in flow.old_paths.hops if hop.to == step.uav}
        if flow.old_paths.is_track_lost and step.uav in flow.holds:
            senders |= flow.holds - set(flow.path)
        if not senders:
            return False
        route = route_of(mesh, flow) or ()
        is_on_route = any(hop.uav == step.uav for hop in route)
        following = mesh.hop_taken(step.uav, step.action)
        sends_back = following is not None and following.to in senders
        return sends_back or not is_on_route

    def _way_left(self, update: PathUpdate, step: Step[Action]) -> Walk:
        """Return the hops that a step takes packets off, up to a UAV that they still reach."""
        if step.kind == "modify" and self._redirects(update, step.uav):
            ahead = update.path[update.path.index(step.uav) + 1 :]
            return walk(self._state.mesh, update.flow, step.uav, until=ahead)
        if step.kind == "steer" and not update.is_first:
            return self._way_left_by_steering(update, step.uav)
        return Walk([], is_known=True)

    def _redirects(self, update: PathUpdate, uav: str) -> bool:
        """Say whether the flow's packets reach this UAV both now and on the new path."""
        if uav not in update.path:
            return False
        route = route_of(self._state.mesh, update.flow)
        if route:
            return any(hop.uav == uav for hop in route)
        return uav not in update.unreached

    def _way_left_by_steering(self, update: PathUpdate, new_ingress: str) -> Walk:
        mesh = self._state.mesh
        flow = update.flow
        hops = []
        is_known = not flow.adopted
        for uav in sorted(flow.ingress - {new_ingress}):
            if uplink := uplink_of(mesh, flow, uav):
                hops.append(uplink)
            onward = walk(mesh, flow, uav, until=update.path)
            hops += onward.hops
            is_known = is_known and onward.is_known
        return Walk(hops, is_known)

    def _note_left(self, flow: Flow, left: Walk, step: Step[Action]) -> None:
        drain_s = self._drain_s(step.uav)
        flow.old_paths.add(left.hops, self._loop.now + drain_s)
        if not left.is_known:
            flow.old_paths.lose_track(self._loop.now + drain_s)

    def _end_serial_step(self, step: Step[Action]) -> None:
        if self._serial_step is step:
            self._serial_step = None

    def _drain_s(self, uav: str) -> float:
        rules = len(self._flows.with_rule_on[uav])
        return self._state.settings.drain_s + DRAIN_S_A_RULE * (rules // 100 * 100)

    async def _check_ahead(self, update: PathUpdate, move: Move, hops: list[Hop]) -> None:
        """Abort the move if the step would send packets onto a silent hop."""
        flow = update.flow
        silent = await self._markers.cross(hops, update.markers_since, within_s=FRESH_S)
        if silent and not move.aborted:
            self._flows.set_blocker(flow, BlockerKind.UNANSWERED, silent.silence)
            self._flows.let_go(flow, (hop.uav for hop in hops if hop.uav in update.unreached))
            self._flows.interrupt([flow])

    async def _avoid_obstacles(self, run: _Run) -> None:
        """Abort the move if its new path would not carry the flow, unless it is a last resort."""
        flow = run.update.flow
        obstacle = await run.search if run.search else None
        if obstacle is None or run.move.aborted:
            return
        forced = [uav for uav in flow.holds if self._state.mesh.uavs[uav].forced]
        if forced and obstacle.hop in flow.routing.obstacles:
            sentence = f"flow {flow.id} was moved, but {obstacle.reason}"
            self._state.retirements.note_unmet(forced, sentence)
            return
        self._flows.note_obstacle(flow, obstacle)

    async def _send(self, update: PathUpdate, move: Move, step: Step[Action]) -> Outcome:
        if step.kind == "steer":
            return await self._steer(update, move, step)
        kind = step.kind
        # A modify adds nothing where no rule is, and an insert replaces what is there.
        if kind == "modify" and update.flow.rules.get(step.uav) is UNKNOWN:
            kind = "insert"
        change = RuleChange(move, step, kind, update.pair)
        outcome = await self._channels.change_rule(change, update.priority(step))
        if outcome.status == "done":
            self._add_to_timelines(update, change)
        return outcome

    async def _steer(self, update: PathUpdate, move: Move, step: Step[Action]) -> Outcome:
        flow = update.flow
        move.step_sent(step)
        self._flows.set_ingress(flow, {*flow.ingress, step.uav})
        hosts = flow.endpoints or update.pair
        if flow.multicast or len(self._flows.by_endpoints[hosts]) > 1:
            self._end_serial_step(step)  # it must wait for flows that are queued behind it
        return await self._steering.steer(flow, hosts, step.uav)

    def _add_to_timelines(self, update: PathUpdate, change: RuleChange) -> None:
        for retirement, through in update.retirements.items():
            step = TimedStep(
                flow=update.flow.id,
                uav=change.step.uav,
                kind=cast(StepKind, change.kind),
                sent_ms=retirement.since_start_ms(change.sent_at),
                confirmed_ms=retirement.since_start_ms(self._loop.now),
                through=through,
            )
            self._state.retirements.note_step(retirement, step)

    def _note_progress(self, update: PathUpdate, step: Step[Action]) -> None:
        """Count a step toward the handover. A delete counts only if it precedes the proof."""
        is_before_proof = update.mode == "paper" and bool(step.after)
        if step.kind != "delete" or is_before_proof:
            for retirement, through in update.retirements.items():
                held = [uav for uav in through if uav in update.flow.holds]
                self._state.retirements.note_rules_changed(retirement, held)

    def _note_outcome(self, flow: Flow, move: Move, step: Step[Action], outcome: Outcome) -> None:
        flows = self._flows
        is_done = outcome.status == "done"
        if outcome.status == "unsent":
            if not move.aborted:
                flows.interrupt([flow])
            return
        if step.kind == "steer":
            if is_done and not move.aborted:
                flows.steered(flow, [step.uav])
        elif outcome.status != "refused":
            flows.set_rule(flow, step.uav, step.action if is_done else UNKNOWN)
        if not is_done:
            flows.interrupt([flow])
            if outcome.status == "refused" or step.kind == "steer":
                flows.refused(flow, step.uav, outcome.detail)
