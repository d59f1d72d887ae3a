"""A fleet's size and its sorties."""

import heapq
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from scheduler.fleet.ahead import POLICIES, Situation, simulate
from scheduler.fleet.problem import FleetProblem, Relief
from scheduler.fleet.rotation import Rota, best_rotas, reliefs_of, spares_of
from scheduler.problem import ProblemError

MOST_SORTIES = 200_000
BISECTIONS = 16
LONGEST_LASTING = 50  # endurances, for which a fleet that is too small is followed
_SAME_S = 1e-7


class Sortie(NamedTuple):
    airframe: str
    post: str
    launch_s: float
    on_station_s: float
    leaves_s: float
    lands_s: float


@dataclass(frozen=True)
class Timetable:
    uavs_needed: int
    lower_bound: int
    uavs: int
    slack_s: float | None  # of endurance, that every sortie has left; None if the fleet runs out
    lasts_s: float | None  # None: for ever
    sorties: list[Sortie]


def timetable(problem: FleetProblem, until_s: float, uavs: int | None = None) -> Timetable:
    """Return sorties that man every post until that time, or as long as the airframes can."""
    _check_size(problem, until_s)
    posts = len(problem.trips_s)
    rotas = best_rotas(problem)
    needed = posts + spares_of(rotas)
    if uavs is not None and uavs < needed:
        lasts_s, reliefs = _longest(problem, uavs - posts, until_s)
        sorties = _sorties(problem, reliefs, min(until_s, lasts_s)) if uavs >= posts else []
        return Timetable(needed, problem.lower_bound, uavs, None, lasts_s, sorties)
    slack_s = 0.0
    if uavs is not None:
        slack_s, rotas = _most_slack(problem, uavs - posts, rotas, until_s)
    reliefs = [relief for rota in rotas for relief in reliefs_of(problem, rota, until_s)]
    sorties = _sorties(problem, reliefs, until_s)
    return Timetable(needed, problem.lower_bound, uavs or needed, slack_s, None, sorties)


def _count(problem: FleetProblem, until_s: float) -> float:
    return len(problem.trips_s) * until_s / min(map(problem.stint_s, problem.trips_s))


def _check_size(problem: FleetProblem, until_s: float) -> None:
    if not problem.trips_s:
        raise ProblemError("there are no posts")
    if _count(problem, until_s) > MOST_SORTIES:
        raise ProblemError(f"the timetable could exceed {MOST_SORTIES:,} sorties; give fewer hours")


def _most_slack(
    problem: FleetProblem, spares: int, rotas: tuple[Rota, ...], until_s: float
) -> tuple[float, tuple[Rota, ...]]:
    low_s = 0.0
    high_s = min(map(problem.stint_s, problem.trips_s))
    for _ in range(BISECTIONS):
        slack_s = (low_s + high_s) / 2
        tighter = replace(problem, endurance_s=problem.endurance_s - slack_s)
        may_do = tighter.lower_bound - len(problem.trips_s) <= spares
        found = (
            best_rotas(tighter, 1 / 8)
            if may_do and _count(tighter, until_s) <= MOST_SORTIES
            else ()
        )
        if found and spares_of(found) <= spares:
            low_s = slack_s
            rotas = found
        else:
            high_s = slack_s
    rotas = tuple(_quickened(problem, rota) for rota in rotas)
    return min(problem.stint_s(rota.posts[0]) - rota.period_s for rota in rotas), rotas


def _quickened(problem: FleetProblem, rota: Rota) -> Rota:
    """With no spare ever idle, unless that is much quicker than the bisection allowed."""
    period_s = sum(map(problem.absence_s, rota.posts)) / (rota.spares or math.inf)
    return rota._replace(period_s=min(max(period_s, rota.period_s / 2), rota.period_s))


def _longest(problem: FleetProblem, spares: int, until_s: float) -> tuple[float, list[Relief]]:
    if spares < 0:
        return 0.0, []
    trips = problem.trips_s
    far_s = min(
        LONGEST_LASTING * problem.endurance_s,
        until_s * MOST_SORTIES / 20 / _count(problem, until_s),
    )
    far_s = max(far_s, until_s)
    leave_by = {post: problem.endurance_s - 2 * trip_s for post, trip_s in trips.items()}
    start = Situation(
        -max(trips.values()),
        leave_by,
        [-math.inf] * spares,
        (),
        dict.fromkeys(trips, 0.0),
        -min(trips.values()),
    )
    options = []
    for policy in POLICIES:
        lasts_s = far_s
        kept = []
        ends = dict(leave_by)
        for relief in simulate(problem, start, policy, far_s):
            if relief.gap_s:
                break
            kept.append(relief)
            ends[relief.post] = relief.launch_s + problem.endurance_s - trips[relief.post]
        options.append((min(lasts_s, *ends.values()), kept))
    return max(options, key=lambda option: option[0])


def _sorties(problem: FleetProblem, reliefs: list[Relief], until_s: float) -> list[Sortie]:
    """Each takes the airframe that has been ready longest, and a new one only if there is none."""
    launches = {post: [-trip_s] for post, trip_s in problem.trips_s.items()}
    for relief in sorted(reliefs, key=lambda relief: relief.launch_s):
        launches[relief.post].append(relief.launch_s)
    flights = []
    for post, times in launches.items():
        trip_s = problem.trips_s[post]
        for launch_s, next_s in zip(times, [*times[1:], math.inf], strict=True):
            leaves_s = min(
                next_s + trip_s + problem.overlap_s, launch_s + problem.endurance_s - trip_s
            )
            if launch_s + trip_s < until_s or launch_s == times[0]:
                flights.append((launch_s, post, launch_s + trip_s, leaves_s, leaves_s + trip_s))
    ready: list[tuple[float, int]] = []
    sorties = []
    for launch_s, post, on_station_s, leaves_s, lands_s in sorted(flights):
        is_free = ready and ready[0][0] <= launch_s + _SAME_S
        number = heapq.heappop(ready)[1] if is_free else len(ready) + 1
        heapq.heappush(ready, (lands_s + problem.turnaround_s, number))
        sorties.append(Sortie(f"a{number}", post, launch_s + 0.0, on_station_s, leaves_s, lands_s))
    return sorties
