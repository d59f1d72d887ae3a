"""`auto` against its targets, and against the paper's two methods."""

import resource
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import fmean, median
from time import perf_counter

import click

from benchmarks.highs import solve_on_highs
from benchmarks.problems import dense, from_mesh, nested
from scheduler import Problem, Schedule, solve
from uavctl.output import print_table

MESHES = [(5, 1, 50), (10, 1, 50), (20, 0.05, 50), (50, 1, 50), (100, 1, 50)]
MESHES += [(200, 2, 30), (1000, 5, 3)]
HEADERS = [
    "Problems",
    "m",
    "Limit s",
    "Proved",
    "Median ms",
    "Worst ms",
    "Worst gap",
    "Under Algorithm 1",
]


def _gap(schedule: Schedule) -> float:
    return 100 * (schedule.energy_j / (schedule.lower_bound_j or 0) - 1)


def _row(name: str, problems: list[Problem], limit_s: float) -> tuple[list[object], list[Schedule]]:
    results = [solve(problem, time_limit_s=limit_s) for problem in problems]
    paper = [solve(problem, "heuristic").energy_j for problem in problems]
    savings = [100 * (1 - r.energy_j / energy) for r, energy in zip(results, paper, strict=True)]
    times = [result.solve_ms for result in results]
    return [
        *(name, len(problems[0].uavs), f"{limit_s:g}"),
        f"{sum(result.optimal for result in results)}/{len(results)}",
        *(f"{median(times):,.2f}", max(times), f"{max(map(_gap, results)):.2f}%"),
        f"{fmean(savings):.1f}% (least {min(savings):.1f})",
    ], results


def meshes() -> None:
    rows = []
    wide = 0
    for m, limit_s, count in MESHES:
        row, results = _row("Mesh", [from_mesh(m, seed) for seed in range(count)], limit_s)
        rows.append(row)
        wide += sum(_gap(result) > 0.2 for result in results) if m == 100 else 0
    print_table(HEADERS, rows)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    click.echo(f"At m = 100, {wide} were not certified within 0.2%. Peak memory: {peak_mb:.0f} MB")


def others(count: int, long_s: float) -> None:
    rows = []
    for name, make, m in (
        ("Nested", nested, 70),
        ("Nested, equal power", partial(nested, equal=True), 70),
        ("Dense", dense, 25),
        ("Dense", dense, 70),
        ("Dense, equal power", partial(dense, equal=True), 70),
    ):
        problems = [make(m, seed) for seed in range(count)]
        row, results = _row(name, problems, 2)
        excess = [
            100 * (result.energy_j / solve(problem, time_limit_s=long_s).energy_j - 1)
            for problem, result in zip(problems, results, strict=True)
            if not result.optimal
        ]
        beaten = sum(value > 1e-7 for value in excess)
        rows.append([*row, f"{beaten}, by up to {max(excess):.3f}%" if beaten else "0"])
    print_table([*HEADERS, f"Beaten in {long_s:g} s"], rows)


def program_1(count: int) -> None:
    rows = []
    ratios = []
    for seed in range(count):
        problem = from_mesh(10, seed)
        ours = solve(problem)
        auto_ms = median(solve(problem).solve_ms for _ in range(5))
        energy_j, highs_ms = solve_on_highs(problem)
        cpsat = solve(problem, "ilp", time_limit_s=120)
        if max(abs(other / ours.energy_j - 1) for other in (energy_j, cpsat.energy_j)) > 1e-4:
            raise click.ClickException(f"the optima differ on seed {seed}")
        ratios.append(min(highs_ms, cpsat.solve_ms) / auto_ms)
        rows.append([seed, f"{auto_ms:.2f}", highs_ms, cpsat.solve_ms, round(ratios[-1])])
    print_table(["Seed, m = 10", "auto ms", "HiGHS ms", "CP-SAT ms", "Faster one / auto"], rows)
    click.echo(f"Median ratio: {median(ratios):,.0f}; least: {min(ratios):,.0f}")


def whole_process() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.yaml")
        path.write_text(
            "uavs: [{id: a, hover_power_w: 1}]\nflows: [{id: f, time_ms: 1, through: [a]}]"
        )
        times = []
        for _ in range(5):
            started = perf_counter()
            subprocess.run(
                [sys.executable, "-m", "uavctl", "solve", path], check=True, capture_output=True
            )
            times.append(perf_counter() - started)
    click.echo(f"`uavctl solve` as a whole process: median {median(times):.2f} s")


@click.command()
def main() -> None:
    """Meshes, problems that no mesh made, and program (1)."""
    solve(from_mesh(20, 0))  # loads OR-Tools
    meshes()
    others(10, 15)
    program_1(10)
    whole_process()


if __name__ == "__main__":
    main()
