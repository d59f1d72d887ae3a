"""What solvers return."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

# With "stopped_early", the solver had time left, and could not use it or found that not worthwhile.
Ending = Literal["finished", "time_limit", "stopped_early"]


class Answer(NamedTuple):
    """One solver's order of flows, before `solve` prices it."""

    order: list[str]
    lower_bound_j: float | None = None
    optimal: bool = False


@dataclass(frozen=True)
class Release:
    uav: str
    time_ms: float


@dataclass(frozen=True)
class Schedule:
    """An order of flows and its cost in the serial model. `optimal` means proved."""

    solver: str
    order: tuple[str, ...]
    releases: tuple[Release, ...]
    energy_j: float
    lower_bound_j: float | None
    optimal: bool
    solve_ms: float
    ended: Ending = "finished"

    def to_dict(self) -> dict[str, Any]:
        """Return the schedule as plain data, for JSON."""
        releases = [asdict(release) for release in self.releases]
        return {**vars(self), "order": list(self.order), "releases": releases}
