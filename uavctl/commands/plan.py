"""`uavctl plan`, which plans a scenario's retirement with no controller."""

from dataclasses import replace
from pathlib import Path

import click

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.plan import Mode
from ryu_apps.planning.planner import bare_problem, make_plan
from scheduler.own import OwnSolver
from topologies.fields import names_among
from topologies.layout import EXAMPLE, load_layout
from uavctl import options, output
from uavctl.problem_file import check_urgent, write_problem
from uavctl.stranding import refuse_stranding


@click.command()
@click.argument("scenario", type=options.FILE, default=EXAMPLE)
@options.retire
@options.urgent
@options.solver
@options.time_limit
@options.seed
@options.mode
@click.option(
    "--plot", type=options.FILE, callback=options.picture, help="Draw the plan, as PNG, SVG or PDF."
)
@click.option("--problem", type=options.FILE, help="Write the bare problem, for `uavctl solve`.")
@options.as_json
def plan(
    scenario: Path,
    retire: list[str] | None,
    urgent: list[str] | None,
    solver: str | OwnSolver,
    time_limit: float | None,
    seed: int,
    mode: Mode,
    plot: Path | None,
    problem: Path | None,
    as_json: bool,
) -> None:
    """Work out routes, rule changes and order, with no controller.

    Without SCENARIO it plans the paper's 14-UAV example.

    Example: uavctl plan mesh.yaml --retire u2,u7 --plot plan.pdf
    """
    layout = load_layout(scenario, retire)
    snapshot = snapshot_of(layout)
    urgent = names_among(urgent or (), layout.nodes)
    check_urgent(urgent, snapshot.powers_w)
    if not snapshot.powers_w:
        output.say("No UAV is named to retire: use --retire, or `retire` in the scenario.")
    time_limit = time_limit or snapshot.time_limit_s
    snapshot = replace(
        snapshot,
        solver=solver,
        time_limit_s=time_limit,
        seed=seed,
        urgent=urgent,
        mode=mode,
        preview=True,
    )
    if problem:
        write_problem(problem, bare_problem(snapshot))
    result = make_plan(snapshot)
    if plot:
        from uavctl.figures.plan import draw_plan

        draw_plan(layout, result, plot)
    if not output.is_standard(problem):
        (output.print_json if as_json else output.print_plan)(result)
    refuse_stranding(snapshot)
