"""The launch planner beside the best battery threshold: the airframes that each needs."""

import heapq
import random
from itertools import count

import click

from scheduler.fleet.problem import FleetProblem
from scheduler.fleet.timetable import timetable
from tests.fakes.sky import SPREAD, Sky
from uavctl.output import print_table, say

REPLACEMENTS = 100
FLEETS = {  # in tenths of the real times
    "14 posts, trips of 2 min": FleetProblem({f"p{n}": 12 for n in range(14)}, 150, 12, 1.5),
    "8 posts, trips of 1 to 4.5 min": FleetProblem(
        {f"p{n}": 6 + 3 * n for n in range(8)}, 150, 18, 1.5
    ),
    "6 posts, 20 min of charging": FleetProblem({f"p{n}": 12 for n in range(6)}, 150, 120, 1.5),
}


def threshold_holds(problem: FleetProblem, spares: int, left: float, seed: int) -> bool:
    """A relief is launched once a UAV has this share of its charge above the reserve left.

    It is kinder than a real controller: readings are exact, and a handover takes no time.
    """
    draw = random.Random(seed)
    ready = [0.0] * spares

    def flight(post: str, launch_s: float) -> tuple[float, float, str]:
        endurance_s = problem.endurance_s * draw.uniform(1 - SPREAD, 1 + SPREAD)
        due_s = launch_s + max((1 - left) * endurance_s, problem.trips_s[post])
        return due_s, launch_s + endurance_s, post

    flying = sorted(flight(post, -trip_s) for post, trip_s in problem.trips_s.items())
    for _ in range(REPLACEMENTS):
        due_s, empty_s, post = heapq.heappop(flying)
        launch_s = max(due_s, heapq.heappop(ready))
        lands_s = launch_s + 2 * problem.trips_s[post] + problem.overlap_s
        if lands_s > empty_s:
            return False
        heapq.heappush(ready, lands_s + problem.turnaround_s)
        heapq.heappush(flying, flight(post, launch_s))
    return True


def planner_holds(problem: FleetProblem, spares: int, seed: int) -> bool:
    """The real core on a fake network, which fails on any packet lost to a handover."""
    sky = Sky(problem, spares, seed)
    sky.fly(until=lambda: sky.replacements >= REPLACEMENTS or not sky.is_sound)
    say(f"{spares} spares, seed {seed}: {sky.replacements} replacements, lowest {sky.lowest:.0f}%")
    return bool(sky.is_sound)


@click.command(context_settings={"show_default": True})
@click.option("--seeds", default=2)
def main(seeds: int) -> None:
    """No post unmanned and no battery under its reserve, in 100 replacements with each seed."""
    rows = []
    for name, problem in FLEETS.items():
        posts = len(problem.trips_s)
        least = timetable(problem, 1).uavs_needed
        planner = next(
            spares
            for spares in count(least - posts)
            if all(planner_holds(problem, spares, seed) for seed in range(seeds))
        )
        threshold, percent = next(
            (spares, percent)
            for spares in count(least - posts)
            for percent in range(1, 100)
            if all(threshold_holds(problem, spares, percent / 100, seed) for seed in range(seeds))
        )
        latest = next(
            spares
            for spares in count(least - posts)
            if all(
                threshold_holds(problem, spares, _just_enough(problem), seed)
                for seed in range(seeds)
            )
        )
        rows.append([name, least, posts + planner, posts + threshold, percent, posts + latest])
    headers = [
        "Fleet",
        "Known endurance",
        "Planner",
        "Best threshold",
        "At % left",
        "Lowest safe threshold",
    ]
    print_table(headers, rows)


def _just_enough(problem: FleetProblem) -> float:
    trips_s = 2 * max(problem.trips_s.values()) + problem.overlap_s
    return trips_s / (problem.endurance_s * (1 - float(SPREAD)))


if __name__ == "__main__":
    main()
