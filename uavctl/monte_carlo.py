"""The paper's study, in which each random mesh is planned with every solver."""

import os
import signal
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Any

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from scheduler.solvers import fits
from topologies.generator import PAPERS_MASSES_KG, generate
from topologies.layout import lay_out
from topologies.scenario import RuleTimes, Scenario
from uavctl.intervals import half_width
from uavctl.own_solvers import Solver
from uavctl.sweep import Point, Sweep

BASELINES = ("random", "heuristic", "auto")
PAPERS_RULE_TIMES_MS = 5.0, 10.0, 5.0
Row = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    """One mesh, and the solvers that plan it."""

    sweep: Sweep
    point: Point
    seed: int
    side_m: float | None
    solvers: tuple[Solver, ...]
    time_limit_s: float

    def scenario(self) -> Scenario:
        """Generate the mesh. Each of its rule changes also takes one round trip of control."""
        point = self.point
        scenario = generate(
            point["uavs"],
            point["flows"],
            point["m"],
            self.seed,
            side_m=self.side_m,
            range_m=point.get("range_m"),
            mass_kg=point.get("mass_kg", PAPERS_MASSES_KG),
        )
        delays_ms = point.get("switch_delay_ms", PAPERS_RULE_TIMES_MS)
        insert, modify, delete = (delay + point["control_latency_ms"] for delay in delays_ms)
        rule_times = RuleTimes(insert=insert, modify=modify, delete=delete)
        return scenario.model_copy(update={"rule_time_ms": rule_times})


def case_of(sweep: Sweep) -> list[str]:
    """Return the columns that tell the points of a study apart."""
    return list(dict.fromkeys(["flows", "m", *sweep.columns]))


def run_trial(trial: Trial) -> list[Row]:
    """Generate one mesh, and plan it with each solver."""
    snapshot = snapshot_of(lay_out(trial.scenario()))
    snapshot = replace(snapshot, seed=trial.seed, time_limit_s=trial.time_limit_s)
    sizes = {name: trial.point[name] for name in ("flows", "m")}
    cells = trial.sweep.cells(trial.point) | sizes
    case = {name: cells[name] for name in case_of(trial.sweep)}
    rows = []
    for solver in trial.solvers:
        if solver != "ilp" or fits("ilp", len(snapshot.flows), trial.point["m"]):
            plan: Row = dict(make_plan(replace(snapshot, solver=solver)))
            kept = ("solver", "energy_j", "solve_ms", "optimal", "ended")
            rows.append(case | {"seed": trial.seed} | {name: plan[name] for name in kept})
    return rows


def run_trials(trials: Sequence[Trial], jobs: int | None) -> Iterator[list[Row]]:
    """Yield the rows of each trial, in the order given."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the processes fill the cores already
    with get_context("spawn").Pool(jobs, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap(run_trial, trials)


def summarise(rows: Sequence[Row], case: Sequence[str]) -> list[Row]:
    """Sum up the runs of each point and solver."""
    points: defaultdict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in rows:
        points[tuple(row[name] for name in case)].append(row)
    summary = []
    for point, its_rows in sorted(points.items(), key=lambda item: item[0][:2]):
        for solver in sorted({row["solver"] for row in its_rows}):
            own = [row for row in its_rows if row["solver"] == solver]
            energies = [row["energy_j"] for row in own]
            summary.append(
                {
                    **dict(zip(case, point, strict=True)),
                    "solver": solver,
                    "runs": len(own),
                    "proved": sum(row["optimal"] for row in own),
                    "mean_energy_j": statistics.fmean(energies),
                    "ci95_j": half_width(energies),
                    "median_solve_ms": statistics.median(row["solve_ms"] for row in own),
                }
            )
    return summary
