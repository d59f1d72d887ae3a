"""`uavctl study` repeats the paper's study."""

import re
from collections.abc import Collection
from itertools import product
from pathlib import Path

import click
from rich.console import Console
from rich.progress import track

from scheduler.solvers import DEFAULT_TIME_LIMIT_S
from topologies.generator import generate
from uavctl import options, output
from uavctl.monte_carlo import BASELINES, Summary, Trial, run_trials, summarise
from uavctl.own_solvers import Solver

SEEDS_APART = 1_000_000


def _numbers(_ctx: object, _param: object, text: str) -> list[int]:
    parts = [re.fullmatch(r"\s*(\d{1,6})(?:-(\d{1,6}))?\s*", part) for part in text.split(",")]
    ranges = [range(int(p[1]), int(p[2] or p[1]) + 1) if p else range(0) for p in parts]
    if not all(ranges):
        raise click.BadParameter("give whole numbers, such as 70,100 or 5-10")
    return sorted({number for numbers in ranges for number in numbers})


@click.command(context_settings={"show_default": True})
@click.option("--uavs", type=int, default=40)
@click.option("--flows", default="70,100", callback=_numbers)
@click.option(
    "--retire", default="5-10", callback=_numbers, help="How many UAVs leave: the paper's m."
)
@click.option(
    "--iterations",
    type=click.IntRange(1, SEEDS_APART),
    default=200,
    help="The number of meshes for each point.",
)
@options.side_m
@options.range_m
@click.option("--seed", type=click.IntRange(0), default=1)
@click.option(
    "--solver",
    "solvers",
    type=options.SOLVER,
    multiple=True,
    metavar="cpsat|FILE.py:NAME",
    help="Compare this solver too. Repeat this for several.",
)
@click.option(
    "--time-limit", type=options.POSITIVE, default=DEFAULT_TIME_LIMIT_S, metavar="SECONDS"
)
@click.option(
    "--ilp-sample",
    type=click.IntRange(0),
    default=2,
    help="How many of those meshes the paper's slow integer program also solves.",
)
@click.option("--ilp-time-limit", type=options.POSITIVE, default=12.0, metavar="SECONDS")
@click.option(
    "--jobs", type=click.IntRange(1), help="The number of processes.  [default: all cores]"
)
@click.option(
    "-o", "--output", "folder", type=click.Path(path_type=Path, file_okay=False), default="study"
)
@options.as_json
def study(
    uavs: int,
    flows: list[int],
    retire: list[int],
    iterations: int,
    side_m: float | None,
    range_m: float | None,
    seed: int,
    solvers: tuple[Solver, ...],
    time_limit: float,
    ilp_sample: int,
    ilp_time_limit: float,
    jobs: int | None,
    folder: Path,
    as_json: bool,
) -> None:
    """Run the paper's Monte Carlo study, and write CSV and two figures.

    In the results, m is the number of UAVs that leave. Program (1) is the paper's integer program,
    our solver `ilp`, and Algorithm 1 is its quick rule, our solver `heuristic`.

    Example: uavctl study --retire 5-10 --iterations 500 --range 60 -o study
    """
    from uavctl.figures.study import draw_energy, draw_time

    generate(uavs, flows[-1], retire[-1], side_m=side_m, range_m=range_m)  # fails here, if at all
    folder.mkdir(parents=True, exist_ok=True)
    ilp_sample = min(ilp_sample, iterations)
    others = {str(one): one for one in solvers if one not in (*BASELINES, "ilp")}
    more = tuple(others.values()), time_limit
    trials = [
        Trial(uavs, count, m, seed * SEEDS_APART + number, side_m, range_m, limit_s, *more)
        for limit_s, repeats in ((0.0, iterations), (ilp_time_limit, ilp_sample))
        for count, m, number in product(flows, retire, range(repeats))
    ]
    progress = track(
        run_trials(trials, jobs), "Planning", len(trials), console=Console(stderr=True)
    )
    rows = [row for done in progress for row in done]
    summary = summarise(rows)
    output.write_csv(folder / "runs.csv", rows)
    output.write_csv(folder / "summary.csv", summary)
    draw_energy(summary, folder / "energy.png")
    draw_time(summary, folder / "solver-time.png")
    if as_json:
        output.print_json({"folder": str(folder), "summary": summary})
        return
    _print_summary(summary)
    if others:
        _print_others(summary, others)
    ilp = [row for row in rows if row["solver"] == "ilp"]
    click.echo(
        f"Program (1) ran on {len(ilp)} problems, up to {ilp_sample} for each point, "
        f"and proved {sum(row['optimal'] for row in ilp)} within {ilp_time_limit:g} s.\n"
        f"Wrote runs.csv, summary.csv, energy.png and solver-time.png in {folder}"
    )


def _print_others(summary: list[Summary], names: Collection[str]) -> None:
    best = {(r["flows"], r["m"]): r["mean_energy_j"] for r in summary if r["solver"] == "auto"}
    rows = []
    for row in (row for row in summary if row["solver"] in names):
        point, energy_j = (row["flows"], row["m"]), row["mean_energy_j"]
        over = 100 * (energy_j / best[point] - 1) if best[point] else None
        rows.append([*point, row["solver"], energy_j, row["ci95_j"], over, row["median_solve_ms"]])
    output.print_table(["Flows", "m", "Solver", "J", "± 95%", "Over auto %", "ms"], rows)


def _print_summary(summary: list[Summary]) -> None:
    cells = {(row["flows"], row["m"], row["solver"]): row for row in summary}
    output.print_table(
        [
            "Flows",
            "m",
            "Random J",
            "Algorithm 1 J",
            "auto J",
            "± 95%",
            "Proved",
            "auto ms",
            "Program (1) ms",
        ],
        [
            [
                *(flows, m),
                *(
                    cells[flows, m, name]["mean_energy_j"]
                    for name in ("random", "heuristic", "auto")
                ),
                *(row["ci95_j"], f"{row['proved']}/{row['runs']}", row["median_solve_ms"]),
                ilp["median_solve_ms"] if (ilp := cells.get((flows, m, "ilp"))) else None,
            ]
            for (flows, m, solver), row in cells.items()
            if solver == "auto"
        ],
    )
