"""The core's event loop, and its one way to wait: `await` in a task.

It works like asyncio's, except that it has no clock and no sockets. The caller tells it the time,
so the same events always give the same messages. A task runs undisturbed until its next `await`.
"""

import heapq
import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, Generic, TypeVar

T = TypeVar("T")
ErrorHandler = Callable[[Exception, str, object], None]  # gets a task's error, name and subject


class ReportedError(Exception):
    """The error of a task that awaited another, whose own has been reported already."""


class Future(Generic[T]):
    """A result that will come later. Any number of tasks may await it."""

    def __init__(self) -> None:
        self.done = False
        self._error: Exception | None = None
        self._waiters: dict[Task[Any], None] = {}

    def set(self, value: T) -> None:
        """Give the future its result, unless it has one already."""
        if not self.done:
            self._value = value
            self._finish()

    def fail(self, error: Exception) -> None:
        """Raise this error in all who await the future, unless it has a result already."""
        if not self.done:
            self._error = error
            self._finish()

    @property
    def has_error(self) -> bool:
        """Say whether `result` would raise an error."""
        return self._error is not None

    def result(self) -> T:
        """Return the result of a future that is done, or raise its error."""
        if self._error:
            raise self._error
        return self._value

    def _finish(self) -> None:
        self.done = True
        for task in self._waiters:
            task._loop._ready.append(task)
        self._waiters.clear()

    def __await__(self) -> Generator[Any, None, T]:
        while not self.done:
            yield (self,)
        return self.result()


@types.coroutine
def first(*futures: Future[Any]) -> Generator[Any, None, None]:
    """Wait until any of these futures is done, and raise its error if it has one."""
    while not any(future.done for future in futures):
        yield futures
    for future in futures:
        if future.done:
            future.result()


class Task(Future[T]):
    """One running coroutine. Used in a `with` block, it is cancelled when the block ends."""

    def __init__(self, loop: "Loop", coroutine: Coroutine[Any, Any, T], subject: object) -> None:
        super().__init__()
        self._loop = loop
        self._coroutine = coroutine
        self._subject = subject
        self._is_running = self._is_cancelled = False

    def cancel(self) -> None:
        """Stop the task at its present `await`. A task that is cancelled never gets a result."""
        self._is_cancelled = True
        if not self._is_running:
            self._coroutine.close()

    def _resume(self) -> None:
        if self.done or self._is_cancelled:
            return
        self._is_running = True
        try:
            for future in self._coroutine.send(None):
                future._waiters[self] = None
        except StopIteration as stop:
            self.set(stop.value)
        except Exception as error:
            self.fail(ReportedError(str(error)))
            self._loop._on_error(
                error, getattr(self._coroutine, "__qualname__", "a task"), self._subject
            )
        self._is_running = False
        if self._is_cancelled:
            self._coroutine.close()

    def __enter__(self) -> "Task[T]":
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()


class Loop:
    """The time and the tasks. An error ends only the task that raised it."""

    def __init__(self, now: float, on_error: ErrorHandler) -> None:
        self.unix_offset_s = 0.0  # from its steady time to the time of day, which may step
        self._now = now
        self._on_error = on_error
        self._ready: deque[Task[Any]] = deque()
        self._timers: list[tuple[float, int, Future[None]]] = []
        self._conditions: dict[Future[None], Callable[[], object]] = {}
        self._sequence = count(1)

    @property
    def now(self) -> float:
        """Return the time in seconds, as the loop was last told it."""
        return self._now

    def next_sequence(self) -> int:
        """Return a number that rises with each call. It orders events that have the same time."""
        return next(self._sequence)

    def spawn(self, coroutine: Coroutine[Any, Any, T], subject: object = None) -> Task[T]:
        """Start a task, and run it up to its first wait.

        The `subject` is the UAV, flow or retirement that an error in the task would put in doubt.
        """
        task = Task(self, coroutine, subject)
        task._resume()
        return task

    def sleep(self, delay_s: float) -> Future[None]:
        """Wait for this long. Even with no delay, the events that are queued already go first."""
        timer = Future[None]()
        heapq.heappush(self._timers, (self._now + delay_s, self.next_sequence(), timer))
        return timer

    async def sleep_until(self, time: float) -> None:
        """Wait for this time, or go on at once if it has come."""
        if time > self._now:
            await self.sleep(time - self._now)

    async def until(self, condition: Callable[[], object]) -> None:
        """Wait until no other task can run and the condition holds.

        The condition is tested after every event, so it must be quick and must change nothing.
        """
        future = Future[None]()
        self._conditions[future] = condition
        try:
            await future
        finally:
            del self._conditions[future]

    @contextmanager
    def containing(self, what: str, subject: object = None) -> Iterator[None]:
        """Report an error in a `with` block as if a task had raised it, and go on after it."""
        try:
            yield
        except Exception as error:
            self._on_error(error, what, subject)

    # The rest is for the controller, which drives the loop.

    def advance_to(self, now: float) -> None:
        """Set the time, which never goes back."""
        self._now = max(self._now, now)

    @property
    def next_timer(self) -> float:
        """Return the time at which `fire_timers` next has something to do."""
        return self._timers[0][0]

    def fire_timers(self) -> None:
        """End each sleep whose time has come."""
        while self._timers and self._timers[0][0] <= self._now:
            heapq.heappop(self._timers)[2].set(None)

    def run_ready(self) -> bool:
        """Run the tasks whose waits have ended, and say whether there were any."""
        had_any = bool(self._ready)
        while self._ready:
            self._ready.popleft()._resume()
        return had_any

    def run_conditions(self) -> bool:
        """Run the tasks whose conditions hold, and say whether there were any."""
        had_any = False
        for future, condition in list(self._conditions.items()):
            try:
                if future not in self._conditions or not condition():
                    continue
                future.set(None)
            except Exception as error:
                future.fail(error)
            had_any |= self.run_ready()
        return had_any
