"""The executor carries out moves. Each step goes out once the steps before it have taken effect.

A step has up to four parts. The hops that it will send packets onto are checked. It is sent and
confirmed. The drain passes. The flow's own packets must then arrive by the new way, and must have
left the old one.
"""

import heapq
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import chain

from ryu_apps.core.hosts.steering import Steering
from ryu_apps.core.loop import Future, Task
from ryu_apps.core.model import (
    UNKNOWN,
    Action,
    BlockerKind,
    Count,
    Flow,
    Hop,
    HostPair,
    Move,
    Obstacle,
    State,
)
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.routing.handover_watch import HandoverWatch, Proof
from ryu_apps.core.routing.obstacles import ObstacleSearch, Ways
from ryu_apps.core.routing.path_checks import Checks
from ryu_apps.core.switches.channels import Channels, Outcome, Priority, RuleChange
from ryu_apps.core.switches.flow_counters import FlowCounters
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step

FRESH_S = 1.0  # the age of the oldest marker on which a flow is redirected
DRAIN_S_A_RULE = 5e-6  # a switch takes longer to go through a larger cache


@dataclass(slots=True)
class PathUpdate:
    """A path update is a move as the reconciler asks for it."""

    flow: Flow
    pair: HostPair
    steps: list[Step[Action]]  # each after those that it waits for
    priority: Callable[[Step[Action]], Priority]
    checks: Mapping[Step[Action], Checks] = field(default_factory=dict)
    since: int = 0  # the sequence number at which its retirement began
    markers_since: int = 0
    unreached: Collection[str] = ()  # UAVs that the flow holds only for the sake of this move
    serial: bool = False
    needs_scan: bool = True  # before a delete, lest a foreign rule lead packets there
    is_blind: bool = False  # the flow may be alive on a link that we do not know
    final_path: Path | None = None  # if nothing is left to do until the releases
    flushes_all: bool = False  # its checks cover every hop that packets may be on
    ways: Ways | None = None  # where a working flow changes its path
    first_hops: Collection[Hop] = ()  # where a flow gets its first rules, which all count from 0


@dataclass(slots=True)
class _Run:
    """This is a path update while it is being carried out."""

    update: PathUpdate
    move: Move
    counters: FlowCounters
    search: Task[Obstacle | None] | None = None


class Executor:
    """This runs one task for each step. An aborted move sends nothing more, and undoes nothing."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        steering: Steering,
        markers: Markers,
        foreign_scan: ForeignRuleScan,
        obstacles: ObstacleSearch,
    ) -> None:
        self._state, self._loop, self._flows = state, state.loop, state.flows
        self._channels, self._steering = channels, steering
        self._markers, self._foreign_scan, self._obstacles = markers, foreign_scan, obstacles
        self._counters: dict[HostPair, FlowCounters] = {}
        self._serial_queue: list[tuple[Priority, int, Step[Action], Future[None]]] = []
        self._serial_step: Step[Action] | None = None

    def begin(self, update: PathUpdate) -> None:
        """Begin a move."""
        if earlier := self._counters.get(update.pair):  # an aborted move may still be waiting
            earlier.close()
        counters = self._counters[update.pair] = FlowCounters(
            self._state, self._channels, update.pair
        )
        run = _Run(update, self._flows.begin_move(update.flow), counters)
        self._loop.spawn(self._run(run), update.flow)

    def send_queued(self) -> None:
        """Send the queued FlowMods, and in serial mode let the next step begin if none is on."""
        self._channels.send_queued()
        if self._serial_queue and self._serial_step is None:
            _, _, self._serial_step, may_begin = heapq.heappop(self._serial_queue)
            may_begin.set(None)

    async def _run(self, run: _Run) -> None:
        update, flow = run.update, run.update.flow
        for checks in update.checks.values():  # now, so that they travel beside the inserts
            self._markers.cross(checks.ahead, update.markers_since, within_s=FRESH_S)
        if update.ways:
            search = self._obstacles.find(flow, update.ways, run.counters, update.since)
            run.search = self._loop.spawn(search, flow)
        if update.serial:
            self._foreign_scan.begin(flow.rules, update.since)
        tasks: dict[Step[Action], Task[None]] = {}
        for step in update.steps:
            earlier = [tasks[one] for one in step.after]
            tasks[step] = self._loop.spawn(self._take_step(run, step, earlier), flow)
        try:
            for task in tasks.values():
                await task
        finally:
            run.counters.close()
            if self._counters.get(update.pair) is run.counters:
                del self._counters[update.pair]
        if not run.move.aborted:
            self._flows.set_offsets(flow, dict.fromkeys(update.first_hops, Count()))
            self._flows.set_needs_flush(flow, flow.needs_flush and not update.flushes_all)
            self._flows.end_move(flow, update.final_path)

    async def _take_step(self, run: _Run, step: Step[Action], earlier: list[Task[None]]) -> None:
        for task in earlier:
            await task
        update, move, flow = run.update, run.move, run.update.flow
        checks = update.checks.get(step) or Checks()
        watch = HandoverWatch(self._state, self._markers, run.counters, flow, move, checks)
        if update.serial and not move.aborted:
            may_begin, number = Future[None](), self._loop.next_sequence()
            heapq.heappush(self._serial_queue, (update.priority(step), number, step, may_begin))
            await may_begin
        try:
            if not move.aborted:
                await self._check_ahead(update, move, step, checks.ahead)
            if not move.aborted and step in update.checks:
                await self._avoid_obstacles(run)
            if not move.aborted:
                await watch.begin()
            if move.aborted:
                return
            outcome = await self._send(update, move, step)
            self._end_serial_step(step)
            self._note_outcome(update, move, step, outcome)
            if outcome.status != "unsent" and step.kind != "insert":
                if checks.behind and not move.aborted:
                    self._flows.note_redirected(flow, step.frees)
                    unwatched = (hop for hop, counter in checks.old_way.items() if not counter)
                    self._state.retirements.note_unwatched(unwatched)
                await self._loop.sleep(self._drain_s(step.uav))
        except Exception:
            if step in move.in_flight and step.kind in ("insert", "modify", "delete"):
                self._flows.set_rule(flow, step.uav, UNKNOWN)
            raise
        finally:
            self._end_serial_step(step)
            move.step_drained(step)
        if not move.aborted:
            await self._finish(run, step, checks, watch)
        elif flow.move is move:
            self._flows.interrupt([flow])  # so that the review finds the move drained

    def _end_serial_step(self, step: Step[Action]) -> None:
        if self._serial_step is step:
            self._serial_step = None

    def _drain_s(self, uav: str) -> float:
        rules = len(self._flows.with_rule_on[uav])
        return self._state.settings.drain_s + DRAIN_S_A_RULE * (rules // 100 * 100)

    async def _check_ahead(
        self, update: PathUpdate, move: Move, step: Step[Action], hops: list[Hop]
    ) -> None:
        """Abort the move if the step would send packets onto a silent hop, or into a black hole."""
        flow = update.flow
        if step.kind == "delete" and update.needs_scan:
            await self._foreign_scan.refresh(flow.rules, update.since)
            update.needs_scan = False
            if not move.aborted and overriding_rule(self._state.mesh, flow):
                self._flows.interrupt([flow])
        elif hops:
            silent = await self._markers.cross(hops, update.markers_since, within_s=FRESH_S)
            if silent is None:
                self._state.retirements.note_new_way(step.serves or flow.holds, hops)
            elif not move.aborted:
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
        if step.kind not in ("steer", "flush"):
            # A modify adds nothing where no rule is, and an insert replaces what is there.
            is_unsure = step.kind == "modify" and flow.rules.get(step.uav) is UNKNOWN
            change = RuleChange(move, step, "insert" if is_unsure else step.kind, update.pair)
            return await self._channels.change_rule(change, update.priority(step))
        move.step_sent(step)
        if step.kind == "flush":
            return Outcome("done")
        self._flows.set_ingress(flow, {*flow.ingress, step.uav})
        hosts = flow.endpoints or update.pair
        if flow.multicast or len(self._flows.by_endpoints[hosts]) > 1:
            self._end_serial_step(step)  # it must wait for flows that are queued behind it
        return await self._steering.steer(flow, hosts, step.uav)

    def _note_outcome(
        self, update: PathUpdate, move: Move, step: Step[Action], outcome: Outcome
    ) -> None:
        flows, flow, is_done = self._flows, update.flow, outcome.status == "done"
        if outcome.status == "unsent":
            if not move.aborted:
                flows.interrupt([flow])
            return
        if update.is_blind:
            flows.note_unknown_way([flow])
        if step.kind in ("modify", "steer"):
            flows.set_needs_flush(flow, True)
        if step.kind == "steer":
            if is_done and not move.aborted:
                flows.steered(flow, [step.uav])
        elif step.kind != "flush" and outcome.status != "refused":
            flows.set_rule(flow, step.uav, step.action if is_done else UNKNOWN)
        if not is_done:
            flows.interrupt([flow])
            if outcome.status == "refused" or step.kind == "steer":
                flows.refused(flow, step.uav, outcome.detail)

    async def _finish(
        self, run: _Run, step: Step[Action], checks: Checks, watch: HandoverWatch
    ) -> None:
        """Wait until the flow has left its old way for the new one, and let go of those UAVs."""
        flow, move = run.update.flow, run.move
        unknown_s = flow.way_unknown_at + self._state.settings.quiet_s - self._loop.now
        if step.kind == "flush" and unknown_s > 1e-6:
            # Nothing counts packets on a link that we gave up, so they get time instead.
            await self._loop.sleep(unknown_s)
            if not move.aborted:
                self._flows.interrupt([flow])  # links found meanwhile must be watched too
            return
        obstacle = await watch.find_loss()
        if move.aborted:
            return
        if obstacle:
            self._flows.note_obstacle(flow, obstacle)
            return
        is_exact = step.is_independent and run.update.flushes_all
        proof = await watch.wait_until_empty(may_count=is_exact)
        if isinstance(proof, str) and not move.aborted:
            await self._foreign_scan.refresh(flow.rules, run.update.since)
        if move.aborted:
            return
        if isinstance(proof, str):
            self._fail_flush(flow, step, proof)
            return
        if is_exact:
            self._flows.set_offsets(flow, watch.new_offsets())
        hops = [*chain.from_iterable(checks.behind)]
        self._state.retirements.note_old_way(step.frees, flow.id, hops, proof is Proof.COUNTED)
        self._flows.let_go(flow, step.frees)

    def _fail_flush(self, flow: Flow, step: Step[Action], cause: str) -> None:
        reason = f"its old path is not known to be empty, as {cause}"
        if rule := overriding_rule(self._state.mesh, flow):
            reason += f"; {rule} is not ours"
        forced = [uav for uav in step.frees if self._state.mesh.uavs[uav].forced]
        self._state.retirements.note_unmet(forced, f"flow {flow.id}: {reason}")
        self._flows.let_go(flow, forced)
        self._flows.set_blocker(
            flow, BlockerKind.NOT_EMPTY, reason, self._state.settings.patience_s
        )
        self._flows.interrupt([flow])
