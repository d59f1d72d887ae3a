"""The time as the core was last told it, and the timers that run on it."""

import heapq
from collections.abc import Callable
from functools import partial
from itertools import count


class Clock:
    def __init__(self, now: float) -> None:
        self.now = now
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._tickets = count(1)

    def advance_to(self, now: float) -> None:
        self.now = max(self.now, now)

    def moment(self) -> int:
        """A number that orders events, where two times may be equal."""
        return next(self._tickets)

    def sleep(self, delay_s: float) -> Callable[[Callable[[], None]], None]:
        """For a `Procedure` to yield."""
        return partial(self.after, delay_s) if delay_s > 0 else lambda resume: resume()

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
