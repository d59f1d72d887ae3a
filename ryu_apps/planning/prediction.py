"""When each UAV will be released, with drains, round trips and queues counted."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from ryu_apps.planning.plan import Times
from ryu_apps.planning.steps import PHASE, Step
from topologies.scenario import RuleTimes

DEFAULT_DRAIN_MS = 30.0
DEFAULT_COUNTER_LAG_MS = 600.0  # Open vSwitch updates the counters of its rules every 500 ms
DEFAULT_QUIET_S = 2.0
DEFAULT_WINDOW = 8
PROOF_TRIPS = 5  # its first reading takes three, and its second two
Move = Sequence[Step[str]]
_NO_LIMIT = float("inf")


@dataclass(frozen=True)
class Timing:
    """The times that a prediction rests on."""

    step_ms: Mapping[str, float]  # by kind
    drain_ms: float = DEFAULT_DRAIN_MS
    window: int = DEFAULT_WINDOW
    round_trip_ms: float = 0.0
    slowness: Mapping[str, float] = field(default_factory=dict)  # of each switch, against `step_ms`
    proof_ms: float = DEFAULT_QUIET_S * 1000 + 2 * DEFAULT_COUNTER_LAG_MS

    def work_ms(self, step: Step[str]) -> float:
        """Return the time that a step takes its switch."""
        return self.step_ms[step.kind] * self.slowness.get(step.uav, 1.0)

    def settling_ms(self, step: Step[str]) -> float:
        """Return the time from a step's confirmation until it has effect."""
        return 0.0 if step.kind == "insert" else self.drain_ms

    def proved_ms(self, bypassed_ms: float) -> float:
        """Return the time at which a UAV has its proof, if its last flow has left it by then."""
        return bypassed_ms + self.proof_ms + PROOF_TRIPS * self.round_trip_ms


def step_times(rule_time_ms: RuleTimes) -> dict[str, float]:
    """Return the time of each kind of step."""
    return {**rule_time_ms.model_dump(), "steer": 0.0}


def batch_size(window: int) -> int:
    """Return half a window, so that a switch works on one batch while another is confirmed."""
    return max(window // 2, 1)


def paper_times(moves: Sequence[Move], leaving: Sequence[str], timing: Timing) -> Times:
    """Predict paper mode: all steps of one flow after another, each with its round trip."""
    rules_done = dict.fromkeys(leaving, 0.0)
    clock = 0.0
    for move in moves:
        clock += sum(timing.work_ms(step) + timing.round_trip_ms for step in move)
        rules_done.update((uav, clock) for uav in _freed_by(move) if uav in rules_done)
    drained = {uav: time + timing.drain_ms if time else 0.0 for uav, time in rules_done.items()}
    return Times(rules_done, {uav: timing.proved_ms(time) for uav, time in drained.items()})


def _freed_by(move: Move) -> list[str]:
    return [uav for step in move for uav in step.frees]


def _rules_done(
    moves: Sequence[Move], leaving: Sequence[str], confirmed: Mapping[Step[str], float]
) -> dict[str, float]:
    """Return when the last flow that crossed each UAV had its new rules."""
    rules_done = dict.fromkeys(leaving, 0.0)
    for move in moves:
        moved_at = max((confirmed[step] for step in move if step.kind != "delete"), default=0.0)
        for uav in rules_done.keys() & _freed_by(move):
            rules_done[uav] = max(rules_done[uav], moved_at)
    return rules_done


def serial_times(moves: Sequence[Move], leaving: Sequence[str], timing: Timing) -> Times:
    """Predict serial mode: one step at a time, and a release after a UAV's last delete.

    A UAV's rules are deleted once all its flows have left it, and it has its proof.
    """
    steps = [step for move in moves for step in sorted(move, key=lambda step: PHASE[step.kind])]
    followers, waiting = _dependencies(steps)
    crossing = Counter(uav for step in steps for uav in step.frees)
    deletes: defaultdict[str, list[int]] = defaultdict(list)
    for number, step in enumerate(steps):
        if step.kind == "delete":
            deletes[step.uav].append(number)
    ready = [n for n, step in enumerate(steps) if not waiting[n] and step.kind != "delete"]
    later: list[tuple[float, int]] = []  # steps that will be ready at that time
    released = dict.fromkeys(leaving, timing.proved_ms(0.0))
    clock = 0.0
    confirmed: dict[Step[str], float] = {}
    while ready or later:
        if later and (not ready or later[0][0] <= clock):
            ready_at, number = heapq.heappop(later)
            clock = max(clock, ready_at)
            heapq.heappush(ready, number)
            continue
        number = heapq.heappop(ready)
        step = steps[number]
        clock += timing.work_ms(step) + timing.round_trip_ms
        confirmed[step] = clock
        settled = clock + timing.settling_ms(step)
        for follower in followers[number]:
            waiting[follower] -= 1
            if not waiting[follower] and steps[follower].kind != "delete":
                heapq.heappush(later, (settled, follower))
        for uav in step.frees:
            crossing[uav] -= 1
            for delete in () if crossing[uav] else deletes[uav]:
                heapq.heappush(later, (timing.proved_ms(settled), delete))
        if step.kind == "delete" and step.uav in released:
            released[step.uav] = clock + 2 * timing.round_trip_ms  # it is read once more
    return Times(_rules_done(moves, leaving, confirmed), released)


def pipelined_times(moves: Sequence[Move], order: Sequence[str], timing: Timing) -> Times:
    """Predict pipelined mode: each switch works through its queue, in the UAVs' order."""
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
    confirmed: dict[Step[str], float] = {}
    events: list[tuple[float, int, str | None, list[int]]] = []  # a barrier reply, or a drain's end
    ticket = count()
    trip = timing.round_trip_ms
    size = batch_size(timing.window)

    def send(switch: str, now: float) -> None:
        queue = queues[switch]
        while queue and (room := min(size, timing.window - in_flight[switch])) > 0:
            batch = [heapq.heappop(queue) for _ in range(min(room, len(queue)))]
            in_flight[switch] += len(batch)
            work = sum([timing.work_ms(steps[number]) for number in batch])
            busy_until[switch] = max(busy_until[switch], now + trip / 2) + work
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
                confirmed[steps[number]] = now
                if steps[number].kind != "insert":
                    settled = now + timing.settling_ms(steps[number])
                    heapq.heappush(events, (settled, next(ticket), None, [number]))
            batch = [number for number in batch if steps[number].kind == "insert"]
        ready = []
        for number in batch:
            for uav in steps[number].frees:
                freed[uav] = now
            for follower in followers[number]:
                waiting[follower] -= 1
                if not waiting[follower]:
                    ready.append(follower)
        if ready:
            offer(ready, now)
        if switch is not None:
            send(switch, now)
    released = {uav: timing.proved_ms(freed[uav]) for uav in order}
    return Times(_rules_done(moves, order, confirmed), released)


def _dependencies(steps: Sequence[Step[str]]) -> tuple[list[list[int]], list[int]]:
    index = {step: number for number, step in enumerate(steps)}
    followers: list[list[int]] = [[] for _ in steps]
    for number, step in enumerate(steps):
        for earlier in step.after:
            followers[index[earlier]].append(number)
    return followers, [len(step.after) for step in steps]
