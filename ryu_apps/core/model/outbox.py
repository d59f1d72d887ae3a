"""What the core has yet to give out: to its caller, and to the store."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.messages import Disconnect, ToSwitch
from ryu_apps.core.ownership import OwnedDict, owned
from ryu_apps.planning.snapshot import Snapshot

REPEAT_S = 60.0  # between repeats of one warning
MOST_WARNINGS = 100  # with different texts, in that time
Key = tuple[str, str]  # a kind of record, and a name
Kind = Literal["uav", "host", "flow", "retirement", "plan", "steps", "evidence", "airframe"]


@dataclass(slots=True)
class PlanJob:
    """A request to run `make_plan(snapshot)`, and to answer with `PlanReady`."""

    job: int
    snapshot: Snapshot


@dataclass(slots=True)
class Notice:
    """A notice goes to the log and to the event stream."""

    kind: str
    text: str
    data: dict[str, Any]
    level: int = logging.INFO


@dataclass(slots=True)
class Measure:
    """One sample for a metric."""

    name: Literal["barrier", "solve", "release", "energy", "rules_energy"]
    value: float


Output = ToSwitch | Disconnect | PlanJob | Notice | Measure


@owned
class Outbox:
    """The outputs that the controller has yet to take, and counts of what happened."""

    _loop: Loop
    counts: OwnedDict[str, int] = field(default_factory=Counter)
    _outputs: list[Output] = field(default_factory=list)
    _warned: dict[str, float] = field(default_factory=dict)
    # By kind and UAV: when, and in which words.
    latest_warnings: OwnedDict[tuple[str, object], tuple[float, str]] = field(default_factory=dict)

    def send(self, output: Output) -> None:
        """Add an output."""
        self._outputs.append(output)

    def take(self) -> list[Output]:
        """Return the outputs, and empty the outbox."""
        outputs = self._outputs
        self._outputs = []
        return outputs

    def count(self, kind: str, number: int = 1) -> None:
        """Add to one of the counters that the metrics show."""
        self.counts[kind] += number

    def notify(self, kind: str, text: str, level: int = logging.INFO, **data: object) -> None:
        """Raise an event, and log its text."""
        self.send(Notice(kind, text, data, level))

    def warn(self, kind: str, text: str, level: int = logging.WARNING, **data: object) -> None:
        """Count a fault, and report it unless the same words went out a moment ago."""
        self.count(kind)
        now = self._loop.now
        self.latest_warnings[kind, data.get("uav")] = now, text
        self._warned = {said: until for said, until in self._warned.items() if until > now}
        has_room = len(self._warned) < MOST_WARNINGS or level >= logging.ERROR
        if text not in self._warned and has_room:
            self._warned[text] = now + REPEAT_S
            self.notify(kind, text, level, **data)


@owned
class Unsaved:
    """The keys of the records that differ from the store, oldest first."""

    keys: OwnedDict[Key, None] = field(default_factory=dict)
    urgent: OwnedDict[Key, None] = field(default_factory=dict)

    def note(self, kind: Kind, key: str, urgent: bool = False) -> None:
        """Mark a record as changed. An urgent one is saved before the change is announced."""
        self.keys[kind, key] = None
        if urgent:
            self.urgent[kind, key] = None

    def forget(self, keys: Iterable[Key]) -> None:
        """Mark these records as saved."""
        for key in keys:
            self.keys.pop(key, None)
            self.urgent.pop(key, None)
