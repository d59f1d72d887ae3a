"""The controller on 1,000 UAVs, and on a tenth of that, with simulated switches."""

import re
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import cycle
from pathlib import Path
from statistics import median_low
from typing import Any

import click

from benchmarks.earlier import checked_out, launcher
from topologies.emulation.helper import Helper
from topologies.generator import generate
from topologies.layout import Layout, lay_out
from uavctl.client import Client
from uavctl.output import print_table
from uavctl.testbed.controller import LAUNCHER, ControllerProcess, wait_for

READS = ("/v1/uavs", "/v1/links", "/v1/flows", "/v1/retirements", "/v1/health", "/metrics")
SET_UP_S = 120
IDLE_S = 10


@contextmanager
def simulated_mesh(
    layout: Layout, command: Sequence[str] = LAUNCHER
) -> Iterator[tuple[ControllerProcess, Helper]]:
    with tempfile.TemporaryDirectory() as folder, closing(Helper("benchmarks.simulated")) as fleet:
        scenario = Path(folder, "scenario.yaml")
        scenario.write_text(layout.scenario.to_yaml())
        settings = {"UAV_SCENARIO": str(scenario), "UAV_STATE_DIR": folder}
        fleet.call("build", layout)
        with ControllerProcess(settings, Path(folder, "log"), command=command) as controller:
            controller.wait_until_up()
            client = controller.client
            rules = sum(len(flow.path) for flow in layout.flows)
            fleet.call("connect", controller.openflow)
            wait_for(lambda: client.metrics()["uav_links"] == len(layout.links), "links", SET_UP_S)
            fleet.call("announce_hosts")
            wait_for(lambda: client.metrics()["uav_rules"] == rules, "rules", SET_UP_S)
            wait_for(lambda: b'"down"' not in client.exchange("GET", "/v1/flows")[1], "flows")
            wait_for(partial(_has_settled, client), "standing rules", SET_UP_S)
            yield controller, fleet


def _has_settled(client: Client) -> bool:
    """Say whether the mesh is idle. An earlier controller has no standing rules to lay."""
    standing: str | None = client.get("/v1/health").get("standing")
    return standing != "changing"


def _family(pid: int) -> list[int]:
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def _peak_mb(pid: int) -> float:
    statuses = (Path(f"/proc/{member}/status").read_text() for member in _family(pid))
    return sum(int(re.findall(r"VmHWM:\s+(\d+)", status)[0]) for status in statuses) / 1000


def _cpu_s(pid: int) -> float:
    return sum(int(Path(f"/proc/{m}/schedstat").read_text().split()[0]) for m in _family(pid)) / 1e9


def _keep_reading(client: Client, stop: threading.Event, times_ms: list[float]) -> None:
    for path in cycle(READS):
        started = time.monotonic()
        client.exchange("GET", path)
        times_ms.append((time.monotonic() - started) * 1000)
        if stop.wait(0.1):
            return


def measure(uavs: int, command: Sequence[str] = LAUNCHER) -> dict[str, object]:
    layout = lay_out(generate(uavs, 10 * uavs, uavs // 10))
    with simulated_mesh(layout, command) as (controller, fleet):
        client = controller.client
        pid = controller.process.pid
        reads_ms: list[float] = []
        stop = threading.Event()
        reader = threading.Thread(target=_keep_reading, args=(client, stop, reads_ms))
        dropped = fleet.call("take_tally")["dropped"]
        time.sleep(IDLE_S)
        idle = fleet.call("take_tally")
        cpu_s = _cpu_s(pid)
        started = time.monotonic()
        reader.start()
        try:
            accepted = client.post("/v1/retirements", {"uavs": layout.scenario.retire})
            outcome = client.outcome(accepted["id"])
        finally:
            stop.set()
            reader.join()
        cpu_s = _cpu_s(pid) - cpu_s
        tally = fleet.call("take_tally")
        moved = len(outcome["plan"]["order"])
        others = tally["messages"] - tally["own_rules"]
        routine = idle["messages"] / IDLE_S * (time.monotonic() - started)
        return {
            "Outcome": outcome["state"],
            "Flows moved": moved,
            "FlowMods of their own rules": tally["own_rules"],
            "Other messages for each moved flow": others / moved,
            "The same, less what an idle mesh gets in that time": (others - routine) / moved,
            "Request to first FlowMod, ms": (tally["first_flow_mod"] - started) * 1000,
            "Last release, ms": outcome["released"][-1]["time_ms"],
            "Processor time for each moved flow, ms": cpu_s / moved * 1000,
            "Peak memory with the solver process, MB": _peak_mb(pid),
            "Slowest REST read, ms": max(reads_ms),
            "REST reads": len(reads_ms),
            "Slowest echo, ms": tally["slowest_echo_s"] * 1000,
            "Switches dropped": dropped + idle["dropped"] + tally["dropped"],
        }


def _summed_up(name: str, values: list[Any]) -> object:
    if name == "Outcome":
        return ", ".join(sorted(set(values)))
    return max(values) if name.startswith(("Slowest", "Switches")) else median_low(values)


@click.command(context_settings={"show_default": True})
@click.option("--uavs", default=1000)
@click.option("--runs", default=3)
@click.option("--beside", metavar="COMMIT", help="Also run the large mesh on that controller.")
def main(uavs: int, runs: int, beside: str | None) -> None:
    """Ten flows for each UAV, and a tenth of the UAVs leave. Medians, but the worst of stalls."""
    with ExitStack() as stack:
        cases = {f"{size} UAVs": partial(measure, size) for size in (uavs // 10, uavs)}
        if beside:
            earlier = launcher(stack.enter_context(checked_out(beside)))
            cases[f"{uavs} UAVs at {beside}"] = partial(measure, uavs, earlier)
        turns = [{case: run() for case, run in cases.items()} for _ in range(runs)]
    rows = [
        [name, *(_summed_up(name, [turn[case][name] for turn in turns]) for case in cases)]
        for name in turns[0][f"{uavs} UAVs"]
    ]
    print_table(["", *cases], rows)


if __name__ == "__main__":
    main()
