"""Random fleets, and how near `uavctl fleet` comes to the bound on them."""

import random
from collections.abc import Iterator
from statistics import fmean
from time import perf_counter

from scheduler.fleet.problem import FleetProblem
from scheduler.fleet.timetable import timetable
from uavctl.output import print_table


def random_fleets(count: int, sizes: tuple[int, int] = (10, 40)) -> Iterator[FleetProblem]:
    """30 minutes of flight. The mean trip is 1 to 6 minutes, and each lies within half of that."""
    draw = random.Random(1)
    for _ in range(count):
        mean_s = draw.uniform(60, 360)
        trips_s = {f"p{n}": mean_s * draw.uniform(0.5, 1.5) for n in range(draw.randint(*sizes))}
        yield FleetProblem(trips_s, 1800, draw.choice([30, 180, 600]))


def main() -> None:
    rows = []
    for count, sizes in ((300, (10, 40)), (20, (100, 100))):
        ratios = []
        times_ms = []
        for problem in random_fleets(count, sizes):
            began = perf_counter()
            result = timetable(problem, 4 * 3600)
            times_ms.append((perf_counter() - began) * 1000)
            ratios.append(result.uavs_needed / result.lower_bound)
        posts = "{} to {}".format(*sizes)
        rows.append(
            [
                posts,
                count,
                ratios.count(1),
                f"{fmean(ratios):.3f}",
                f"{max(ratios):.3f}",
                max(times_ms),
            ]
        )
    print_table(["Posts", "Fleets", "At the bound", "Mean / bound", "Worst", "Worst ms"], rows)


if __name__ == "__main__":
    main()
