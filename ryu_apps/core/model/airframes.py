"""Where each airframe of a fleet is, on its way from the base to a post and back."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ryu_apps.core.model.outbox import Unsaved
from ryu_apps.core.ownership import OwnedDict, owned

Duty = Literal["ready", "out", "on_station", "home", "missing"]
Phase = Literal[
    "ready", "called", "flying_out", "on_station", "flying_home", "turnaround", "missing"
]


@dataclass(frozen=True)
class Airframe:
    """One aircraft. Its `duty` is stored, and its `phase` follows from the time."""

    duty: Duty
    post: str | None = None
    launched_at: float = 0.0
    arrived_at: float | None = None
    reserve_at: float | None = None  # as last forecast from its readings
    lands_at: float = 0.0
    ready_at: float = 0.0
    was_away: bool = True  # since its release, so it is not still hovering on a flat battery

    def phase(self, now: float) -> Phase:
        """Return what the airframe is doing at this time."""
        if self.duty == "out":
            if self.arrived_at:
                return "on_station"
            return "called" if now < self.launched_at else "flying_out"
        if self.duty == "home":
            if now < self.lands_at or not self.was_away:
                return "flying_home"
            return "turnaround" if now < self.ready_at else "ready"
        return self.duty


@owned
class Airframes:
    """The owner of every `Airframe`."""

    _unsaved: Unsaved
    by_id: OwnedDict[str, Airframe] = field(default_factory=dict)

    def put(self, name: str, airframe: Airframe) -> None:
        """Add an airframe, or replace all that is known of it."""
        self.by_id[name] = airframe
        self._unsaved.note("airframe", name, urgent=True)

    def change(self, name: str, **fields: Any) -> None:
        """Change some fields of an airframe."""
        self.put(name, replace(self.by_id[name], **fields))

    def by_post(self, duty: Duty) -> dict[str, str]:
        """Return the airframes that have this duty, by their posts."""
        return {one.post: name for name, one in self.by_id.items() if one.post and one.duty == duty}
