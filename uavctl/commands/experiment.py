"""`uavctl experiment`, which compares scenarios, solvers and modes on the emulator."""

import os
import time
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Any, get_args

import click

from ryu_apps.planning.plan import Mode, in_words
from scheduler import ProblemError, SolverError
from topologies.emulation.machine import EmulationError, what_is_missing
from topologies.fields import InputError
from topologies.layout import EXAMPLE, Layout
from uavctl import options, output
from uavctl.errors import JobFailed
from uavctl.experiments.design import Run, interleaved
from uavctl.experiments.folder import COUNTS, DETAILS, locked
from uavctl.experiments.meshes import SIZES, Meshes
from uavctl.experiments.report import print_report, write_report
from uavctl.own_solvers import NamedSolver, Solver
from uavctl.sweep import Point, Sweep
from uavctl.testbed.trial import Setup, run_trial, why_failed

_NOT_RECORDED = ("UAV_API_TOKEN", "UAV_API_URL", "UAV_SCENARIO", "UAV_STATE_DIR")
_IN_SETUP = {  # what a setup calls the options that can be swept, by their columns
    "medium": "medium",
    "switch_delay_ms": "switch_delay",
    "control_latency_ms": "control_latency",
}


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
    help="Repeat this for several.  [default: pipelined]",
)
@click.option(
    "--seed", type=click.IntRange(0, 2**30), default=1, show_default=True, help="The first run's."
)
@options.time_limit
@click.option(
    "--uavs",
    multiple=True,
    callback=options.whole_numbers,
    metavar="N",
    help="Generate a mesh of this size from each seed, in place of a SCENARIO.",
)
@click.option(
    "--flows",
    multiple=True,
    callback=options.whole_numbers,
    metavar="N",
    help="The flows of a generated mesh.  [default: 2.5 a UAV]",
)
@click.option(
    "--retire",
    "leaving",
    multiple=True,
    callback=options.whole_numbers,
    metavar="N",
    help="How many of its UAVs leave: the paper's m.  [default: a quarter]",
)
@options.ranges_m
@options.masses_kg
@options.media
@options.switch_delays
@options.control_latencies
@options.control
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

    Without SCENARIO it runs the paper's example. Each option from --uavs to --control-latency is
    swept if you give it several times. The same command resumes an experiment that was interrupted,
    and with a larger --runs it adds to it. It exits with 1 if a run has failed.

    Example: uavctl experiment mesh.yaml --solver auto --solver mine.py:order --runs 10 -o results
    """
    sweep = Sweep(
        m=chosen.pop("leaving"),
        switch_delay_ms=chosen.pop("switch_delay") or [(0.0, 0.0, 0.0)],
        control_latency_ms=chosen.pop("control_latency"),
        **{name: chosen.pop(name) for name in ("uavs", "flows", "range_m", "mass_kg", "medium")},
    )
    files = _scenario_files(scenarios, sweep)
    meshes = Meshes(files)
    named = {str(one): one for one in solvers or ["auto"]}
    files |= {n: one.file for n, one in named.items() if isinstance(one, NamedSolver) and one.file}
    modes = tuple(dict.fromkeys(modes or ["pipelined"]))
    planned = list(interleaved(meshes.names, [*named], modes, sweep, range(seed, seed + runs)))
    for run in planned:
        meshes.of(run)  # a mesh that cannot be built fails here, before the first run
    settings = {"scenarios": meshes.names, "solvers": [*named], "modes": modes, "seed": seed}
    settings |= _recorded(sweep, chosen)
    if problem := what_is_missing():
        raise EmulationError(problem)
    with locked(path, sweep.columns) as folder:
        folder.begin(settings, files)
        due = [run for run in planned if not folder.has(run.cells(sweep))]
        progress = _Progress(len(planned), len(due))
        for run in due:
            row = _measure(run, meshes.of(run), _setup_at(run.point, chosen), named[run.solver])
            folder.add({**run.cells(sweep), **row})
            progress.tell(run.cells(sweep), row)
        report = write_report(folder, baseline=next(iter(named)))
    if as_json:
        output.print_json(report)
    else:
        print_report(report, folder)
    if failed := sum(case["failed"] for case in report["summary"]):
        raise JobFailed(f"{failed} runs failed; {path / 'runs.csv'} says why")


def _scenario_files(scenarios: tuple[Path, ...], sweep: Sweep) -> dict[str, Path]:
    if SIZES.isdisjoint(sweep.values):
        return {str(one): one for one in scenarios} or {EXAMPLE.name: EXAMPLE}
    if scenarios:
        raise InputError("--uavs, --flows and --retire generate the meshes, so give no SCENARIO")
    return {}


def _setup_at(point: Point, chosen: Mapping[str, Any]) -> Setup:
    return Setup(**chosen, **{name: point[column] for column, name in _IN_SETUP.items()})


def _recorded(sweep: Sweep, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that a resumed experiment must share with this one."""
    settings = asdict(_setup_at(next(sweep.points()), chosen))
    for column, values in sweep.values.items():
        settings[_IN_SETUP.get(column, column)] = values if len(values) > 1 else values[0]
    variables = {k: v for k, v in os.environ.items() if k[:4] == "UAV_" and k not in _NOT_RECORDED}
    return settings | variables


class _Progress:
    """A printed line for each run, with the time that is left."""

    def __init__(self, planned: int, due: int) -> None:
        self._planned = planned
        self._due = due
        self._done = 0
        self._began = time.monotonic()
        if due < planned:
            output.say(f"Resuming: {planned - due} of {planned} runs are done")

    def tell(self, cells: Mapping[str, Any], row: Mapping[str, Any]) -> None:
        self._done += 1
        left = self._due - self._done
        left_s = round((time.monotonic() - self._began) / self._done * left)
        scenario, solver, mode, *others = cells.items()
        names = [scenario[1], solver[1], mode[1], *(f"{name} {value}" for name, value in others)]
        result = row.get("error") or in_words(row["measured_energy_j"], row["rules_energy_j"])
        count = f"{self._planned - left}/{self._planned}"
        output.say(f"{count} {', '.join(names)}: {result}; {timedelta(seconds=left_s)} left")


def _measure(run: Run, layout: Layout, setup: Setup, solver: Solver) -> dict[str, Any]:
    started_at = datetime.now(timezone.utc).isoformat(timespec="seconds")
    row: dict[str, Any] = {"started_at": started_at, "status": "failed"}
    try:
        report = run_trial(layout, setup, solver, run.mode, run.seed)
    except (JobFailed, EmulationError, InputError, ProblemError, SolverError) as error:
        first, *rest = str(error).splitlines()
        if rest:
            output.say(str(error))
        return row | {"error": " ".join([first, *rest[-1:]])}
    row |= {
        name: report[name] for name in (*COUNTS, *DETAILS, "measured_energy_j") if name in report
    }
    row["proof_energy_j"] = report["measured_energy_j"] - report["rules_energy_j"]
    if report["released"]:
        row["last_release_ms"] = max(one["time_ms"] for one in report["released"])
    if plan := report["plan"]:
        row |= {"model_energy_j": plan["energy_j"], "solve_ms": plan["solve_ms"]}
    reason = why_failed(report) or (report["state"] != "done" and f"it was {report['state']}")
    return row | ({"error": reason} if reason else {"status": "done"})
