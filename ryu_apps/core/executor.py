"""Carrying out moves: each step goes out once the steps before it have taken effect."""

import heapq
from collections.abc import Callable
from itertools import count

from ryu_apps.core.channels import Channels, Outcome, Priority
from ryu_apps.core.flows import UNKNOWN, Flow, Move, Trouble
from ryu_apps.core.messages import Action, HostPair
from ryu_apps.core.steering import Steering
from ryu_apps.core.steps import Step
from ryu_apps.core.world import World


class Executor:
    def __init__(self, world: World, channels: Channels, steering: Steering) -> None:
        self.world, self._channels, self._steering = world, channels, steering
        self._serial_queue: list[tuple[Priority, int, _Task]] = []
        self.serial_task: _Task | None = None
        self._tickets = count()

    def begin(
        self,
        flow: Flow,
        pair: HostPair,
        steps: list[Step[Action]],
        priority: Callable[[Step[Action]], Priority],
        serial: bool,
    ) -> None:
        move = flow.move = Move(len(steps))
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
            task.flow.ingress.add(task.step.uav)
            self._steering.steer(task.pair, task.step.uav, task.finish)

    def flush(self) -> None:
        self._channels.flush()
        while self._serial_queue and self.serial_task is None:
            self.serial_task = heapq.heappop(self._serial_queue)[2]
            self._dispatch(self.serial_task)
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
            self._leave_lane()
            return None
        self._move.in_flight += 1
        step = self.step
        # A modify adds nothing where no rule is, and an insert replaces what is there.
        unsure = step.kind == "modify" and self.flow.rules.get(step.uav) is UNKNOWN
        return "insert" if unsure else step.kind, self.pair, step.action

    def _leave_lane(self) -> None:
        if self._executor.serial_task is self:
            self._executor.serial_task = None

    def finish(self, outcome: Outcome, detail: str = "") -> None:
        world, flow, step = self._executor.world, self.flow, self.step
        self._leave_lane()
        if outcome == "unsent" and self._move.aborted:
            return
        if step.kind == "steer":
            if outcome == "done":
                flow.ingress = flow.ingress & {step.uav} if not self._move.aborted else flow.ingress
        elif outcome in ("done", "unknown"):
            world.flows.set_rule(flow, step.uav, step.action if outcome == "done" else UNKNOWN)
        if outcome != "done":
            self._fail(outcome, detail)
        if outcome == "unsent":
            return
        if step.kind == "insert":
            self._take_effect()
        else:
            world.after(world.settings.drain_s, self._take_effect)

    def _fail(self, outcome: Outcome, detail: str) -> None:
        world, flow = self._executor.world, self.flow
        world.flows.disturb([flow])
        if outcome == "refused" or self.step.kind == "steer":
            flow.refused_by |= {self.step.uav}
            world.flows.troubles[flow] = Trouble(detail, world.now, final=True)

    def _take_effect(self) -> None:
        flows, flow, move = self._executor.world.flows, self.flow, self._move
        move.in_flight -= 1
        move.remaining -= 1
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
            flow.move = None
            flows.review([flow])
