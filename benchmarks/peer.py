"""Our release beside OSPF's drain: the same meshes, media and traffic, in one run. Needs root."""

import re
import time
from itertools import product
from statistics import median

import click

from benchmarks.ospf import drains
from topologies.emulation.mesh import Medium
from topologies.generator import generate
from topologies.layout import Layout, lay_out
from topologies.scenario import Scenario
from uavctl.errors import JobFailed
from uavctl.output import print_table, say
from uavctl.testbed import emulate

RATE = 1000
SETTLE_S = 1.5


def grid() -> Layout:
    """Four flows along the inner rows and columns. Three inner relays leave, with no spares."""
    cells = list(product(range(4), repeat=2))
    ends = [("10", "13"), ("23", "20"), ("01", "31"), ("32", "02")]
    data = {
        "uavs": [{"id": f"u{x}{y}"} for x, y in cells],
        "links": [
            (f"u{x}{y}", f"u{x + dx}{y + dy}")
            for x, y in cells
            for dx, dy in ((0, 1), (1, 0))
            if max(x + dx, y + dy) < 4
        ],
        "flows": [{"id": f"f{a}", "src": f"u{a}", "dst": f"u{b}"} for a, b in ends],
    }
    return lay_out(
        Scenario.model_validate(data | {"retire": ["u11", "u12", "u21"], "spares": "none"})
    )


def forty() -> Layout:
    """OSPF cannot hand a host over, so the 100 flows run between UAVs that stay."""
    scenario = generate(flows=400)
    staying = {
        (f.src, f.dst): f for f in scenario.flows if {f.src, f.dst}.isdisjoint(scenario.retire)
    }
    return lay_out(scenario.model_copy(update={"flows": list(staying.values())[:100]}))


def release(layout: Layout, medium: Medium) -> tuple[float, int, int]:
    with emulate(layout, medium=medium) as testbed:
        testbed.start_traffic(RATE)
        time.sleep(SETTLE_S)
        outcome = testbed.retire().document
        if outcome["state"] != "done":
            raise click.ClickException(f"a retirement failed: {outcome['blocked']}")
        time.sleep(0.5)
        delivery = testbed.stop_traffic()
    return outcome["released"][-1]["time_ms"], delivery.sent, delivery.lost


@click.command(context_settings={"show_default": True})
@click.option("--runs", default=3, help="Of ours, each on a new mesh.")
@click.option("--ospf-runs", default=20)
@click.option("--only", default="", help="Run the cases whose name matches this pattern.")
def main(runs: int, ospf_runs: int, only: str) -> None:
    """Any blind wait shorter than OSPF's worst last packet would have lost that packet."""
    rows = []
    media: tuple[Medium, ...] = ("wires", "wifi")
    for (mesh, layout, window_s), medium in product(
        (("grid", grid(), 0.5), ("40 UAVs", forty(), 1.5)), media
    ):
        if re.search(only, name := f"{mesh}, {medium}"):
            watched_s = window_s * (2 if medium == "wifi" else 1)
            try:
                theirs = list(drains(layout, medium, RATE, ospf_runs, watched_s))
            except JobFailed as error:
                say(f"{name}: {error}")
                continue
            ours = [release(layout, medium) for _ in range(runs)]
            say(f"{name}: OSPF {[(round(t), *n) for t, _, *n in theirs]}; ours {ours}")
            row: list[object] = [name]
            for results in (theirs, ours):
                times, sent, lost, *_ = zip(*results, strict=True)
                row += [median(times), max(times), f"{sum(lost):,} of {sum(sent):,}"]
            row.insert(4, sum(one.looped for one in theirs))
            rows.append(row)
    headers = [
        "OSPF's last packet ms",
        "Safe blind wait ms",
        "Lost",
        "In loops",
        "Our last release ms",
        "Worst ms",
        "Lost",
    ]
    print_table(["Medians", *headers], rows)


if __name__ == "__main__":
    main()
