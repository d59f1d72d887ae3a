"""Carrying out moves: each step goes out once the steps before it have taken effect."""

import heapq
from collections.abc import Callable
from itertools import count

from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.state.flows import UNKNOWN, Flow, Move
from ryu_apps.core.state.switch_messages import Action, HostPair
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels, Outcome, Priority
from ryu_apps.planning.steps import Step


class Executor:
    def __init__(self, world: World, channels: Channels, steering: Steering) -> None:
        self.world, self._channels, self._steering = world, channels, steering
        self._serial_queue: list[tuple[Priority, int, _Task]] = []
        self._serial_task: _Task | None = None
        self._tickets = count()

    def begin(
        self,
        flow: Flow,
        pair: HostPair,
        steps: list[Step[Action]],
        priority: Callable[[Step[Action]], Priority],
        serial: bool,
    ) -> None:
        move = self.world.flows.begin_move(flow, len(steps))
        tasks = {
            step: _Task(self, flow, pair, move, step, priority(step), serial) for step in steps
        }
        for step, task in tasks.items():
            for earlier in step.after:
                tasks[earlier].followers.append(task)
        for task in tasks.values():
            if not task.step.after:
                self.offer(task)

    def offer(self, task: "_Task") -> None:
        if task.serial:
            heapq.heappush(self._serial_queue, (task.priority, next(self._tickets), task))
        else:
            self._dispatch(task)

    def _dispatch(self, task: "_Task") -> None:
        if task.step.kind != "steer":
            self._channels.enqueue(task.step.uav, task.priority, task)
        elif task.start():
            self.world.flows.set_ingress(task.flow, {*task.flow.ingress, task.step.uav})
            self._steering.steer(task.pair, task.step.uav, task.finish)

    def leave_lane(self, task: "_Task") -> None:
        if self._serial_task is task:
            self._serial_task = None

    def flush(self) -> None:
        self._channels.flush()
        while self._serial_queue and self._serial_task is None:
            self._serial_task = heapq.heappop(self._serial_queue)[2]
            self._dispatch(self._serial_task)
            self._channels.flush()


class _Task:
    """One step on its way."""

    __slots__ = (
        "_executor",
        "_move",
        "_waiting",
        "flow",
        "followers",
        "pair",
        "priority",
        "serial",
        "step",
    )

    def __init__(
        self,
        executor: Executor,
        flow: Flow,
        pair: HostPair,
        move: Move,
        step: Step[Action],
        priority: Priority,
        serial: bool,
    ) -> None:
        self._executor, self._move, self._waiting = executor, move, len(step.after)
        self.flow, self.pair, self.step = flow, pair, step
        self.priority, self.serial = priority, serial
        self.followers: list[_Task] = []

    def start(self) -> tuple[str, HostPair, Action | None] | None:
        if self._move.aborted:
            self._executor.leave_lane(self)
            return None
        self._move.step_sent()
        step = self.step
        # A modify adds nothing where no rule is, and an insert replaces what is there.
        unsure = step.kind == "modify" and self.flow.rules.get(step.uav) is UNKNOWN
        return "insert" if unsure else step.kind, self.pair, step.action

    def finish(self, outcome: Outcome, detail: str = "") -> None:
        world, flow, step = self._executor.world, self.flow, self.step
        self._executor.leave_lane(self)
        if outcome == "unsent" and self._move.aborted:
            return
        if step.kind == "steer":
            if outcome == "done" and not self._move.aborted:
                world.flows.set_ingress(flow, flow.ingress & {step.uav})
        elif outcome in ("done", "unknown"):
            world.flows.set_rule(flow, step.uav, step.action if outcome == "done" else UNKNOWN)
        if outcome != "done":
            self._fail(outcome, detail)
        if outcome == "unsent":
            return
        if step.kind == "insert":
            self._take_effect()
        else:
            world.clock.after(world.settings.drain_s, self._take_effect)

    def _fail(self, outcome: Outcome, detail: str) -> None:
        world, flow = self._executor.world, self.flow
        world.flows.disturb([flow])
        if outcome == "refused" or self.step.kind == "steer":
            world.flows.refused(flow, self.step.uav, detail)

    def _take_effect(self) -> None:
        flows, flow, move = self._executor.world.flows, self.flow, self._move
        move.step_took_effect()
        if move.aborted:
            flows.disturb([flow])
            return
        if self.step.frees:
            flows.hold(flow, flow.holds.difference(self.step.frees))
        for follower in self.followers:
            follower._waiting -= 1
            if not follower._waiting:
                self._executor.offer(follower)
        if not move.remaining:
            flows.end_move(flow)
