"""The state that all parts of the core share: mesh, flows, time, timers and the outbox."""

import heapq
import logging
from collections import Counter
from collections.abc import Callable
from itertools import count
from typing import Any

from ryu_apps.core.flows import FlowBook
from ryu_apps.core.mesh import Mesh, Uav, UavState
from ryu_apps.core.messages import Notice, Output
from ryu_apps.core.retirement import Retirement
from ryu_apps.core.settings import Settings
from topologies.scenario import Scenario

HURRY_S = 0.4  # about as long as a pipelined handover takes
QUIET_S = 60.0  # between repeats of one warning


class Refusal(Exception):
    """A request that changes nothing. `status` is its HTTP status."""

    def __init__(self, status: int, detail: str, **extra: Any) -> None:
        super().__init__(detail)
        self.status, self.extra = status, extra


class World:
    def __init__(self, settings: Settings, scenario: Scenario, now: float) -> None:
        self.settings, self.scenario, self.now = settings, scenario, now
        self.mesh, self.flows = Mesh(), FlowBook()
        self.retirements: dict[str, Retirement] = {}
        self.out: list[Output] = []
        self.counts: Counter[str] = Counter()
        self.unsaved: set[tuple[str, str]] = set()  # kind and key
        self.save_first = False  # the outbox holds news that a restart must not contradict
        self.recovering = False
        self.hurry_until = 0.0  # routine probes give way to a handover that has just begun
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._tickets = count()
        self._warned: dict[str, float] = {}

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

    def tell(self, kind: str, text: str, level: int = logging.INFO, **data: Any) -> None:
        self.out.append(Notice(kind, text, data, level))

    def warn(self, kind: str, text: str, **data: Any) -> None:
        """Count a fault, and report it unless the same words went out a moment ago."""
        self.counts[kind] += 1
        self._warned = {said: until for said, until in self._warned.items() if until > self.now}
        if text not in self._warned and len(self._warned) < 100:
            self._warned[text] = self.now + QUIET_S
            self.tell(kind, text, logging.WARNING, **data)

    def set_state(self, uav: Uav, state: UavState) -> None:
        uav.state = state
        self.mesh.touch()
        self.unsaved.add(("uav", uav.id))
        self.save_first = True
