"""`uavctl experiment` compares scenarios, solvers and modes on the emulator."""

import os
import time
from dataclasses import asdict
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any, get_args

import click

from ryu_apps.planning.plan import Mode
from scheduler import ProblemError, SolverError
from topologies.emulation.machine import EmulationError, what_is_missing
from topologies.fields import InputError
from topologies.layout import EXAMPLE, Layout, load_layout
from uavctl import options, output
from uavctl.errors import JobFailed
from uavctl.experiments.design import Run, interleaved
from uavctl.experiments.folder import COUNTS, Folder, locked
from uavctl.experiments.summary import CASE, Summary, summarise
from uavctl.own_solvers import NamedSolver, Solver
from uavctl.testbed.trial import Setup, run_trial, why_failed, with_flows, with_leavers

PICTURES = {
    "energy": ("measured_energy_j", "Hover energy, J"),
    "release": ("last_release_ms", "Last release, ms"),
}
_NOT_RECORDED = ("UAV_API_TOKEN", "UAV_API_URL", "UAV_SCENARIO", "UAV_STATE_DIR")


@click.command()
@click.argument("scenarios", nargs=-1, type=options.FILE, metavar="[SCENARIO]...")
@click.option(
    "--runs", type=click.IntRange(1), default=5, show_default=True, help="The runs of each case."
)
@click.option(
    "--solver",
    "solvers",
    type=options.SOLVER,
    multiple=True,
    metavar=options.SOLVER_NAMES,
    help="Repeat this for several.  [default: auto]",
)
@click.option(
    "--mode",
    "modes",
    type=click.Choice(get_args(Mode)),
    multiple=True,
    help="Repeat this for both.  [default: pipelined]",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**30), default=1, show_default=True, help="The first run's."
)
@options.time_limit
@options.medium
@options.control
@options.switch_delay
@options.control_latency
@options.rate
@options.stage
@click.option(
    "-o",
    "--output",
    "path",
    type=click.Path(path_type=Path, file_okay=False),
    default="experiment",
    show_default=True,
)
@options.as_json
def experiment(
    scenarios: tuple[Path, ...],
    runs: int,
    solvers: tuple[Solver, ...],
    modes: tuple[Mode, ...],
    seed: int,
    path: Path,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Run each scenario with each solver and mode on the emulator, and sum the runs up.

    Without SCENARIO it runs the paper's example. The same command resumes an experiment that was
    interrupted, and with a larger --runs it adds to it. It exits with 1 if a run has failed.

    Example: uavctl experiment mesh.yaml --solver auto --solver mine.py:order --runs 10 -o results
    """
    setup, modes = Setup(**chosen), tuple(dict.fromkeys(modes or ["pipelined"]))
    files = {str(one): one for one in scenarios} or {EXAMPLE.name: EXAMPLE}
    layouts = {name: with_leavers(with_flows(load_layout(file))) for name, file in files.items()}
    named = {str(one): one for one in solvers or ["auto"]}
    files |= {n: one.file for n, one in named.items() if isinstance(one, NamedSolver) and one.file}
    if problem := what_is_missing():
        raise EmulationError(problem)
    settings = {"scenarios": [*layouts], "solvers": [*named], "modes": modes, "seed": seed}
    variables = {k: v for k, v in os.environ.items() if k[:4] == "UAV_" and k not in _NOT_RECORDED}
    with locked(path) as folder:
        folder.begin(settings | asdict(setup) | variables, files)
        planned = list(interleaved([*layouts], [*named], modes, range(seed, seed + runs)))
        due, began = [run for run in planned if not folder.has(run)], time.monotonic()
        if len(due) < len(planned):
            output.say(f"Resuming: {len(planned) - len(due)} of {len(planned)} runs are done")
        for number, run in enumerate(due, 1):
            folder.add(row := _measure(run, layouts[run.scenario], setup, named[run.solver]))
            left = timedelta(
                seconds=round((time.monotonic() - began) / number * (len(due) - number))
            )
            result = row.get("error") or f"{row['measured_energy_j']:,.1f} J"
            count = f"{len(planned) - len(due) + number}/{len(planned)}"
            output.say(f"{count} {', '.join(run[:3])}, seed {run.seed}: {result}; {left} left")
        summary = _write_summary(folder)
    if as_json:
        output.print_json({"folder": str(path), "summary": summary})
    else:
        _print_summary(summary, path)
    if failed := sum(case["failed"] for case in summary):
        raise JobFailed(f"{failed} runs failed; {path / 'runs.csv'} says why")


def _measure(run: Run, layout: Layout, setup: Setup, solver: Solver) -> dict[str, Any]:
    started_at = datetime.now(timezone.utc).isoformat(timespec="seconds")
    row: dict[str, Any] = run._asdict() | {"started_at": started_at, "status": "failed"}
    try:
        report = run_trial(layout, setup, solver, run.mode, run.seed)
    except (JobFailed, EmulationError, InputError, ProblemError, SolverError) as error:
        first, *rest = str(error).splitlines()
        if rest:
            output.say(str(error))
        return row | {"error": " ".join([first, *rest[-1:]])}
    row |= {name: report[name] for name in (*COUNTS, "measured_energy_j")}
    if report["released"]:
        row["last_release_ms"] = max(one["time_ms"] for one in report["released"])
    if plan := report["plan"]:
        row |= {"model_energy_j": plan["energy_j"], "solve_ms": plan["solve_ms"]}
    reason = why_failed(report) or (report["state"] != "done" and f"it was {report['state']}")
    return row | ({"error": reason} if reason else {"status": "done"})


def _write_summary(folder: Folder) -> list[Summary]:
    from uavctl.figures.experiment import draw_cases

    summary = summarise(folder.rows)
    output.write_csv(folder.path / "summary.csv", summary)
    for name, (column, label) in PICTURES.items():
        for suffix in ("pdf", "png"):
            draw_cases(folder.rows, summary, column, label, folder.path / f"{name}.{suffix}")
    return summary


def _print_summary(summary: list[Summary], path: Path) -> None:
    figures = [f"{kind}_{column}" for column, _ in PICTURES.values() for kind in ("mean", "ci95")]
    headers = ["Scenario", "Solver", "Mode", "Runs", "Failed", "J", "± 95%", "Last ms", "± 95%"]
    keys = [*CASE, "runs", "failed", *figures, "packets_lost"]
    output.print_table([*headers, "Lost"], [[case[key] for key in keys] for case in summary])
    click.echo(f"Wrote runs.csv, summary.csv, experiment.json and the figures in {path}")
