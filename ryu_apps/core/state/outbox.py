"""All that a turn of the core gives out: messages for switches, plan jobs, news and figures."""

import logging
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.switch_messages import Disconnect, ToSwitch
from ryu_apps.planning.snapshot import Snapshot

QUIET_S = 60.0  # between repeats of one warning


@dataclass(slots=True)
class PlanJob:
    """To be answered by `PlanReady` with `make_plan(snapshot)`."""

    job: int
    snapshot: Snapshot


@dataclass(slots=True)
class Notice:
    """Something for the log and the event stream."""

    kind: str
    text: str
    data: dict[str, Any]
    level: int = logging.INFO


@dataclass(slots=True)
class Measure:
    name: Literal["barrier", "solve", "release", "energy"]
    value: float


Output = ToSwitch | Disconnect | PlanJob | Notice | Measure


class Outbox:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.counts: Counter[str] = Counter()
        self._outputs: list[Output] = []
        self._warned: dict[str, float] = {}

    def send(self, output: Output) -> None:
        self._outputs.append(output)

    def take(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def count(self, kind: str, number: int = 1) -> None:
        self.counts[kind] += number

    def tell(self, kind: str, text: str, level: int = logging.INFO, **data: object) -> None:
        self.send(Notice(kind, text, data, level))

    def warn(self, kind: str, text: str, **data: object) -> None:
        """Count a fault, and report it unless the same words went out a moment ago."""
        self.count(kind)
        now = self._clock.now
        self._warned = {said: until for said, until in self._warned.items() if until > now}
        if text not in self._warned and len(self._warned) < 100:
            self._warned[text] = now + QUIET_S
            self.tell(kind, text, logging.WARNING, **data)
