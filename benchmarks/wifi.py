"""Handovers on shared air, and the controller's own share of the airtime. Needs root."""

import time

import click

from topologies.generator import generate
from topologies.layout import EXAMPLE, Layout, lay_out, load_layout
from uavctl.output import print_table, say
from uavctl.testbed import emulate

RATE = 500
WINDOW_S = 1.0
LISTEN_S = 20.0


def handover(layout: Layout) -> tuple[list[int], float]:
    """Packets sent, dropped by the air, lost and relayed; and the last release."""
    with emulate(layout, medium="wifi") as testbed:
        testbed.start_traffic(RATE)
        outcome = testbed.retire().document
        if outcome["state"] != "done":
            raise click.ClickException(f"a retirement failed: {outcome['blocked']}")
        time.sleep(WINDOW_S)
        delivery = testbed.stop_traffic()
        relayed = int(testbed.client.metrics()["uav_relayed_packets_total"])
    counts = [delivery.sent, delivery.dropped_by_links, delivery.lost, relayed]
    return counts, outcome["released"][-1]["time_ms"]


def airtime_percent(layout: Layout) -> float:
    """At the UAV whose air our own frames keep busiest, while all flows run."""
    with emulate(layout, medium="wifi") as testbed:
        testbed.start_traffic(RATE)
        time.sleep(2)
        testbed.mesh.take_overhead_s()
        began = time.monotonic()
        time.sleep(LISTEN_S)
        return 100 * max(testbed.mesh.take_overhead_s().values()) / (time.monotonic() - began)


@click.command(context_settings={"show_default": True})
@click.option("--runs", default=10)
@click.option("--airtime-runs", default=3)
def main(runs: int, airtime_runs: int) -> None:
    """Each run builds a new mesh; the 40-UAV ones have a seed each."""
    forty = [lay_out(generate(seed=seed)) for seed in range(1, max(runs, airtime_runs) + 1)]
    rows = []
    for name, layouts in (("Example", [load_layout(EXAMPLE)] * runs), ("40 UAVs", forty[:runs])):
        results = [handover(layout) for layout in layouts]
        say(f"{name}: {results}")
        totals = map(sum, zip(*(counts for counts, _ in results), strict=True))
        rows += [[name, runs, *totals, sum(last for _, last in results) / runs]] if runs else []
    print_table(["Mesh", "Runs", "Sent", "Air dropped", "Lost", "Relayed", "Last release ms"], rows)
    shares = [f"{airtime_percent(layout):.2f}%" for layout in forty[:airtime_runs]]
    click.echo(f"Our share of the airtime at the busiest UAV, for each seed: {', '.join(shares)}")


if __name__ == "__main__":
    main()
