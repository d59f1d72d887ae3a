"""Loss over repeated handovers, link discovery, and the outage of a sudden death. Needs root."""

import time
from statistics import median
from typing import get_args

import click

from ryu_apps.planning.plan import Mode
from topologies.emulation.mesh import EmulatedMesh
from topologies.generator import generate
from topologies.layout import EXAMPLE, Layout, lay_out, load_layout
from topologies.scenario import Scenario
from uavctl.output import print_table, say
from uavctl.testbed import emulate
from uavctl.testbed.controller import ControllerProcess, wait_for

RATE = 1000
WINDOW_S = 1.0


def handover_loss(layout: Layout, mode: Mode) -> list[int]:
    """Sent and lost with no handover, the same with one, and what the controller had to relay."""
    with emulate(layout) as testbed:
        testbed.start_traffic(RATE)
        time.sleep(WINDOW_S)
        quiet = testbed.stop_traffic()
        testbed.start_traffic(RATE)
        if testbed.retire(mode=mode).state != "done":
            raise click.ClickException("a retirement failed")
        time.sleep(WINDOW_S)
        moved = testbed.stop_traffic()
        relayed = int(testbed.client.metrics()["uav_relayed_packets_total"])
    return [quiet.sent, quiet.lost, moved.sent, moved.lost, relayed]


def discovery_s(layout: Layout) -> float:
    """From the first switch's connecting until every link is known, with no scenario."""
    with EmulatedMesh(layout) as mesh, ControllerProcess({}, mesh.folder / "log") as controller:
        controller.wait_until_up()
        mesh.record_channels()
        mesh.connect(controller.openflow)
        wait_for(lambda: controller.client.metrics()["uav_links"] == len(layout.links), "links")
        return time.monotonic() - mesh.recorded()[0].time


def outage_ms(silently: bool) -> float:
    """One flow, whose relay or whose link to it dies while another relay stands by."""
    scenario = {
        "uavs": [{"id": name} for name in "abcd"],
        "links": [list(link) for link in ("ab", "bc", "ad", "dc")],
        "flows": [{"id": "flow", "src": "a", "dst": "c", "path": ["a", "b", "c"]}],
    }
    with emulate(lay_out(Scenario.model_validate(scenario))) as testbed:
        testbed.start_traffic(RATE)
        if silently:
            testbed.crash("b")
        else:
            testbed.run("b", "ip", "link", "set", *testbed.mesh.interfaces("b", "c"), "down")
        wait_for(lambda: "d" in testbed.paths()["flow"], "the detour")
        return testbed.stop_traffic().lost * 1000 / RATE


@click.command()
@click.option("--runs", default=10, show_default=True)
def main(runs: int) -> None:
    """Each run builds a new mesh; the 40-UAV ones have a seed each."""
    meshes = {
        "Example": [load_layout(EXAMPLE)] * runs,
        "40 UAVs": [lay_out(generate(seed=seed)) for seed in range(1, runs + 1)],
    }
    rows = []
    for name, layouts in meshes.items():
        for mode in get_args(Mode):
            counts = [handover_loss(layout, mode) for layout in layouts]
            say(f"{name}, {mode}, lost in each run: {[count[3] for count in counts]}")
            rows.append([name, mode, runs, *map(sum, zip(*counts, strict=True))])
    print_table(
        ["Mesh", "Mode", "Runs", "Sent, no handover", "Lost", "Sent", "Lost", "Relayed"], rows
    )
    few = max(runs // 2, 1)
    timings = {
        "All links of 40 UAVs known": [
            1000 * discovery_s(mesh) for mesh in meshes["40 UAVs"][:few]
        ],
        "Outage: a port goes down": [outage_ms(False) for _ in range(few)],
        "Outage: a UAV falls silent": [outage_ms(True) for _ in range(few)],
    }
    print_table(
        ["", "Runs", "Median ms", "Worst ms"],
        [[k, few, median(t), max(t)] for k, t in timings.items()],
    )


if __name__ == "__main__":
    main()
