"""`uavctl demo` runs a retirement or a whole mission on an emulated mesh."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import click

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.stranding import summary
from topologies.emulation.mesh import Control, Medium
from topologies.emulation.relay import Delays
from topologies.fields import InputError
from topologies.generator import with_random_flows
from topologies.layout import EXAMPLE, Layout, lay_out, load_layout
from uavctl import options, output
from uavctl.errors import JobFailed
from uavctl.testbed.mission import Mission, fly_mission
from uavctl.testbed.session import make_delays, open_testbed, packet_counts

SAMPLE_FLOWS = 20
AFTERMATH_S = 1.0  # of traffic, once the UAVs are cut off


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
@click.option("--stage", is_flag=True, help="Put the rules on the spares ahead of the retirement.")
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
    medium: Medium,
    control: Control,
    switch_delay: tuple[float, ...] | None,
    control_latency: float,
    rate: float,
    stage: bool,
    mission: bool,
    replacements: int,
    speed: float,
    uavs: int | None,
    as_json: bool,
    time_limit: float | None,
    **request: Any,
) -> None:
    """Emulate a mesh, send traffic, retire UAVs and report. Needs root.

    Without SCENARIO it runs the paper's 14-UAV example.

    Example: sudo uavctl demo --switch-delay paper --mode serial
    """
    if not rate:
        raise InputError("--rate must be above 0, or no loss could be counted")
    layout = _with_flows(load_layout(scenario, [] if mission else retire))
    delays = make_delays(switch_delay, control_latency)
    if mission:
        report = fly_mission(
            layout, delays, medium, control, rate, Mission(replacements, speed, uavs)
        )
    else:
        request["time_limit_s"] = time_limit
        report = _hand_over(_with_leavers(layout), delays, medium, control, rate, stage, request)
    if as_json:
        output.print_json(report)
    else:
        (_print_mission if mission else output.print_outcome)(report)
        output.print_packets(report)
    for block in report.get("blocked", ()):
        raise JobFailed(f"{block['uav']} was not released: {block['reason']}")
    if report["packets_lost"]:
        raise JobFailed(f"{report['packets_lost']} packets were lost")
    if mission and report["lowest_battery_percent"] < report["reserve_percent"]:
        raise JobFailed("a battery fell below its reserve; give more --uavs")


def _with_flows(layout: Layout) -> Layout:
    if layout.flows:
        return layout
    output.say(f"The scenario has no flows, so {SAMPLE_FLOWS} are drawn at random.")
    return lay_out(with_random_flows(layout.scenario, SAMPLE_FLOWS))


def _with_leavers(layout: Layout) -> Layout:
    if layout.scenario.retire:
        return layout
    relayed = Counter(uav for flow in layout.flows for uav in flow.path[1:-1])
    busiest = relayed.most_common(1)[0][0] if relayed else layout.flows[0].path[0]
    output.say(f"No UAV is named to retire, so the busiest goes: {busiest}.")
    return lay_out(layout.scenario.model_copy(update={"retire": [busiest]}))


def _hand_over(
    layout: Layout,
    delays: Delays,
    medium: Medium,
    control: Control,
    rate: float,
    stage: bool,
    request: dict[str, Any],
) -> dict[str, Any]:
    if stranded := snapshot_of(layout).stranded:
        raise JobFailed(f"{summary(stranded)}. Give a spare, or set `spares: auto`.")
    spares, leaving = len(layout.replacements), layout.scenario.retire
    output.say(
        f"Emulating {len(layout.nodes) - spares} UAVs, {spares} spares, "
        f"{len(layout.links)} links and {len(layout.flows)} flows"
    )
    with open_testbed(layout, delays, medium=medium, control=control) as testbed:
        testbed.start_traffic(rate)
        if stage:
            testbed.stage()
        output.say(f"Retiring {', '.join(leaving)} over REST")
        retirement = testbed.retire(**request)
        time.sleep(AFTERMATH_S)
        delivery = testbed.mesh.stop_traffic()
        relayed = testbed.client.metrics()["uav_relayed_packets_total"]
    return {
        **retirement,
        **packet_counts(delivery),
        "packets_duplicated": delivery.duplicated,
        "packets_relayed": int(relayed),
    }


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
