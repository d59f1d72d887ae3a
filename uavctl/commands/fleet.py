"""`uavctl fleet`, which works out how many airframes keep all posts manned."""

from pathlib import Path

import click

from ryu_apps.planning.endurance import fleet_problem
from scheduler.fleet.timetable import Sortie, Timetable, timetable
from topologies.fields import InputError
from topologies.layout import load_layout
from uavctl import options, output

SHOWN_SORTIES = 40


@click.command()
@click.argument("scenario", type=options.FILE)
@click.option(
    "--uavs", type=click.IntRange(1, 10**6), help="The number of airframes that you have."
)
@click.option(
    "--hours",
    type=options.Quantity(0, 10_000, min_open=True),
    default=4.0,
    show_default=True,
    help="The length of the timetable.",
)
@click.option(
    "--csv",
    "table",
    type=options.FILE,
    help="Write the sorties to this file; - is standard output.",
)
@click.option(
    "--plot",
    type=options.FILE,
    callback=options.picture,
    help="Draw the sorties, as PNG, SVG or PDF.",
)
@options.as_json
def fleet(
    scenario: Path,
    uavs: int | None,
    hours: float,
    table: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """Say how many airframes keep every post manned for ever, and when each flies.

    A post is the place of a UAV that is no spare. With --uavs it gives the timetable that leaves
    the most battery over, or says how long so few airframes can last.

    Example: uavctl fleet mesh.yaml --hours 2 --plot fleet.png
    """
    problem = fleet_problem(load_layout(scenario, routes=False).scenario)
    if problem is None:
        raise InputError(
            f"{scenario}: add a block such as `fleet: {{base_m: [0, 0, 0], speed_m_s: 10, "
            "endurance_s: 1500, turnaround_s: 120, overlap_s: 15}`"
        )
    if as_json and output.is_standard(table):
        raise InputError("--json and --csv - both want standard output")
    result = timetable(problem, hours * 3600, uavs)
    sorties = [sortie._asdict() for sortie in result.sorties]
    if table:
        output.write_csv(table, sorties, Sortie._fields)
    if plot:
        from uavctl.figures.fleet import draw_timetable

        draw_timetable(result, problem, hours * 3600, plot)
    if as_json:
        optimal = result.uavs_needed == result.lower_bound
        output.print_json(vars(result) | {"optimal": optimal, "sorties": sorties})
    elif not output.is_standard(table):
        _print(result, len(problem.trips_s))


def _print(result: Timetable, posts: int) -> None:
    if result.sorties:
        output.print_table(
            ["Airframe", "Post", "Launch s", "On station s", "Leaves s", "Lands s"],
            result.sorties[:SHOWN_SORTIES],
        )
    if (more := len(result.sorties) - SHOWN_SORTIES) > 0:
        click.echo(f"and {more:,} more sorties, which --csv and --json give")
    proof = (
        "the fewest possible"
        if result.uavs_needed == result.lower_bound
        else f"no schedule needs fewer than {result.lower_bound}"
    )
    click.echo(f"{result.uavs_needed} airframes keep {posts} posts manned ({proof}).")
    if result.lasts_s is not None:
        click.echo(
            f"{result.uavs} keep them manned for {result.lasts_s:,.0f} s, by the best plan found."
        )
    elif result.slack_s:
        click.echo(f"With {result.uavs}, each lands with {result.slack_s:,.0f} s or more to spare.")
