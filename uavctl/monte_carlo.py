"""This runs the paper's study, in which each random mesh is planned with every solver."""

import os
import signal
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import TypedDict

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from scheduler.solvers import DEFAULT_TIME_LIMIT_S, fits
from topologies.generator import generate
from topologies.layout import lay_out
from uavctl.intervals import half_width
from uavctl.own_solvers import Solver

BASELINES = ("random", "heuristic", "auto")


class Run(TypedDict):
    flows: int
    m: int
    seed: int
    solver: str
    energy_j: float
    solve_ms: float
    optimal: bool


class Summary(TypedDict):
    flows: int
    m: int
    solver: str
    runs: int
    proved: int
    mean_energy_j: float
    ci95_j: float | None
    median_solve_ms: float


@dataclass(frozen=True)
class Trial:
    uavs: int
    flows: int
    leaving: int
    seed: int
    side_m: float | None
    range_m: float | None
    ilp_limit_s: float = 0.0  # above 0, this trial runs program (1) and nothing else
    others: tuple[Solver, ...] = ()  # beside the baselines
    time_limit_s: float = DEFAULT_TIME_LIMIT_S


def run_trial(trial: Trial) -> list[Run]:
    """Generate one mesh, and plan it with each solver."""
    scenario = generate(
        trial.uavs,
        trial.flows,
        trial.leaving,
        trial.seed,
        side_m=trial.side_m,
        range_m=trial.range_m,
    )
    snapshot = replace(
        snapshot_of(lay_out(scenario)), seed=trial.seed, time_limit_s=trial.time_limit_s
    )
    solvers: list[Solver] = [*BASELINES, *trial.others]
    if trial.ilp_limit_s:
        solvers = ["ilp"] if fits("ilp", len(snapshot.flows), trial.leaving) else []
        snapshot.time_limit_s = trial.ilp_limit_s
    rows = []
    for solver in solvers:
        plan = make_plan(replace(snapshot, solver=solver))
        rows.append(
            Run(
                flows=trial.flows,
                m=trial.leaving,
                seed=trial.seed,
                solver=plan["solver"],
                energy_j=plan["energy_j"],
                solve_ms=plan["solve_ms"],
                optimal=plan["optimal"],
            )
        )
    return rows


def run_trials(trials: Sequence[Trial], jobs: int | None) -> Iterator[list[Run]]:
    """Yield the rows of each trial, in the order given."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the processes fill the cores already
    with get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap(run_trial, trials)


def summarise(rows: Sequence[Run]) -> list[Summary]:
    """Sum up the runs of each size and solver."""
    cells: defaultdict[tuple[int, int, str], list[Run]] = defaultdict(list)
    for row in rows:
        cells[row["flows"], row["m"], row["solver"]].append(row)
    summary: list[Summary] = []
    for (flows, m, solver), cell in sorted(cells.items()):
        energies = [row["energy_j"] for row in cell]
        summary.append(
            {
                "flows": flows,
                "m": m,
                "solver": solver,
                "runs": len(cell),
                "proved": sum(row["optimal"] for row in cell),
                "mean_energy_j": statistics.fmean(energies),
                "ci95_j": half_width(energies),
                "median_solve_ms": statistics.median(row["solve_ms"] for row in cell),
            }
        )
    return summary
