"""`uavctl plan` plans a scenario's retirement with no controller."""

from dataclasses import replace
from pathlib import Path

import click

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from ryu_apps.planning.stranding import summary
from topologies.fields import names_among
from topologies.layout import load_layout
from uavctl import options, output
from uavctl.errors import JobFailed
from uavctl.problem_file import check_urgent


@click.command()
@click.argument("scenario", type=options.FILE)
@options.retire
@options.urgent
@options.solver
@options.time_limit
@options.seed
@click.option(
    "--plot", type=options.FILE, callback=options.picture, help="Draw the plan, as PNG, SVG or PDF."
)
@options.as_json
def plan(
    scenario: Path,
    retire: list[str] | None,
    urgent: list[str] | None,
    solver: str,
    time_limit: float | None,
    seed: int,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Work out routes, rule changes and order, with no controller.

    Example: uavctl plan mesh.yaml --retire u2,u7 --plot plan.png
    """
    layout = load_layout(scenario, retire)
    snapshot = snapshot_of(layout)
    urgent = names_among(urgent or (), layout.nodes)
    check_urgent(urgent, snapshot.powers_w)
    if not snapshot.powers_w:
        output.say("No UAV is named to retire: use --retire, or `retire` in the scenario.")
    time_limit = time_limit or snapshot.time_limit_s
    result = make_plan(
        replace(
            snapshot,
            solver=solver,
            time_limit_s=time_limit,
            seed=seed,
            urgent=urgent,
            preview=True,
        )
    )
    if plot:
        from uavctl.figures.plan import draw_plan

        draw_plan(layout, result, plot)
    (output.print_json if as_json else output.print_plan)(result)
    if result["stranded"]:
        raise JobFailed(f"{summary(result['stranded'])}. Give a spare, or set `spares: auto`.")
