"""The journal writes each notice to the log, to the event stream and to the event file."""

import logging
from collections import deque
from collections.abc import Callable
from itertools import islice, takewhile
from pathlib import Path
from time import monotonic, time

import eventlet.event

from ryu_apps.core.descriptions import concerns
from ryu_apps.core.model.outbox import Notice
from ryu_apps.runtime.event_file import Event, EventFile

KEPT_EVENTS = 5000
log = logging.getLogger("handover")


class Journal:
    """The latest events, and the clients that wait for one."""

    def __init__(self, folder: Path | None) -> None:
        self._file = EventFile(folder) if folder else None
        self._events = deque(self._file.load() if self._file else (), KEPT_EVENTS)
        # Ids keep rising across a restart, even with no file.
        self.last_id: int = max(
            int(time() * 1e6), self._events[-1]["event_id"] if self._events else 0
        )
        self._changed = eventlet.event.Event()
        self.listeners: list[Callable[[Notice], None]] = []

    def add(self, notice: Notice) -> None:
        """Log a notice, and make it an event. A traceback goes to the log alone."""
        self.last_id += 1
        event: Event = {"event_id": self.last_id, "event": notice.kind, "time": time()}
        data = dict(notice.data)
        lines = [notice.text, data.pop("traceback")] if "traceback" in data else [notice.text]
        log.log(notice.level, "%s", "\n".join(lines))
        event |= {"level": logging.getLevelName(notice.level).lower(), "text": notice.text} | data
        self._events.append(event)
        if self._file:
            self._file.add(event, self._events, KEPT_EVENTS)
        self.wake()
        for listener in self.listeners:
            listener(notice)

    def since(
        self, event_id: int, about: str | None = None, limit: int | None = None
    ) -> list[Event]:
        """Return the last `limit` events after this one, as far as they are kept."""
        newer = takewhile(lambda event: event["event_id"] > event_id, reversed(self._events))
        wanted = (event for event in newer if about is None or concerns(event, about))
        return list(islice(wanted, limit))[::-1]

    def wake(self) -> None:
        """Have those who wait test their conditions again."""
        changed = self._changed
        self._changed = eventlet.event.Event()
        changed.send()

    def wait_until(self, condition: Callable[[], object], timeout_s: float) -> None:
        """Block this green thread until a condition holds, or the time is up."""
        deadline = monotonic() + timeout_s
        while not condition() and (left := deadline - monotonic()) > 0:
            self._changed.wait(left)
