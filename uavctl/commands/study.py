"""`uavctl study`, which repeats the paper's study."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import track

from scheduler.solvers import DEFAULT_TIME_LIMIT_S
from uavctl import options, output
from uavctl.differences import differences, write_differences
from uavctl.monte_carlo import BASELINES, Row, Trial, case_of, run_trials, summarise
from uavctl.own_solvers import Solver
from uavctl.sweep import Sweep

SEEDS_APART = 1_000_000


@click.command(context_settings={"show_default": True})
@click.option("--uavs", multiple=True, default=["40"], callback=options.whole_numbers, metavar="N")
@click.option(
    "--flows", multiple=True, default=["70,100"], callback=options.whole_numbers, metavar="N"
)
@click.option(
    "--retire",
    "m",
    multiple=True,
    default=["5-10"],
    callback=options.whole_numbers,
    metavar="N",
    help="How many UAVs leave: the paper's m.",
)
@options.ranges_m
@options.masses_kg
@options.switch_delays
@options.control_latencies
@click.option(
    "--iterations",
    type=click.IntRange(1, SEEDS_APART),
    default=200,
    help="The number of meshes for each point.",
)
@options.side_m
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
    iterations: int,
    side_m: float | None,
    seed: int,
    solvers: tuple[Solver, ...],
    time_limit: float,
    ilp_sample: int,
    ilp_time_limit: float,
    jobs: int | None,
    folder: Path,
    as_json: bool,
    switch_delay: Sequence[tuple[float, ...]],
    control_latency: Sequence[float],
    **swept: Sequence[Any],
) -> None:
    """Run the paper's Monte Carlo study, and write CSV and two figures.

    In the results, m is the number of UAVs that leave. Program (1) is the paper's integer program,
    our solver `ilp`, and Algorithm 1 is its quick rule, our solver `heuristic`.

    Each option from --uavs to --control-latency is swept if you give it several times. The rule
    times are the paper's by default, and each rule change takes the control latency on top.

    Example: uavctl study --retire 5-10 --iterations 500 --range 60 -o study
    """
    from uavctl.figures.study import draw_study

    sweep = Sweep(switch_delay_ms=switch_delay, control_latency_ms=control_latency, **swept)
    others = {str(one): one for one in solvers if one not in (*BASELINES, "ilp")}
    batches: list[tuple[tuple[Solver, ...], float, int]] = [
        ((*BASELINES, *others.values()), time_limit, iterations),
        (("ilp",), ilp_time_limit, min(ilp_sample, iterations)),
    ]
    trials = [
        Trial(sweep, point, seed * SEEDS_APART + number, side_m, its_solvers, limit_s)
        for its_solvers, limit_s, meshes in batches
        for point in sweep.points()
        for number in range(meshes)
    ]
    for trial in trials:
        if trial.seed == trials[0].seed:
            trial.scenario()  # a point that has no mesh fails here, before the long run
    folder.mkdir(parents=True, exist_ok=True)
    progress = track(
        run_trials(trials, jobs), "Planning", len(trials), console=Console(stderr=True)
    )
    rows = [row for done in progress for row in done]
    case = case_of(sweep)
    summary = summarise(rows, case)
    lines = differences(rows, str(solvers[0]) if solvers else "auto", case, ["energy_j"])
    output.write_csv(folder / "runs.csv", rows)
    output.write_csv(folder / "summary.csv", summary)
    write_differences(folder, lines, case, ["energy_j"])
    draw_study(summary, sweep.columns, folder)
    if as_json:
        output.print_json({"folder": str(folder), "summary": summary, "differences": lines})
        return
    _print_summary(summary, case)
    if others:
        _print_others(summary, case, others)
    _print_ilp([row for row in rows if row["solver"] == "ilp"], ilp_time_limit)
    click.echo(f"Wrote runs.csv, summary.csv, differences.csv and the figures in {folder}")


def _by_point(summary: list[Row], case: list[str]) -> dict[tuple[Any, ...], dict[str, Row]]:
    points: dict[tuple[Any, ...], dict[str, Row]] = {}
    for row in summary:
        points.setdefault(tuple(row[name] for name in case), {})[row["solver"]] = row
    return points


def _print_summary(summary: list[Row], case: list[str]) -> None:
    rows = []
    for point, solvers in _by_point(summary, case).items():
        energies = [solvers[name]["mean_energy_j"] for name in BASELINES]
        auto = solvers["auto"]
        ilp_ms = solvers.get("ilp", {}).get("median_solve_ms")
        proved = f"{auto['proved']}/{auto['runs']}"
        rows.append([*point, *energies, auto["ci95_j"], proved, auto["median_solve_ms"], ilp_ms])
    headers = ["Flows", *case[1:], "Random J", "Algorithm 1 J", "auto J", "± 95%", "Proved"]
    output.print_table([*headers, "auto ms", "Program (1) ms"], rows)


def _print_others(summary: list[Row], case: list[str], names: Collection[str]) -> None:
    rows = []
    for point, solvers in _by_point(summary, case).items():
        best_j = solvers["auto"]["mean_energy_j"]
        for row in (row for name, row in solvers.items() if name in names):
            energy_j = row["mean_energy_j"]
            over = 100 * (energy_j / best_j - 1) if best_j else None
            figures = energy_j, row["ci95_j"], over, row["median_solve_ms"]
            rows.append([*point, row["solver"], *figures])
    output.print_table(["Flows", *case[1:], "Solver", "J", "± 95%", "Over auto %", "ms"], rows)


def _print_ilp(rows: list[Row], time_limit_s: float) -> None:
    endings = Counter(row["ended"] for row in rows)
    click.echo(
        f"Program (1) ran on {len(rows)} problems. It proved {endings['finished']}, reached its "
        f"limit of {time_limit_s:g} s on {endings['time_limit']}, and stopped earlier with no "
        f"proof on {endings['stopped_early']}."
    )
