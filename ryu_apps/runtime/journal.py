"""The log and the event stream: each notice goes to both."""

import logging
from collections import deque
from collections.abc import Callable
from time import monotonic, time
from typing import Any

import eventlet.event

from ryu_apps.core.state.outbox import Notice

KEPT_EVENTS = 2000
log = logging.getLogger("handover")


class Journal:
    def __init__(self) -> None:
        self._events: deque[dict[str, Any]] = deque(maxlen=KEPT_EVENTS)
        self.last_id = int(time() * 1e6)  # so that ids keep rising across a restart
        self._changed = eventlet.event.Event()
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, notice: Notice) -> None:
        self.last_id += 1
        event = {"event_id": self.last_id, "event": notice.kind, "time": time()}
        self._events.append(event | {"text": notice.text} | notice.data)
        self.wake()
        for listener in self.listeners:
            listener(notice)
        log.log(notice.level, "%s", notice.text)

    def since(self, event_id: int) -> list[dict[str, Any]]:
        count = min(max(self.last_id - event_id, 0), len(self._events))
        return [self._events[index] for index in range(-count, 0)]

    def wake(self) -> None:
        changed, self._changed = self._changed, eventlet.event.Event()
        changed.send()

    def wait_until(self, condition: Callable[[], object], timeout_s: float) -> None:
        deadline = monotonic() + timeout_s
        while not condition() and (left := deadline - monotonic()) > 0:
            self._changed.wait(left)
