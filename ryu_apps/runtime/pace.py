"""The processor time that the controller needs for a message, while it is changing rules."""

from collections.abc import Callable
from time import monotonic, process_time

WINDOW_S = 0.05
LEAST_RULES = 10  # in a window with fewer, routine work would be most of the time


class Pace:
    def __init__(self, report_ms: Callable[[float], None]) -> None:
        self._report_ms = report_ms
        self._began_at, self._used_s = monotonic(), process_time()
        self._messages = self._rules = 0

    def count(self, is_rule: bool) -> None:
        self._messages += 1
        self._rules += is_rule

    def end_turn(self) -> None:
        if monotonic() - self._began_at >= WINDOW_S:
            used_s = process_time()
            if self._rules >= LEAST_RULES:
                self._report_ms((used_s - self._used_s) * 1000 / self._messages)
            self._began_at, self._used_s = monotonic(), used_s
            self._messages = self._rules = 0
