"""A minute without the ground station on ns-3's air, beside babeld. Needs root."""

import time
from collections.abc import Iterable
from itertools import permutations

import click

from benchmarks.collisions import PLACES, SETTLE_S, Run, babeld, layout_of, ours
from topologies.layout import Layout, lay_out
from topologies.scenario import Scenario
from uavctl.output import print_table, say

LINK_LOCAL_GROUP = "224.0.0.251"  # which is carried as broadcast is
BROADCASTS_A_SECOND = 10
AFTER_CRASH_S = 20


def layout_with_hosts(name: str) -> Layout:
    """Return a mesh in which each drone has a host, which has a flow only to the ground."""
    scenario = layout_of(name, is_idle=True).scenario
    ground, *drones = (uav.id for uav in scenario.uavs)
    flows = [{"id": drone, "src": drone, "dst": ground} for drone in drones]
    return lay_out(Scenario.model_validate(scenario.to_data() | {"flows": flows}))


def _arrived_percent(
    run: Run, flows: Iterable[tuple[str, ...]], rate: float, for_s: float
) -> float:
    run.mesh.start_traffic({" ".join(flow): flow for flow in flows}, rate)
    time.sleep(for_s)
    delivery = run.stop()
    if delivery.duplicated:
        raise click.ClickException(f"{delivery.duplicated} packets arrived twice")
    return 100 - 100 * (delivery.lost + delivery.dropped_by_links) / delivery.sent


def _all_pairs(run: Run, uavs: list[str], for_s: float) -> float:
    pairs = list(permutations(map(run.mesh.host_of, uavs), 2))
    return _arrived_percent(run, pairs, len(pairs), for_s)


def _broadcast(run: Run, uavs: list[str], for_s: float) -> float:
    *others, sender = map(run.mesh.host_of, uavs)
    flows = [(sender, host, LINK_LOCAL_GROUP) for host in others]
    return _arrived_percent(run, flows, BROADCASTS_A_SECOND, for_s)


def measure(run: Run, seconds: float) -> dict[str, float]:
    """Take the ground station away, and later the drone with the most links too."""
    layout = run.mesh.layout
    ground, *drones = layout.nodes
    time.sleep(SETTLE_S)
    if run.testbed and run.testbed.controller:
        run.testbed.controller.process.kill()
    run.mesh.set_radio(ground, False)
    figures = {
        "New flows": _all_pairs(run, drones, seconds),
        "Broadcast": _broadcast(run, drones, seconds / 3),
    }
    relay = max(drones, key=lambda uav: sum(uav in link for link in layout.links))
    run.mesh.set_radio(relay, False)
    drones.remove(relay)
    figures[f"Flows once {relay} has crashed too"] = _all_pairs(run, drones, AFTER_CRASH_S)
    figures["Broadcast then"] = _broadcast(run, drones, AFTER_CRASH_S / 2)
    return figures


@click.command(context_settings={"show_default": True})
@click.option("--seconds", default=60.0, help="For how long the new flows run.")
@click.option("--layout", "name", type=click.Choice([*PLACES]), default="grid")
def main(seconds: float, name: str) -> None:
    """Each drone's host sends a packet a second to each other's. The figures are what arrives."""
    columns = {}
    for contender in (ours, babeld):
        with contender(layout_with_hosts(name)) as run:
            columns[contender.__name__] = measure(run, seconds)
        say(str(columns))
    rows = [[what, *(one[what] for one in columns.values())] for what in columns["ours"]]
    print_table(["Arrived, %", *columns], rows)


if __name__ == "__main__":
    main()
