"""The latest events, in a file of JSON lines, so that they survive a restart.

They are not in the database, for a full disk must keep neither of the two from the other's work.
"""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

FILE_NAME = "events.jsonl"
Event = dict[str, Any]
_FIELDS = {"event_id": int, "event": str, "time": float, "text": str, "level": str}


def _parse(line: bytes) -> Event | None:
    with suppress(ValueError, RecursionError):
        event = json.loads(line, parse_constant=int)  # which refuses NaN, as a browser would
        if isinstance(event, dict) and all(isinstance(event.get(k), t) for k, t in _FIELDS.items()):
            return event
    return None


class EventFile:
    """The file of events. A line that cannot be read or written is skipped."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self._appended: int | None = None  # None until the file is known to end with a whole line

    def load(self) -> list[Event]:
        """Return the events, oldest first."""
        events = []
        with suppress(OSError):
            events = list(filter(None, map(_parse, self._path.read_bytes().splitlines())))
        return sorted(events, key=lambda event: event["event_id"])

    def add(self, event: Event, kept: Collection[Event], most: int) -> None:
        """Append an event. After `most` of them, the file is written anew with those `kept`."""
        try:
            if self._appended is None or self._appended >= most:
                draft = self._path.with_suffix(".new")
                draft.write_text("".join(json.dumps(one) + "\n" for one in kept), encoding="ascii")
                draft.replace(self._path)
                self._appended = 0
            else:
                self._appended += 1
                with self._path.open("a", encoding="ascii") as file:
                    file.write(json.dumps(event) + "\n")
        except OSError:
            self._appended = max(self._appended or 0, most - 100)  # so it is soon written anew
