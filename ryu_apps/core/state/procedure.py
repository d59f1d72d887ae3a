"""Work that waits for several answers in turn, written top to bottom."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

T = TypeVar("T")
Wait = Callable[[Callable[..., None]], object]  # starts something, and calls back with its result
Script = Generator[Wait, Any, T]


class Procedure:
    """Runs a generator. Each `yield wait` pauses it, and gives the result of that wait."""

    def __init__(self, script: Script[None]) -> None:
        self._script, self._stopped = script, False
        self._resume()

    def stop(self) -> None:
        self._stopped = True

    def _resume(self, result: object = None) -> None:
        if not self._stopped:
            try:
                wait = self._script.send(result)
            except StopIteration:
                return
            wait(self._resume)
