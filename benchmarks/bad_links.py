"""Retirements over queues, delay and loss, each UAV cut off at its release. Needs root."""

import random
import time
from itertools import pairwise
from statistics import median

import click

from topologies.emulation.relay import Delays
from topologies.generator import generate
from topologies.layout import lay_out
from topologies.scenario import Conditions
from uavctl.output import print_table, say
from uavctl.testbed.controller import wait_for
from uavctl.testbed.session import open_testbed

UAVS, FLOWS, LEAVING = 14, 20, 10
RATE = 600
PACKET_BITS = 106 * 8
FILL_S = 1.0
RELAYED = "uav_relayed_packets_total"


def draw(chance: random.Random, packets_a_second: float) -> Conditions:
    """A queue is served at half the rate that is offered to it, so it fills within its own time."""
    kinds = chance.choice(["", "queue", "delay", "loss", "queue loss", "queue delay loss"])
    served = max(packets_a_second, RATE / FLOWS) / 2
    return Conditions(
        rate_mbit_s=served * PACKET_BITS / 1e6 if "queue" in kinds else None,
        queue_packets=max(round(chance.uniform(0.1, 0.5) * served), 1),
        delay_ms=chance.uniform(5, 200) * ("delay" in kinds),
        loss_percent=chance.uniform(1, 30) * ("loss" in kinds),
    )


def run(seed: int, delays: Delays) -> tuple[list[float], list[int]]:
    """Release times; and retirements that failed, and packets sent, dropped, lost and relayed."""
    layout, chance = lay_out(generate(UAVS, FLOWS, LEAVING, seed)), random.Random(seed)
    times_ms, failed = [], 0
    with open_testbed(layout, delays) as testbed:
        mesh, client = testbed.mesh, testbed.client
        testbed.start_traffic(RATE)
        at_start = client.metrics()[RELAYED]  # a host's first packet may take its spare's uplink
        for number, uav in enumerate(layout.scenario.retire):
            paths = [flow["path"] for flow in client.get("/v1/flows?rules=false")["flows"]]
            hops = [hop for path in paths for hop in pairwise(path)]
            swap = {uav: layout.replacements[uav]}
            old = {hop: RATE / FLOWS * hops.count(hop) for hop in hops if uav in hop}
            new = {(swap.get(a, a), swap.get(b, b)): load for (a, b), load in old.items()}
            mesh.set_conditions({hop: draw(chance, load) for hop, load in (old | new).items()})
            time.sleep(FILL_S)
            outcome = testbed.retire(uavs=[uav], mode="serial" if number % 3 == 2 else "pipelined")
            times_ms += [release["time_ms"] for release in outcome["released"]]
            if outcome["state"] == "done":
                wait_for(lambda: uav in testbed.crew.grounded, "the crew")  # noqa: B023
            else:
                failed += 1
                say(f"seed {seed}: {outcome['blocked']}")
        delivery = mesh.stop_traffic()
        relayed = int(client.metrics()[RELAYED] - at_start)
    return times_ms, [failed, delivery.sent, delivery.dropped_by_links, delivery.lost, relayed]


@click.command(context_settings={"show_default": True})
@click.option("--meshes", default=10, help=f"Each has {LEAVING} retirements, one after another.")
@click.option("--control-latency", default=0.0, help="Added to each control round trip, in ms.")
def main(meshes: int, control_latency: float) -> None:
    """Before each retirement, the links that its flows leave and take get new conditions."""
    times_ms: list[float] = []
    totals = [0] * 5
    for seed in range(1, meshes + 1):
        times, counts = run(seed, Delays(round_trip_ms=control_latency))
        say(f"seed {seed}: {counts}, released after {[round(one) for one in times]} ms")
        times_ms += times
        totals = [total + count for total, count in zip(totals, counts, strict=True)]
    print_table(
        ["Released", "Median ms", "Worst ms", "Failed", "Sent", "Links dropped", "Lost", "Relayed"],
        [[len(times_ms), median(times_ms), max(times_ms), *totals]],
    )


if __name__ == "__main__":
    main()
