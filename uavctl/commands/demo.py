"""`uavctl demo`, which runs a retirement or a whole mission on an emulated mesh."""

from pathlib import Path
from typing import Any

import click

from ryu_apps.planning.plan import Mode
from topologies.layout import EXAMPLE, load_layout
from uavctl import options, output
from uavctl.errors import JobFailed
from uavctl.own_solvers import Solver
from uavctl.testbed.mission import Mission, fly_mission
from uavctl.testbed.trial import (
    Setup,
    run_trial,
    settings_for,
    why_failed,
    with_flows,
    with_leavers,
)


@click.command()
@click.argument("scenario", type=options.FILE, default=EXAMPLE)
@options.retire
@options.solver
@options.time_limit
@options.seed
@options.mode
@options.medium
@options.control
@options.switch_delay
@options.control_latency
@options.rate
@options.stage
@click.option("--mission", is_flag=True, help="Drain batteries until each UAV is replaced twice.")
@click.option(
    "--replacements",
    type=click.IntRange(0),
    default=0,
    help="Go on with the mission until at least this many UAVs have been replaced.",
)
@click.option(
    "--speed",
    type=options.POSITIVE,
    default=60.0,
    show_default=True,
    help="Run the mission this many times as fast as real time, if the emulator can follow.",
)
@click.option(
    "--uavs",
    type=click.IntRange(2),
    help="The number of airframes in the mission.  [default: enough]",
)
@options.as_json
def demo(
    scenario: Path,
    retire: list[str] | None,
    solver: Solver,
    mode: Mode,
    seed: int,
    mission: bool,
    replacements: int,
    speed: float,
    uavs: int | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Emulate a mesh, send traffic, retire UAVs and report.

    Without SCENARIO it runs the paper's 14-UAV example.

    Example: uavctl demo --switch-delay paper --mode serial
    """
    setup = Setup(**chosen)
    layout = with_flows(load_layout(scenario, [] if mission else retire))
    if mission:
        report = fly_mission(layout, setup, Mission(replacements, speed, uavs))
    else:
        layout = with_leavers(layout)
        spares = len(layout.replacements)
        output.say(
            f"Emulating {len(layout.nodes) - spares} UAVs, {spares} spares, "
            f"{len(layout.links)} links and {len(layout.flows)} flows\n"
            f"Retiring {', '.join(layout.scenario.retire)} over REST"
        )
        if settings := settings_for(layout, setup):
            listed = " ".join(f"{name}={value}" for name, value in settings.items())
            output.say(f"Its cables serve in order, so the controller runs with {listed}")
        report = run_trial(layout, setup, solver, mode, seed)
    if as_json:
        output.print_json(report)
    else:
        (_print_mission if mission else output.print_outcome)(report)
        output.print_packets(report)
    if reason := why_failed(report):
        raise JobFailed(reason)
    if mission and report["lowest_battery_percent"] < report["reserve_percent"]:
        raise JobFailed("a battery fell below its reserve; give more --uavs")


def _print_mission(report: dict[str, Any]) -> None:
    samples = report["samples"]
    shown = sorted(
        {0, len(samples) // 4, len(samples) // 2, 3 * len(samples) // 4, len(samples) - 1}
    )
    output.print_table(
        ["Replacement", "Rules", "Controller MB"],
        [[n + 1, int(samples[n]["rules"]), samples[n]["memory_mb"]] for n in shown],
    )
    click.echo(
        f"{report['replacements']} replacements with {report['spares_in_pool']} spares, at least "
        f"{report['fewest_at_one_post']} at each post; no battery fell below "
        f"{report['lowest_battery_percent']:.0f}% (reserve: {report['reserve_percent']}%)"
    )
