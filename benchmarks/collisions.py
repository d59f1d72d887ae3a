"""Steady load, retirement, crash and idle cost on ns-3's air, beside babeld. Needs root."""

import random
import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import median

import click

from benchmarks.babel import babel_mesh
from benchmarks.failover import frames_a_second
from topologies.emulation.delivery import MOST_LATE_PERCENT, Delivery
from topologies.emulation.mesh import EmulatedMesh
from topologies.layout import Layout, lay_out
from topologies.scenario import Scenario
from uavctl.output import print_table, say
from uavctl.testbed import Testbed, emulate
from uavctl.testbed.controller import wait_for

# ns-3's defaults: 16 dBm at 5.15 GHz, which reach 51 m.
RADIO = {
    "frequency_ghz": 5.15,
    "tx_power_w": 0.0398,
    "noise_dbm": -94,
    "snr_threshold_db": 12,
    "path_loss": "log-distance",
    "rate_control": 12,
}
# In metres. The first UAV is the ground station, and the last one sends to it.
PLACES = {
    "grid": [(40 * x, 40 * y) for y in range(3) for x in range(3)],
    "ladder": [(40 * x, 40 * y) for x in range(4) for y in range(2)],
    "band": [(0, 0), (38, 20), (38, -20), (78, 20), (78, -20), (118, 20), (118, -20), (156, 0)],
}
IPV4 = 0x0800
OCTETS = 1228  # of a packet, with its headers
LIGHT = 0.7  # Mbit/s of payload, as are the next
HEAVY = 1.6
TOO_MUCH = 2.5  # four hops carry a little over 2
SETTLE_S = 8
STEADY_S = 15
WARM_S = 5
AFTER_S = 3


@dataclass
class Run:
    """A mesh under one of the two contenders. Only ours has a testbed."""

    mesh: EmulatedMesh
    testbed: Testbed | None = None

    def start(self, mbit_s: float) -> None:
        """Begin the stream."""
        uavs = list(self.mesh.layout.nodes)
        ends = self.mesh.host_of(uavs[-1]), self.mesh.host_of(uavs[0])
        self.mesh.start_traffic({"video": ends}, _packets_a_second(mbit_s), [OCTETS])

    def stop(self) -> Delivery:
        """End the stream. A run in which the simulator was late is an error."""
        delivery = self.mesh.stop_traffic()
        if (delivery.simulator_late_percent or 0) > MOST_LATE_PERCENT:
            raise click.ClickException("ns-3 fell behind the clock; use a quieter machine")
        return delivery

    def relay(self) -> str:
        """Return the ground station's neighbour that is sending most."""
        ground = next(iter(self.mesh.layout.nodes))
        near = [b if a == ground else a for a, b in self.mesh.layout.links if ground in (a, b)]
        return max(zip(frames_a_second(self.mesh, near, 0.05), near, strict=True))[1]

    def longest_pause_s(self, cause: Callable[[], None]) -> float:
        """Return the longest time with no packet of the stream, in the seconds after a cause."""
        host = self.mesh.host_of(next(iter(self.mesh.layout.nodes)))
        with self.mesh.socket(host, socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
            tap.bind(("br0", IPV4))
            tap.settimeout(0.01)
            cause()
            times = [time.monotonic()]
            while time.monotonic() < times[0] + AFTER_S + 1:
                with suppress(TimeoutError):
                    if len(tap.recv(OCTETS)) == OCTETS:
                        times.append(time.monotonic())
        return max(later - earlier for earlier, later in pairwise([*times, time.monotonic()]))

    def changes(self) -> int:
        """Return the failovers and moves so far."""
        events = self.testbed.get("/v1/history?limit=5000")["events"] if self.testbed else []
        return sum(event["event"] in ("failover", "flow_moved") for event in events)


def layout_of(name: str, is_idle: bool = False) -> Layout:
    """Return the mesh of this name, with its one flow unless it is idle."""
    uavs = [{"id": f"u{n}", "position_m": [x, y, 50]} for n, (x, y) in enumerate(PLACES[name], 1)]
    flows = [] if is_idle else [{"id": "video", "src": uavs[-1]["id"], "dst": "u1"}]
    data = {"radio": RADIO, "uavs": uavs, "flows": flows, "spares": "none"}
    return lay_out(Scenario.model_validate(data))


@contextmanager
def ours(layout: Layout) -> Iterator[Run]:
    """Run our controller, in band and with its defaults."""
    with emulate(layout, medium="ns3", control="in-band") as testbed:
        yield Run(testbed.mesh, testbed)


@contextmanager
def babeld(layout: Layout) -> Iterator[Run]:
    """Run babeld, with hellos every 250 ms."""
    with babel_mesh(layout, 0.25, "ns3") as mesh:
        yield Run(mesh)


def _packets_a_second(mbit_s: float) -> float:
    return mbit_s * 1e6 / 8 / (OCTETS - 28)


def _loss_percent(delivery: Delivery) -> float:
    return 100 * (delivery.lost + delivery.dropped_by_links) / delivery.sent


def _steady(run: Run, mbit_s: float) -> float:
    run.start(mbit_s)
    time.sleep(STEADY_S)
    return _loss_percent(run.stop())


def _crash_ms(run: Run, mbit_s: float) -> float:
    run.start(mbit_s)
    time.sleep(WARM_S + random.random())
    relay = run.relay()
    pause_s = run.longest_pause_s(partial(run.mesh.set_radio, relay, False))
    run.stop()
    run.mesh.set_radio(relay, True)
    time.sleep(WARM_S)
    return 1000 * pause_s


def _retire(layout: Layout, mbit_s: float) -> tuple[float, float]:
    """Return the seconds until the relay in use is released, and the loss from the request on."""
    with ours(layout) as run:
        assert run.testbed
        testbed = run.testbed
        run.start(mbit_s)
        wait_for(lambda: testbed.get("/v1/flows")["flows"][0]["protected"], "the backups")
        time.sleep(WARM_S)
        relay = run.relay()
        run.stop()
        run.start(mbit_s)
        outcome = testbed.retire([relay])
        time.sleep(AFTER_S)
        return outcome.released_ms[relay] / 1000, _loss_percent(run.stop())


def measure(run: Run, times: int) -> dict[str, object]:
    """Return the figures that both contenders have."""
    time.sleep(SETTLE_S)
    row: dict[str, object] = {}
    before = run.changes()
    row[f"Lost at {HEAVY}, %"] = median(_steady(run, HEAVY) for _ in range(times))
    row["Failovers and moves"] = run.changes() - before if run.testbed else None
    losses = [_steady(run, TOO_MUCH) for _ in range(times)]
    row[f"Mbit/s of {TOO_MUCH}"] = TOO_MUCH * (1 - median(losses) / 100)
    for mbit_s in (LIGHT, HEAVY):
        outages = sorted(round(_crash_ms(run, mbit_s)) for _ in range(times))
        row[f"Crash at {mbit_s}, ms"] = " ".join(map(str, outages))
    return row


@click.command(context_settings={"show_default": True})
@click.option("--times", default=3, help="How often each figure is measured.")
@click.option("--layout", "names", type=click.Choice([*PLACES]), multiple=True, default=["grid"])
@click.option("--only", default="", help="Run the contenders whose name matches this pattern.")
def main(times: int, names: tuple[str, ...], only: str) -> None:
    """Loss counts every packet that did not arrive, whatever dropped it."""
    rows = []
    for name in names:
        for contender in (one for one in (ours, babeld) if re.search(only, one.__name__)):
            with contender(layout_of(name, is_idle=True)) as run:
                time.sleep(SETTLE_S)
                idle = sum(frames_a_second(run.mesh, list(run.mesh.bridges), SETTLE_S))
            with contender(layout_of(name)) as run:
                figures = measure(run, times)
            rows.append({"": f"{name}, {contender.__name__}", "Idle frames/s": idle, **figures})
            say(str(rows[-1]))
    if rows:
        print_table(list(rows[0]), [list(row.values()) for row in rows])
    if re.search(only, "retirement"):
        cases = [(name, mbit_s) for name in names for mbit_s in (LIGHT, HEAVY)]
        results = [[name, mbit_s, *_retire(layout_of(name), mbit_s)] for name, mbit_s in cases]
        print_table(["Retirement", "Mbit/s", "Seconds", "Lost %"], results)


if __name__ == "__main__":
    main()
