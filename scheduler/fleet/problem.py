"""The fleet problem: posts, and airframes that take turns at them. Times are in seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from scheduler.problem import ProblemError

TOLERANCE = 1e-11


class Relief(NamedTuple):
    """One launch toward a post."""

    post: str
    launch_s: float
    gap_s: float = 0.0  # by which it is too late


@dataclass(frozen=True)
class FleetProblem:
    trips_s: Mapping[str, float]  # from the base to each post
    endurance_s: float
    turnaround_s: float = 0.0
    overlap_s: float = 0.0

    def __post_init__(self) -> None:
        for post, trip_s in self.trips_s.items():
            if self.stint_s(post) <= 0:
                raise ProblemError(
                    f"post {post!r} is {trip_s:,.0f} s from the base, so an endurance of "
                    f"{self.endurance_s:,g} s leaves no time there beyond the overlap"
                )

    def stint_s(self, post: str) -> float:
        """Return the longest time from one arrival at the post to the next."""
        return self.endurance_s - 2 * self.trips_s[post] - self.overlap_s

    def absence_s(self, post: str) -> float:
        """Return the time from a relief's launch until the relieved is ready again."""
        return 2 * self.trips_s[post] + self.overlap_s + self.turnaround_s

    def demand(self, post: str) -> float:
        """Return the spares that this post keeps busy, on average and at the least."""
        return self.absence_s(post) / self.stint_s(post)

    @property
    def lower_bound(self) -> int:
        """Return the number of airframes that no schedule can do without."""
        return len(self.trips_s) + round_up(math.fsum(map(self.demand, self.trips_s)))


def round_up(value: float) -> int:
    """Round up, but not for a rounding error."""
    return math.ceil(value - TOLERANCE)
