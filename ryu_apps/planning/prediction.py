"""When each UAV will be released, with drains, round trips and the switches' queues counted."""

import heapq
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from ryu_apps.planning.steps import PHASE, Step
from topologies.scenario import RuleTimes

DEFAULT_DRAIN_MS = 30.0
GLANCE_MS = 20.0  # the least time for which a UAV must be seen to pass nothing on
VOLLEY_GAP_TRIPS = 0.25  # between the markers of one way, where they do not wait for each other
DEFAULT_WINDOW = 8
MESSAGES_A_STEP = 3  # its rule, a marker on its new link, and its share of barriers and counts
Move = Sequence[Step[str]]
_NO_LIMIT = float("inf")


@dataclass(frozen=True)
class Timing:
    step_ms: Mapping[str, float]  # by kind
    drain_ms: float = DEFAULT_DRAIN_MS
    window: int = DEFAULT_WINDOW
    round_trip_ms: float = 0.0
    slowness: Mapping[str, float] = field(default_factory=dict)  # of each switch, against `step_ms`
    message_ms: float = 0.0  # of the controller's processor, for one message and its answer
    uses_volleys: bool = False

    def work_ms(self, step: Step[str]) -> float:
        return self.step_ms[step.kind] * self.slowness.get(step.uav, 1.0)

    def settling_ms(self, step: Step[str]) -> float:
        """From its confirmation: the drain, and a marker on each leg of the way that it leaves."""
        trips = 1 + len(step.frees) * (VOLLEY_GAP_TRIPS if self.uses_volleys else 1)
        return 0.0 if step.kind == "insert" else self.drain_ms + trips * self.round_trip_ms

    def release_ms(self, freed_ms: float) -> float:
        """A UAV that no flow had to leave gets its glance in full; others get it in the drain."""
        return max(freed_ms, 2 * self.round_trip_ms + GLANCE_MS) + self.round_trip_ms

    def release_after_sweep_ms(self, swept_ms: float) -> float:
        """Beside a volley the whole glance runs ahead, and outlasts it only on a slow channel."""
        if not (self.uses_volleys and swept_ms):
            return self.release_ms(swept_ms)
        overhang_ms = GLANCE_MS + (1 - VOLLEY_GAP_TRIPS) * self.round_trip_ms - self.drain_ms
        return swept_ms + max(overhang_ms, 0.0)


@dataclass
class _Processor:
    """The controller's, on which messages to all switches take turns."""

    message_ms: float
    busy_until: float = 0.0

    def done_at(self, now: float, messages: int) -> float:
        self.busy_until = max(self.busy_until, now) + messages * self.message_ms
        return self.busy_until


def step_times(rule_time_ms: RuleTimes) -> dict[str, float]:
    return {**rule_time_ms.model_dump(), "steer": 0.0}


def batch_size(window: int) -> int:
    """Half a window, so that the switch works on one batch while the other's barrier travels."""
    return max(window // 2, 1)


def serial_releases(
    moves: Sequence[Move], leaving: Sequence[str], timing: Timing
) -> dict[str, float]:
    """One step at a time in plan order. A UAV goes after the last delete on it."""
    steps = [step for move in moves for step in sorted(move, key=lambda step: PHASE[step.kind])]
    followers, waiting = _dependencies(steps)
    ready = [number for number, blockers in enumerate(waiting) if not blockers]
    draining: list[tuple[float, int]] = []
    cleared, clock = dict.fromkeys(leaving, 0.0), 0.0
    while ready or draining:
        if draining and (not ready or draining[0][0] <= clock):
            settled, number = heapq.heappop(draining)
            clock = max(clock, settled)
            for follower in followers[number]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    heapq.heappush(ready, follower)
            continue
        number = heapq.heappop(ready)
        step = steps[number]
        clock += timing.work_ms(step) + timing.round_trip_ms
        if followers[number]:
            heapq.heappush(draining, (clock + timing.settling_ms(step), number))
        if step.uav in cleared:
            cleared[step.uav] = clock
    return {uav: timing.release_ms(time) for uav, time in cleared.items()}


def pipelined_releases(
    moves: Sequence[Move], order: Sequence[str], timing: Timing
) -> dict[str, float]:
    """Every switch works through its own queue, in the order of the UAVs that the steps serve."""
    rank = {uav: number for number, uav in enumerate(order)}
    steps = sorted(
        (step for move in moves for step in move if step.kind != "delete"),
        key=lambda step: min([rank.get(uav, _NO_LIMIT) for uav in step.serves], default=_NO_LIMIT),
    )
    followers, waiting = _dependencies(steps)
    queues: defaultdict[str, list[int]] = defaultdict(list)
    in_flight: defaultdict[str, int] = defaultdict(int)
    busy_until: defaultdict[str, float] = defaultdict(float)
    freed = dict.fromkeys(order, 0.0)
    turned_at: defaultdict[str, set[str]] = defaultdict(set)
    events: list[tuple[float, int, str | None, list[int]]] = []  # a barrier reply, or a drain's end
    ticket, trip, size = count(), timing.round_trip_ms, batch_size(timing.window)

    processor = _Processor(timing.message_ms)

    def send(switch: str, now: float) -> None:
        queue = queues[switch]
        while queue and (room := min(size, timing.window - in_flight[switch])) > 0:
            batch = [heapq.heappop(queue) for _ in range(min(room, len(queue)))]
            in_flight[switch] += len(batch)
            work = sum([timing.work_ms(steps[number]) for number in batch])
            sent_at = processor.done_at(now, MESSAGES_A_STEP * len(batch))
            busy_until[switch] = max(busy_until[switch], sent_at + trip / 2) + work
            heapq.heappush(events, (busy_until[switch] + trip / 2, next(ticket), switch, batch))

    def offer(numbers: list[int], now: float) -> None:
        for number in numbers:
            heapq.heappush(queues[steps[number].uav], number)
        for switch in dict.fromkeys(steps[number].uav for number in numbers):
            send(switch, now)

    offer([number for number, blockers in enumerate(waiting) if not blockers], 0.0)
    while events:
        now, _, switch, batch = heapq.heappop(events)
        if switch is not None:
            in_flight[switch] -= len(batch)
            for number in batch:
                if steps[number].kind != "insert":
                    settled = now + timing.settling_ms(steps[number])
                    heapq.heappush(events, (settled, next(ticket), None, [number]))
            batch = [number for number in batch if steps[number].kind == "insert"]
        ready = []
        for number in batch:
            for uav in steps[number].frees:
                # Its flows share their markers, which wait behind the work of their switches.
                turned_at[uav].add(steps[number].uav)
                queued_until = max(busy_until[switch] for switch in turned_at[uav])
                freed[uav] = max(processor.done_at(now, 1), queued_until)
            for follower in followers[number]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    ready.append(follower)
        if ready:
            offer(ready, now)
        if switch is not None:
            send(switch, now)
    return {uav: timing.release_after_sweep_ms(freed[uav]) for uav in order}


def _dependencies(steps: Sequence[Step[str]]) -> tuple[list[list[int]], list[int]]:
    index = {step: number for number, step in enumerate(steps)}
    followers: list[list[int]] = [[] for _ in steps]
    for number, step in enumerate(steps):
        for earlier in step.after:
            followers[index[earlier]].append(number)
    return followers, [len(step.after) for step in steps]
