"""Schedules that repeat for ever.

A `Rota` relieves each of its posts once in a period. Lay their absences end to end, and wind that
line round a circle as long as the period: no moment is covered more often than the line has turns,
so that many spares are enough. The search looks for the rotas with the fewest spares in all.
"""

from collections.abc import Iterator
from typing import NamedTuple

from scheduler.fleet.problem import TOLERANCE, FleetProblem, Relief, round_up

EFFORT = 1_500_000  # posts looked at, about
MOST_SIZES = 24  # numbers of spares tried for one rota
WIDEST = 12


class Rota(NamedTuple):
    """Posts that share spares, and are each relieved once in a period."""

    posts: tuple[str, ...]
    period_s: float
    spares: int


class _Partial(NamedTuple):
    demand: float  # of the posts that are left
    left: tuple[str, ...]
    rotas: tuple[Rota, ...]


def spares_of(rotas: tuple[Rota, ...]) -> int:
    """Return the spares that these rotas need together."""
    return sum(rota.spares for rota in rotas)


def best_rotas(problem: FleetProblem, effort: float = 1.0) -> tuple[Rota, ...]:
    """Search for the rotas with the fewest spares, keeping the best ways for each number."""
    posts = tuple(sorted(problem.trips_s, key=problem.stint_s))
    absences = {post: problem.absence_s(post) for post in posts}
    demands = {post: problem.demand(post) for post in posts}
    least = problem.lower_bound - len(posts)
    # Each step places a post at least, so where spares outnumber posts most counts never occur.
    work = max(len(posts) * min(least + 1, 4 * len(posts)) * MOST_SIZES / 2, 1)
    width = min(max(int(effort * EFFORT / work), 1), WIDEST)
    stride = max(int(work / (effort * EFFORT)), 1)

    def whole(left: tuple[str, ...]) -> Rota:
        period_s = problem.stint_s(left[0])
        return Rota(left, period_s, round_up(sum(map(absences.__getitem__, left)) / period_s))

    def fillings(left: tuple[str, ...]) -> Iterator[tuple[Rota, tuple[str, ...]]]:
        """Yield rotas whose period is the shortest stint. Posts join as long as they fit."""
        period_s = problem.stint_s(left[0])
        first = round_up(demands[left[0]])
        most = whole(left).spares
        step = stride * max(first // 4, 1)
        for spares in range(first, most, step)[:MOST_SIZES]:
            room_s = (spares + TOLERANCE) * period_s
            taken = list[str]()
            rest = list[str]()
            for post in left:
                fits = absences[post] <= room_s or not taken
                (taken if fits else rest).append(post)
                room_s -= absences[post] * fits
            if rest:
                yield whole(tuple(taken)), tuple(rest)

    best: tuple[Rota, ...] = (whole(posts),) if posts else ()
    beams = {0: {posts: _Partial(sum(demands.values()), posts, ())}} if posts else {}
    steps = effort * EFFORT * 2
    while beams and spares_of(best) > least and steps > 0:
        spent = min(beams)
        for partial in sorted(beams.pop(spent).values())[:width]:
            if spent + round_up(partial.demand - 1e-9) >= spares_of(best):
                break
            best = min(best, (*partial.rotas, whole(partial.left)), key=spares_of)
            for rota, rest in fillings(partial.left):
                steps -= len(partial.left)
                demand = partial.demand - sum(map(demands.__getitem__, rota.posts))
                beam = beams.setdefault(spent + rota.spares, {})
                beam.setdefault(rest, _Partial(demand, rest, (*partial.rotas, rota)))
    return min(best, _in_runs(problem, posts), key=spares_of)


def _in_runs(problem: FleetProblem, posts: tuple[str, ...]) -> tuple[Rota, ...]:
    """Group posts of like stint. That is the result where the search must end early."""
    size = max(int(len(posts) ** 0.5), 1)
    runs = (posts[start : start + size] for start in range(0, len(posts), size))
    return tuple(
        Rota(run, period_s, round_up(sum(map(problem.absence_s, run)) / period_s))
        for run in runs
        if (period_s := problem.stint_s(run[0]))
    )


def reliefs_of(problem: FleetProblem, rota: Rota, until_s: float) -> Iterator[Relief]:
    """Return the reliefs that arrive before that time, and one more for each post."""
    absences = [problem.absence_s(post) for post in rota.posts]
    pause_s = max(rota.spares * rota.period_s - sum(absences), 0.0) / len(absences)
    start_s = -problem.trips_s[rota.posts[0]]
    for post, absence_s in zip(rota.posts, absences, strict=True):
        trip_s = problem.trips_s[post]
        first_s = (start_s + trip_s) % rota.period_s
        first_s += rota.period_s * (first_s < rota.period_s * TOLERANCE)
        for number in range(max(round_up((until_s - first_s) / rota.period_s), 0) + 1):
            yield Relief(post, first_s + number * rota.period_s - trip_s)
        start_s += absence_s + pause_s
