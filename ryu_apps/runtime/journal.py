"""The journal writes each notice to the log and to the event stream."""

import logging
from collections import deque
from collections.abc import Callable
from time import monotonic, time
from typing import Any

import eventlet.event

from ryu_apps.core.model.outbox import Notice

KEPT_EVENTS = 2000
log = logging.getLogger("handover")


class Journal:
    """This keeps the latest events, and wakes the clients that wait for one."""

    def __init__(self) -> None:
        self._events: deque[dict[str, Any]] = deque(maxlen=KEPT_EVENTS)
        self.last_id = int(time() * 1e6)  # so that ids keep rising across a restart
        self._changed = eventlet.event.Event()
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, notice: Notice) -> None:
        """Log a notice, and make it an event. A traceback goes to the log alone."""
        self.last_id += 1
        event = {"event_id": self.last_id, "event": notice.kind, "time": time()}
        data = dict(notice.data)
        lines = [notice.text, data.pop("traceback")] if "traceback" in data else [notice.text]
        log.log(notice.level, "%s", "\n".join(lines))
        self._events.append(event | {"text": notice.text} | data)
        self.wake()
        for listener in self.listeners:
            listener(notice)

    def since(self, event_id: int) -> list[dict[str, Any]]:
        """Return the events after this one, as far as they are kept."""
        count = min(max(self.last_id - event_id, 0), len(self._events))
        return [self._events[index] for index in range(-count, 0)]

    def wake(self) -> None:
        """Have those who wait test their conditions again."""
        changed, self._changed = self._changed, eventlet.event.Event()
        changed.send()

    def wait_until(self, condition: Callable[[], object], timeout_s: float) -> None:
        """Block this green thread until a condition holds, or the time is up."""
        deadline = monotonic() + timeout_s
        while not condition() and (left := deadline - monotonic()) > 0:
            self._changed.wait(left)
