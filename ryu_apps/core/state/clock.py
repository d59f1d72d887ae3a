"""The time as the core was last told it, and the timers that run on it."""

import heapq
from collections.abc import Callable
from itertools import count


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._tickets = count()

    def advance_to(self, now: float) -> None:
        self.now = max(self.now, now)

    def after(self, delay_s: float, callback: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (self.now + delay_s, next(self._tickets), callback))

    def every(self, period_s: float, callback: Callable[[], None]) -> None:
        def repeat() -> None:
            self.after(period_s, repeat)
            callback()

        self.after(period_s, repeat)

    def run_timers(self) -> None:
        while self._timers and self._timers[0][0] <= self.now:
            heapq.heappop(self._timers)[2]()

    @property
    def next_timer(self) -> float:
        return self._timers[0][0]
