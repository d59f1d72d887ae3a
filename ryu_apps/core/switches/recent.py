"""One measurement for all who need it at about the same time."""

from collections.abc import Callable, Coroutine
from typing import Any, Generic, NamedTuple, TypeVar

from ryu_apps.core.loop import Future, Loop

K = TypeVar("K")
T = TypeVar("T")
FRESH_S = 5.0


class _Start(NamedTuple):
    sequence: int
    at: float


class RecentResults(Generic[K, T]):
    """Shared results. One that is false has failed, and the next caller measures anew."""

    def __init__(self, loop: Loop, measure: Callable[[K], Coroutine[Any, Any, T]]) -> None:
        self._loop = loop
        self._measure = measure
        self._latest: dict[K, tuple[_Start, Future[T]]] = {}

    def get(self, subject: K, since: int) -> Future[T]:
        """Return a measurement that began after that sequence number, and at most seconds ago."""
        loop = self._loop
        if subject in self._latest:
            start, result = self._latest[subject]
            has_failed = result.done and (result.has_error or not result.result())
            if start.sequence > since and loop.now - start.at < FRESH_S and not has_failed:
                return result
        self._latest[subject] = (
            _Start(loop.next_sequence(), loop.now),
            loop.spawn(self._measure(subject)),
        )
        return self._latest[subject][1]

    def forget_old(self) -> None:
        """Forget the measurements that are too old to be shared."""
        oldest = self._loop.now - FRESH_S
        self._latest = {key: one for key, one in self._latest.items() if one[0].at > oldest}
