"""`uavctl solve`, which orders the flows of a bare problem."""

from pathlib import Path

import click

import scheduler
from scheduler.own import OwnSolver
from scheduler.solvers import DEFAULT_TIME_LIMIT_S
from uavctl import options, output
from uavctl.problem_file import load_problem


@click.command()
@click.argument("problem", type=options.FILE)
@options.solver
@options.time_limit
@options.seed
@options.urgent
@options.as_json
def solve(
    problem: Path,
    solver: str | OwnSolver,
    time_limit: float | None,
    seed: int,
    urgent: list[str] | None,
    as_json: bool,
) -> None:
    """Order the flows of a bare problem.

    Example: uavctl solve problem.yaml --solver heuristic
    """
    plan = scheduler.solve(
        load_problem(problem, urgent or ()),
        solver,
        time_limit_s=time_limit or DEFAULT_TIME_LIMIT_S,
        seed=seed,
    ).to_dict()
    if as_json:
        output.print_json(plan)
    else:
        output.print_table(["UAV", "Released ms"], list(output.times(plan["releases"]).items()))
        output.print_order(plan)
