"""Control through the mesh: 40 UAVs on shared air, from cold to a retirement. Needs root."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from itertools import count

import click
import networkx as nx

from topologies.emulation.in_band import heartbeat_ms_of
from topologies.emulation.machine import favour
from topologies.generator import generate
from topologies.layout import Layout, lay_out
from uavctl.output import print_table, say
from uavctl.testbed import Testbed, emulate
from uavctl.testbed.controller import wait_for

RATE = 200
LEAST_DEPTH = 5
SETTLE_S = 20.0
LISTEN_S = 90.0  # for the airtime of any 10 s varies by a factor of two
KILL_STEP_S = 0.05


def deep_meshes(heartbeat_ms: int | None) -> Iterator[Layout]:
    """The paper's kind, with the ground station at the rim. Each of its neighbours has a twin."""
    for seed in count(1):
        scenario = generate(seed=seed).model_copy(update={"heartbeat_ms": heartbeat_ms})
        graph = nx.Graph(lay_out(scenario.model_copy(update={"retire": []})).links)
        depth, _, ground = max(
            (hops, -len(graph[uav]), uav) for uav, hops in nx.eccentricity(graph).items()
        )
        others = [uav for uav in scenario.retire if uav != ground][:9]
        twinned = list(dict.fromkeys([*others, *graph[ground], *sorted(set(graph) - {ground})]))
        twinned = twinned[: max(10, len({*others, *graph[ground]}))]
        if depth >= LEAST_DEPTH:
            yield lay_out(scenario.model_copy(update={"ground": ground, "retire": twinned}))


def _listen(bed: Testbed, dropped: list[str]) -> None:
    """For channels that close, of UAVs that have not been released, until the controller dies."""
    is_open = threading.Event()

    def listen() -> None:
        for event in bed.client.events():
            is_open.set()
            if event["event"] == "disconnected" and event["uav"] not in bed.crew.switched_off:
                dropped.append(event["uav"])

    threading.Thread(target=listen, daemon=True).start()
    is_open.wait()


def _kill_often(bed: Testbed, name: str, kills: int, dropped: list[str]) -> int:
    """Each time a little later after the handover has been taken up. Returns how many struck it."""
    assert bed.controller
    for number in range(kills):
        time.sleep(KILL_STEP_S * number)
        if bed.client.get(f"/v1/retirements/{name}")["state"] != "running":
            return number
        bed.controller.process.kill()
        bed.controller.process.wait()
        bed.controller.start()
        favour(bed.controller.process.pid)
        bed.controller.wait_until_up()
        _listen(bed, dropped)
        wait_for(lambda: bed.client.exchange("GET", "/v1/health")[0] == 200, "the recovery")
    return kills


def run(layout: Layout, kills: int) -> dict[str, object]:
    with emulate(layout, medium="wifi", control="in-band") as bed:
        uavs = bed.client.get("/v1/uavs")["uavs"]
        dropped = list[str]()
        through = Counter(uav["control_path"][-2] for uav in uavs if uav["control_path"][1:])
        busiest = next(uav for uav, _ in through.most_common() if uav in layout.replacements)
        leaving = list(dict.fromkeys([busiest, *layout.scenario.retire]))[:10]
        bed.start_traffic(RATE)
        began_at = time.monotonic()
        wait_for(lambda: bed.get("/v1/health")["standing"] == "in place", "standing rules", 300)
        standing_s = time.monotonic() - began_at
        time.sleep(SETTLE_S)
        listed = bed.client.get("/v1/flows?rules=false")["flows"]
        flows = [flow for flow in listed if "-control-" not in flow["id"]]
        bed.mesh.take_overhead_s()
        time.sleep(LISTEN_S)
        airtime = max(bed.mesh.take_overhead_s().values()) / LISTEN_S
        _listen(bed, dropped)
        name = bed.client.post("/v1/retirements", {"uavs": leaving})["id"]
        kills = _kill_often(bed, name, kills, dropped)
        outcome = bed.client.outcome(name)
        time.sleep(1)
        delivery = bed.stop_traffic()
        after = bed.client.get("/v1/uavs")["uavs"]
    away = [uav["id"] for uav in after if not uav["connected"] and uav["state"] != "released"]
    return {
        "Kills": kills,
        "Hops": max(len(uav["control_path"]) for uav in uavs) - 1,
        "Heartbeat ms": heartbeat_ms_of(layout),
        "Cold start s": bed.connected_after_s,
        "Standing rules s": standing_s,
        "Airtime %": 100 * airtime,
        "Protected %": 100 * sum(flow["protected"] for flow in flows) / len(flows),
        "Released": len(outcome["released"]),
        "Last ms": max((one["time_ms"] for one in outcome["released"]), default=None),
        "Channels lost": len({*dropped, *away}),
        "Sent": delivery.sent,
        "Air dropped": delivery.dropped_by_links,
        "Lost": delivery.lost,
        "Blocked": "; ".join(one["reason"] for one in outcome["blocked"]),
    }


@click.command(context_settings={"show_default": True})
@click.option("--runs", default=10)
@click.option("--kills", default=10, help="Of the controller, in one further run.")
@click.option("--heartbeat-ms", type=int, help="Left out, the emulator chooses it.")
def main(runs: int, kills: int, heartbeat_ms: int | None) -> None:
    """Each run has a mesh of its own, with 100 flows. Ten UAVs leave."""
    rows = []
    meshes = deep_meshes(heartbeat_ms)
    for number, layout in zip([0] * runs + [kills] * bool(kills), meshes, strict=False):
        rows.append(run(layout, number))
        say(str(rows[-1]))
    print_table(list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()
