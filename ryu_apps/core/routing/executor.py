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
        update = run.update
        move = run.move
        flow = run.update.flow
        is_lossless = update.mode != "paper"
        if not move.aborted and self._would_misdirect(flow, step):
            may_wait = flow.working and is_lossless  # a repair must not
            if not (may_wait and await self._flushes.flush(flow)):
                self._flows.note_way_unknown(flow)
        if update.mode != "pipelined" and not move.aborted:
            may_begin = Future[None]()
            number = self._loop.next_sequence()
            heapq.heappush(self._serial_queue, (update.priority(step), number, step, may_begin))
            await may_begin
        try:
            if not move.aborted and step in update.ahead:
                await self._check_ahead(update, move, update.ahead[step])
            if not move.aborted and step in update.ahead:
                await self._avoid_obstacles(run)
            if move.aborted:
                return
            left = self._way_left(update, step)
            outcome = await self._send(update, move, step)
            self._end_serial_step(step)
            if outcome.status in ("done", "unknown"):
                self._note_left(flow, left, step)
            self._note_outcome(flow, move, step, outcome)
            if outcome.status == "done":
                self._note_progress(update, step)
            if is_lossless and outcome.status != "unsent" and step.kind != "insert":
                await self._loop.sleep(self._drain_s(step.uav))
        except Exception:
            if step in move.in_flight and step.kind != "steer":
                self._flows.set_rule(flow, step.uav, UNKNOWN)
            raise
        finally:
            self._end_serial_step(step)
            move.step_drained(step)
        if move.aborted and flow.move is move:
            self._flows.interrupt([flow])  # so that the review finds the move drained

    def _would_misdirect(self, flow: Flow, step: Step[Action]) -> bool:
        """Say whether a step would change the way of packets that are still on an old hop.

        That does no harm at a UAV of the flow's route, unless it sends them back.
        """
        if step.kind != "modify" or step.action is None:
            return False
        mesh = self._state.mesh
        senders = {hop.uav for hop in flow.left_hops if hop.to == step.uav}
        if flow.way_unknown_at is not None and step.uav in flow.holds:
            senders |= flow.holds - set(flow.path)
        if not senders:
            return False
        is_on_route = any(hop.uav == step.uav for hop in route_of(mesh, flow) or ())
        following = mesh.hop_taken(step.uav, step.action)
        return not is_on_route or (following is not None and following.to in senders)

    def _way_left(self, update: PathUpdate, step: Step[Action]) -> Walk:
        """Return the hops that a step takes packets off, up to a UAV that they still reach."""
        mesh = self._state.mesh
        flow = update.flow
        route = route_of(mesh, flow) if step.kind == "modify" else None
        reached = [hop.uav for hop in route] if route else {*update.path} - {*update.unreached}
        if step.kind == "modify" and step.uav in reached and step.uav in update.path:
            return walk(mesh, flow, step.uav, update.path[update.path.index(step.uav) + 1 :])
        if step.kind != "steer" or update.is_first:
            return Walk([], is_known=True)
        hops = list[Hop]()
        is_known = not flow.adopted
        for uav in sorted(flow.ingress - {step.uav}):
            onward = walk(mesh, flow, uav, update.path)
            hops += filter(None, [uplink_of(mesh, flow, uav), *onward.hops])
            is_known = is_known and onward.is_known
        return Walk(hops, is_known)

    def _note_left(self, flow: Flow, left: Walk, step: Step[Action]) -> None:
        drain_s = self._drain_s(step.uav)
        self._flows.note_left(flow, left.hops, self._loop.now + drain_s)
        if not left.is_known:
            self._flows.note_way_unknown(flow, drain_s)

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
        if forced and obstacle.hop in flow.obstacles:
            sentence = f"flow {flow.id} was moved, but {obstacle.reason}"
            self._state.retirements.note_unmet(forced, sentence)
            return
        self._flows.note_obstacle(flow, obstacle)

    async def _send(self, update: PathUpdate, move: Move, step: Step[Action]) -> Outcome:
        flow = update.flow
        if step.kind != "steer":
            # A modify adds nothing where no rule is, and an insert replaces what is there.
            is_unsure = step.kind == "modify" and flow.rules.get(step.uav) is UNKNOWN
            change = RuleChange(move, step, "insert" if is_unsure else step.kind, update.pair)
            outcome = await self._channels.change_rule(change, update.priority(step))
            if outcome.status == "done":
                self._add_to_timelines(update, change)
            return outcome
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
