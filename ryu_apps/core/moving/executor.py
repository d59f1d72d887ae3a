"""Carrying out moves: each step goes out once the steps before it have taken effect."""

import heapq
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, count

from ryu_apps.core.moving.legs import Checks
from ryu_apps.core.moving.sweeps import Sweep, Sweeps
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.state.flows import UNKNOWN, Flow, Move, Obstacle
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.switch_messages import Action, HostPair
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.census import Census
from ryu_apps.core.switches.channels import Channels, Outcome, Priority
from ryu_apps.core.switches.foreign import pin_of
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step

FRESH_S = 1.0  # the age of the oldest marker on which a flow is turned
DRAIN_S_A_RULE = 5e-6  # a switch takes longer to go through a larger cache


@dataclass(slots=True)
class Order:
    """A move as the reconciler asks for it."""

    flow: Flow
    pair: HostPair
    steps: list[Step[Action]]
    priority: Callable[[Step[Action]], Priority]
    checks: Mapping[Step[Action], Checks] = field(default_factory=dict)
    since: int = 0  # the moment at which its retirement began
    markers_since: int = 0
    unreached: Collection[str] = ()  # held only for the sake of this move
    serial: bool = False
    needs_census: bool = True  # before a delete, lest someone else's rule lead packets there
    is_blind: bool = False  # the flow may be alive on a link that we do not know
    rests_on: Path | None = None  # its path, if nothing is left to do until the releases
    leaves_nothing: bool = False  # its checks cover every leg that packets may be on


@dataclass(eq=False, slots=True)
class _Task:
    """One step on its way."""

    executor: "Executor"
    order: Order
    move: Move
    step: Step[Action]
    priority: Priority
    waiting: int
    followers: "list[_Task]" = field(default_factory=list)

    def start(self) -> tuple[str, HostPair, Action | None] | None:
        return self.executor.start(self)

    def finish(self, outcome: Outcome, detail: str = "") -> None:
        self.executor.finish(self, outcome, detail)


class Executor:
    def __init__(
        self, world: World, channels: Channels, steering: Steering, markers: Markers, census: Census
    ) -> None:
        self._world, self._flows, self._ledger = world, world.flows, world.ledger
        self._channels, self._steering = channels, steering
        self._markers, self._census = markers, census
        self._sweeps = Sweeps(world, channels, markers)
        self._serial_queue: list[tuple[Priority, int, _Task]] = []
        self._serial_task: _Task | None = None
        self._tickets = count()

    @property
    def has_room(self) -> bool:
        return not (self._world.mesh.in_band and self._channels.is_crowded)

    def begin(self, order: Order) -> None:
        move = self._flows.begin_move(order.flow, len(order.steps))
        tasks = {
            step: _Task(self, order, move, step, order.priority(step), len(step.after))
            for step in order.steps
        }
        for step, task in tasks.items():
            for earlier in step.after:
                tasks[earlier].followers.append(task)
        for checks in order.checks.values():  # now, so that they travel beside the inserts
            self._markers.cross(checks.ahead, order.markers_since, within_s=FRESH_S)
        if order.serial:
            self._census.begin(order.flow.rules, order.since)
        for task in tasks.values():
            if not task.step.after:
                self._offer(task)

    def flush(self) -> None:
        self._channels.flush()
        while self._serial_queue and self._serial_task is None:
            self._serial_task = heapq.heappop(self._serial_queue)[2]
            self._check(self._serial_task)
            self._channels.flush()

    # Before a step is sent

    def _offer(self, task: _Task) -> None:
        if task.order.serial:
            heapq.heappush(self._serial_queue, (task.priority, next(self._tickets), task))
        else:
            self._check(task)

    def _check(self, task: _Task) -> None:
        order, checks = task.order, task.order.checks.get(task.step)
        if task.move.aborted:
            self._leave_lane(task)
        elif task.step.kind == "delete" and order.needs_census:
            self._census.take(order.flow.rules, order.since, lambda _: self._unless_pinned(task))
        elif checks and checks.ahead:
            then = partial(self._on_way_ahead, task, checks.ahead)
            self._markers.cross(checks.ahead, order.markers_since, then, within_s=FRESH_S)
        else:
            self._dispatch(task)

    def _unless_pinned(self, task: _Task) -> None:
        task.order.needs_census = False
        if not task.move.aborted and pin_of(self._world.mesh, task.order.flow):
            self._flows.disturb([task.order.flow])
        self._dispatch(task)

    def _on_way_ahead(self, task: _Task, legs: list[Leg], silent: Leg | None) -> None:
        flow = task.order.flow
        if silent and not task.move.aborted:
            self._flows.set_trouble(flow, Obstacle.UNANSWERED, silent.silence)
            never_reached = (leg.uav for leg in legs if leg.uav in task.order.unreached)
            self._flows.hold(flow, flow.holds.difference(never_reached))
            self._flows.disturb([flow])
        elif not silent:
            self._ledger.note_new_way(task.step.serves or flow.holds, legs)
        self._dispatch(task)

    def _dispatch(self, task: _Task) -> None:
        step, flow = task.step, task.order.flow
        if step.kind not in ("steer", "sweep"):
            self._channels.enqueue(step.uav, task.priority, task)
        elif not self.start(task):
            return
        elif step.kind == "sweep":
            self.finish(task, "done")
        else:
            self._flows.set_ingress(flow, {*flow.ingress, step.uav})
            ends = flow.ends or task.order.pair
            if len(self._flows.by_ends[ends]) > 1:
                self._leave_lane(task)  # it must wait for flows that are behind it
            self._steering.steer(flow, ends, step.uav, task.finish)

    def _leave_lane(self, task: _Task) -> None:
        if self._serial_task is task:
            self._serial_task = None

    def start(self, task: _Task) -> tuple[str, HostPair, Action | None] | None:
        if task.move.aborted:
            self._leave_lane(task)
            return None
        task.move.step_sent()
        step, flow = task.step, task.order.flow
        if step.kind in ("modify", "steer"):
            self._flows.set_stirred(flow, True)
        if task.order.since and step.kind in ("insert", "modify"):
            self._census.begin([step.uav], task.order.since)  # for the gate; now it shares a write
        # A modify adds nothing where no rule is, and an insert replaces what is there.
        unsure = step.kind == "modify" and flow.rules.get(step.uav) is UNKNOWN
        return "insert" if unsure else step.kind, task.order.pair, step.action

    # After it is confirmed

    def finish(self, task: _Task, outcome: Outcome, detail: str = "") -> None:
        flow, step, move = task.order.flow, task.step, task.move
        self._leave_lane(task)
        if task.order.is_blind:
            self._flows.doubt([flow])
        if outcome == "unsent" and move.aborted:
            return
        if step.kind == "steer":
            if outcome == "done" and not move.aborted:
                self._flows.steered(flow, step.uav)
        elif step.kind != "sweep" and outcome in ("done", "unknown"):
            self._flows.set_rule(flow, step.uav, step.action if outcome == "done" else UNKNOWN)
        if outcome != "done":
            self._flows.disturb([flow])
            if outcome == "refused" or step.kind == "steer":
                self._flows.refused(flow, step.uav, detail)
        if outcome == "unsent":
            return
        if step.kind == "insert":
            self._on_drained(task, None)
        else:
            self._drain(task)

    def _drain(self, task: _Task) -> None:
        world, flow, step, sweep = self._world, task.order.flow, task.step, None
        checks = task.order.checks.get(step)
        if checks and checks.behind and not task.move.aborted:
            self._flows.turn_away(flow, step.frees)
            can_wait = not (task.followers or task.order.serial or step.kind == "sweep")
            draining = [uav for uav in step.frees if uav in self._ledger.departures]
            then = partial(self._on_swept, task, checks.behind)
            sweep = Sweep(task.move, checks.behind, draining if can_wait else (), then)
            self._sweeps.expect(sweep)
        rules = len(self._flows.with_rule_on[step.uav])
        drain_s = world.settings.drain_s + DRAIN_S_A_RULE * (rules // 100 * 100)
        world.clock.after(drain_s, partial(self._on_drained, task, sweep))

    def _on_drained(self, task: _Task, sweep: Sweep | None) -> None:
        task.move.step_drained()
        flow = task.order.flow
        if task.move.aborted:
            self._flows.disturb([flow])
        # No marker can follow packets on a link that we gave up, so they get time instead.
        doubt_s = flow.doubted_at + self._world.settings.quiet_s - self._world.now
        if task.step.kind == "sweep" and doubt_s > 1e-6:
            self._world.clock.after(doubt_s, partial(self._sweep_anew, task))
        elif sweep:
            self._sweeps.begin(sweep)
        else:
            self._take_effect(task)

    def _sweep_anew(self, task: _Task) -> None:
        """Links that have been found during the wait need their markers too."""
        if not task.move.aborted:
            self._flows.disturb([task.order.flow])

    def _on_swept(self, task: _Task, rounds: list[list[Leg]], silent: Leg | None) -> None:
        flow, frees = task.order.flow, task.step.frees
        if silent is None:
            self._ledger.note_old_way(frees, [*chain.from_iterable(rounds)])
            self._take_effect(task)
            return
        reason = f"its old path is not known to be empty, as {silent.silence}"
        forced = [uav for uav in frees if self._world.mesh.uavs[uav].forced]
        self._ledger.note_lack(forced, f"flow {flow.id}: {reason}")
        self._flows.hold(flow, flow.holds.difference(forced))
        self._flows.set_trouble(flow, Obstacle.NOT_EMPTY, reason, self._world.settings.patience_s)
        self._flows.disturb([flow])

    def _take_effect(self, task: _Task) -> None:
        flow, move = task.order.flow, task.move
        if move.aborted:
            return
        move.step_took_effect()
        if task.step.frees:
            self._flows.hold(flow, flow.holds.difference(task.step.frees))
        for follower in task.followers:
            follower.waiting -= 1
            if not follower.waiting:
                self._offer(follower)
        if not move.remaining:
            self._flows.set_stirred(flow, flow.stirred and not task.order.leaves_nothing)
            self._flows.end_move(flow, task.order.rests_on)
