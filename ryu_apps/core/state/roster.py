"""Where each airframe of the fleet is in its round from the base to a post and back."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from ryu_apps.core.state.unsaved import Unsaved

Duty = Literal["ready", "out", "on_station", "home", "missing"]
Phase = Literal[
    "ready", "called", "flying_out", "on_station", "flying_home", "turnaround", "missing"
]


@dataclass(frozen=True)
class Airframe:
    duty: Duty
    post: str | None = None
    launched_at: float = 0.0
    arrived_at: float | None = None
    reserve_at: float | None = None  # as last forecast from its readings
    lands_at: float = 0.0
    ready_at: float = 0.0
    was_away: bool = True  # since its release, so it is not still hovering on a flat battery

    def phase(self, now: float) -> Phase:
        if self.duty == "out":
            is_called = now < self.launched_at
            return "on_station" if self.arrived_at else "called" if is_called else "flying_out"
        if self.duty == "home":
            if now < self.lands_at or not self.was_away:
                return "flying_home"
            return "turnaround" if now < self.ready_at else "ready"
        return self.duty


class Roster:
    """The owner of every `Airframe`."""

    def __init__(self, unsaved: Unsaved) -> None:
        self._unsaved = unsaved
        self.airframes: dict[str, Airframe] = {}

    def put(self, name: str, airframe: Airframe) -> None:
        self.airframes[name] = airframe
        self._unsaved.note("airframe", name, pressing=True)

    def change(self, name: str, **fields: Any) -> None:
        self.put(name, replace(self.airframes[name], **fields))

    def by_post(self, duty: Duty) -> dict[str, str]:
        return {
            one.post: name for name, one in self.airframes.items() if one.post and one.duty == duty
        }
