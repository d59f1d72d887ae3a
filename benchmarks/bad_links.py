"""Retirements over bad queues, MTUs and rules, each UAV cut off at its release. Needs root."""

import random
import time
from collections import Counter
from itertools import pairwise
from statistics import mean, median
from typing import get_args

import click

from ryu_apps.planning.plan import Mode
from topologies.generator import generate
from topologies.layout import lay_out
from topologies.scenario import Conditions, Queueing
from uavctl.output import print_table, say
from uavctl.testbed import Testbed, emulate
from uavctl.testbed.controller import wait_for

UAVS = 14
FLOWS = 20
LEAVING = 10
RATE = 600
SIZES = (100, 100, 100, 1500)  # of each flow's packets in turn
PACKET_BITS = (mean(SIZES) + 14) * 8
FILL_S = AFTER_S = 1.0
RELAYED = "uav_relayed_packets_total"
# The last two are about other traffic, and must hold nothing back.
OBSTACLES = ("", "mtu", "mtu", "ip", "udp,tp_dst=7411", "nowhere", "tcp", "ip,nw_dst=10.9.9.9")
COLUMNS = "Released", "Held back", "Failed", "Sent", "Links dropped", "Lost", "Relayed"
Way = tuple[str, str]


def draw(chance: random.Random, packets_a_second: float) -> Conditions:
    """A queue is served at half the rate that is offered to it, so it fills within its own time."""
    kinds = chance.choice(["", "queue", "queue", "delay", "loss", "queue loss", "queue delay loss"])
    queueing = chance.choice(get_args(Queueing))
    offered = max(packets_a_second, RATE / FLOWS)
    in_one_queue = RATE / FLOWS if queueing == "fair" else offered
    return Conditions(
        rate_mbit_s=offered / 2 * PACKET_BITS / 1e6 if "queue" in kinds else None,
        queue_packets=max(round(chance.uniform(0.2, 1.5) * in_one_queue / 2), 2),
        queueing=queueing,
        delay_ms=chance.uniform(5, 200) * ("delay" in kinds),
        loss_percent=chance.uniform(1, 30) * ("loss" in kinds),
    )


def spoil(testbed: Testbed, chance: random.Random, uav: str) -> tuple[list[Way], str]:
    """Worsen the links that a UAV's flows leave and take. Return them, and the spare's obstacle."""
    mesh = testbed.mesh
    spare = testbed.mesh.layout.replacements[uav]
    paths = [flow["path"] for flow in testbed.client.get("/v1/flows?rules=false")["flows"]]
    hops = [hop for path in paths for hop in pairwise(path)]
    old = {hop: RATE / FLOWS * hops.count(hop) for hop in hops if uav in hop}
    new = {(spare if a == uav else a, spare if b == uav else b): n for (a, b), n in old.items()}
    conditions = {hop: draw(chance, load) for hop, load in (old | new).items()}
    obstacle = chance.choice(OBSTACLES) if new else ""
    if obstacle == "mtu":
        hop = chance.choice(list(new))
        conditions[hop] = conditions[hop].model_copy(
            update={"mtu_bytes": chance.randint(576, 1499)}
        )
    elif obstacle:
        mesh.add_foreign_rule(spare, obstacle.replace("nowhere", "ip"), obstacle == "nowhere")
    mesh.set_conditions(conditions)
    return list(conditions), obstacle


def mend(testbed: Testbed, uav: str, ways: list[Way]) -> None:
    """Undo `spoil`, but for the links of UAVs that have gone."""
    left = (way for way in ways if testbed.crew.switched_off.isdisjoint(way))
    testbed.mesh.set_conditions(dict.fromkeys(left, Conditions()))
    testbed.mesh.delete_foreign_rules(testbed.mesh.layout.replacements[uav])


def run(seed: int, latency_ms: float) -> tuple[list[float], Counter[str]]:
    """Return the release times in one mesh, and its totals."""
    layout = lay_out(generate(UAVS, FLOWS, LEAVING, seed))
    chance = random.Random(seed)
    times_ms = list[float]()
    totals = Counter[str]()
    with emulate(layout, control_latency_ms=latency_ms) as testbed:
        testbed.start_traffic(RATE, SIZES)
        at_start = testbed.client.metrics()[RELAYED]  # a first packet may take a spare's uplink
        for number, uav in enumerate(layout.scenario.retire):
            ways, obstacle = spoil(testbed, chance, uav)
            time.sleep(FILL_S)
            mode: Mode = "serial" if number % 3 == 2 else "pipelined"
            outcome = testbed.retire(uavs=[uav], mode=mode).document
            if outcome["state"] != "done":
                reason = outcome["blocked"][0]["reason"]
                is_named = "passes no frame" in reason or "takes its packets" in reason
                totals["Held back" if is_named and obstacle in OBSTACLES[1:-2] else "Failed"] += 1
                say(f"seed {seed}, obstacle {obstacle!r}: {reason}")
                mend(testbed, uav, ways)
                outcome = testbed.retire(uavs=[uav], mode=mode).document
            times_ms += [release["time_ms"] for release in outcome["released"]]
            if outcome["state"] == "done":
                wait_for(lambda: uav in testbed.crew.grounded, "the crew")  # noqa: B023
                time.sleep(AFTER_S)
            mend(testbed, uav, ways)
        delivery = testbed.stop_traffic()
        if delivery.lost and testbed.controller and testbed.controller.log:
            say(testbed.controller.log.read_text())
        relayed = int(testbed.client.metrics()[RELAYED] - at_start)
    totals.update(Released=len(times_ms), Sent=delivery.sent, Lost=delivery.lost, Relayed=relayed)
    totals["Links dropped"] = delivery.dropped_by_links
    return times_ms, totals


@click.command(context_settings={"show_default": True})
@click.option("--meshes", default=10, help=f"Each has {LEAVING} retirements, one after another.")
@click.option("--first-seed", default=1, help="That of the first mesh.")
@click.option("--control-latency", default=0.0, help="Added to each control round trip, in ms.")
def main(meshes: int, first_seed: int, control_latency: float) -> None:
    """A retirement that does not release its UAV is tried again, once all has been mended."""
    times_ms = list[float]()
    totals = Counter[str]()
    for seed in range(first_seed, first_seed + meshes):
        times, counts = run(seed, control_latency)
        say(f"seed {seed}: {dict(counts)}, released after {[round(one) for one in times]} ms")
        times_ms += times
        totals.update(counts)
    row = [*(totals[name] for name in COLUMNS), median(times_ms), max(times_ms)]
    print_table([*COLUMNS, "Median ms", "Worst ms"], [row])


if __name__ == "__main__":
    main()
