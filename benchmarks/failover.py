"""Crashes, flight and idle cost, beside babeld on the same meshes, air and traffic. Needs root."""

import random
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from statistics import median

import click

from benchmarks.babel import babel_mesh
from topologies.emulation.mesh import EmulatedMesh
from topologies.layout import Layout, lay_out
from topologies.onboarding import Member, Wifi, script
from topologies.scenario import Conditions, Scenario
from topologies.slots import DEFAULT_HEARTBEAT_MS
from uavctl.output import print_table, say
from uavctl.testbed import emulate
from uavctl.testbed.controller import wait_for

Contender = Callable[[Layout], AbstractContextManager[EmulatedMesh]]
ROOT = Path(__file__).parents[1]
RATE = 200  # of each of the two directions
SETTLE_S = 8
IDLE_S = 12
PATIENCE_S = 90


@contextmanager
def our_mesh(layout: Layout, heartbeat_ms: int) -> Iterator[EmulatedMesh]:
    scenario = layout.scenario.model_copy(update={"heartbeat_ms": heartbeat_ms})
    with emulate(lay_out(scenario), medium="wifi", control="in-band") as testbed:
        yield testbed.mesh


CONTENDERS: dict[str, Contender] = {
    **{f"ours, {ms} ms": partial(our_mesh, heartbeat_ms=ms) for ms in (DEFAULT_HEARTBEAT_MS, 1000)},
    "babeld as it comes": partial(babel_mesh, hello_s=None),
    **{f"babeld, {ms} ms": partial(babel_mesh, hello_s=ms / 1000) for ms in (250, 100)},
}


def _layout(links: list[str], ends: str = "", silent: tuple[str, ...] = ()) -> Layout:
    pairs = [link.split("-") for link in links]
    flows = [{"id": a + b, "src": a, "dst": b} for a, b in zip(ends, ends[::-1], strict=True)]
    data = {
        "uavs": [{"id": name} for name in sorted({name for pair in pairs for name in pair})],
        "link_conditions": [{"between": one.split("-"), "loss_percent": 100} for one in silent],
    }
    return lay_out(Scenario.model_validate(data | {"links": pairs, "flows": flows}))


def _set_loss(mesh: EmulatedMesh, uav: str, others: str, percent: float) -> None:
    ways = [way for other in others for way in ((uav, other), (other, uav))]
    mesh.set_conditions(dict.fromkeys(ways, Conditions(loss_percent=percent)))


def _start_traffic(mesh: EmulatedMesh) -> None:
    one, other = mesh.hosts
    mesh.start_traffic({"there": (one, other), "back": (other, one)}, 2 * RATE)


def _wait_until_it_flows(mesh: EmulatedMesh) -> None:
    def flows() -> bool:
        _start_traffic(mesh)
        time.sleep(1)
        return mesh.stop_traffic().longest_loss == 0

    wait_for(flows, "traffic", PATIENCE_S)


def _frames(mesh: EmulatedMesh, uav: str) -> int:
    rows = mesh.run(uav, "cat", "/proc/net/dev")
    return int(re.findall(rf"{mesh.bridges[uav]}-eth1:(.*)", rows)[0].split()[9])


def frames_a_second(mesh: EmulatedMesh, uavs: list[str], seconds: float) -> list[float]:
    """Return the frames that each of these UAVs hands to its radio in a second."""
    before = [(_frames(mesh, uav), time.monotonic()) for uav in uavs]
    time.sleep(seconds)
    after = [(_frames(mesh, uav), time.monotonic()) for uav in uavs]
    return [(n - m) / (t - s) for (m, s), (n, t) in zip(before, after, strict=True)]


def crash(contender: Contender, deaths: int) -> list[float]:
    """The relay between d and e falls silent, comes back, and then the other one does."""
    links = ["a-b", "a-c", "b-c", "b-d", "c-d", "b-e", "c-e"]
    outages_s = []
    with contender(_layout(links, "de")) as mesh:
        for _ in range(deaths):
            _wait_until_it_flows(mesh)
            time.sleep(SETTLE_S + random.random())
            _start_traffic(mesh)
            _, relay, other = max(
                zip(frames_a_second(mesh, ["b", "c"], 0.5), "bc", "cb", strict=True)
            )
            _set_loss(mesh, relay, f"ade{other}", 100)
            time.sleep(1)
            wait_for(partial(_carries_both_ways, mesh, other), "another route", PATIENCE_S)
            time.sleep(3)
            outages_s.append(mesh.stop_traffic().longest_loss / RATE)
            _set_loss(mesh, relay, f"ade{other}", 0)
    return outages_s


def _carries_both_ways(mesh: EmulatedMesh, uav: str) -> bool:
    return frames_a_second(mesh, [uav], 0.5)[0] > 1.8 * RATE


def flight(contender: Contender) -> list[float]:
    """f flies along a chain: a link fades in for 8 s, and 4 s later the old one fades out."""
    links = ["a-b", "b-c", "c-d", "b-f", "c-f", "d-f"]
    outages_s = []
    with contender(_layout(links, "fa", silent=("c-f", "d-f"))) as mesh:
        _wait_until_it_flows(mesh)
        time.sleep(SETTLE_S)
        for old, new in pairwise("bcd"):
            _start_traffic(mesh)
            for neighbour, steps in ((new, range(15, -1, -1)), (old, range(1, 17))):
                for step in steps:
                    _set_loss(mesh, "f", neighbour, 100 * step / 16)
                    time.sleep(0.5)
                time.sleep(4)
            wait_for(partial(_carries_both_ways, mesh, new), "another route", PATIENCE_S)
            outages_s.append(mesh.stop_traffic().longest_loss / RATE)
    return outages_s


def idle(contender: Contender) -> tuple[float, float]:
    """Return the most frames a second that a UAV of a 5 x 4 grid sends, and the most airtime."""
    cells = list(product(range(5), range(4)))
    steps = ((x, y, x + dx, y + dy) for x, y in cells for dx, dy in ((0, 1), (1, 0)))
    links = [f"u{x}{y}-u{p}{q}" for x, y, p, q in steps if (p, q) in cells]
    with contender(_layout(links)) as mesh:
        time.sleep(1.5 * SETTLE_S)
        mesh.take_overhead_s()
        began = time.monotonic()
        frames = frames_a_second(mesh, list(mesh.bridges), IDLE_S)
        return max(frames), 100 * max(mesh.take_overhead_s().values()) / (time.monotonic() - began)


def _outages_ms(name: str, deaths: int) -> list[float]:
    crashes = crash(CONTENDERS[name], deaths)
    flights = flight(CONTENDERS[name])
    say(f"{name}: crashes {crashes}, flight {flights}")
    return [1000 * seconds for seconds in (median(crashes), max(crashes), max(flights))]


def _in_the_guest() -> None:
    boot = ROOT / "tests" / "wifi" / "boot.sh"
    cache = ROOT / "build" / "guest"
    with tempfile.TemporaryDirectory() as out:
        for n in range(1, 5):
            member = Member(
                ["wlan0"], f"10.77.0.{n}/24", "10.77.0.1:6653", n, wifi=Wifi("ad-hoc", "US", [36])
            )
            Path(out, f"onboard-{n}.sh").write_text(script(member))
        subprocess.run(["sh", boot, "prepare", cache], check=True)
        subprocess.run(["sh", boot, "sh", cache, out, sys.executable, "peers"], check=True)


@click.command(context_settings={"show_default": True})
@click.option("--deaths", default=5)
@click.option("--jobs", default=1, help="Contenders whose outages are measured at the same time.")
@click.option("--only", default="", help="Run the contenders whose name matches this pattern.")
@click.option("--guest", is_flag=True, help="Run on Linux's Wi-Fi stack instead, with batman-adv.")
def main(deaths: int, jobs: int, only: str, guest: bool) -> None:
    """An outage is the longest run of one direction's packets that did not arrive."""
    if guest:
        _in_the_guest()
        return
    names = [name for name in CONTENDERS if re.search(only, name)]
    with ThreadPoolExecutor(jobs) as pool:
        outages = list(pool.map(partial(_outages_ms, deaths=deaths), names))
    # One at a time, for these meshes are larger.
    rows = [[name, *ms, *idle(CONTENDERS[name])] for name, ms in zip(names, outages, strict=True)]
    headers = ["Crash ms", "Worst ms", "Flight, worst ms", "Idle frames/s", "Idle airtime %"]
    print_table(["", *headers], rows)


if __name__ == "__main__":
    main()
