"""`uavctl emulate`, which keeps an emulated mesh up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import click

from ryu_apps.planning.stranding import summary
from topologies.addresses import host_and_port
from topologies.emulation.mesh import Control, EmulatedMesh, Medium
from topologies.emulation.relay import Delays
from topologies.layout import EXAMPLE, load_layout
from uavctl import options, output
from uavctl.client import Client, Unreachable
from uavctl.errors import JobFailed
from uavctl.testbed import remote
from uavctl.testbed.controller import ControllerProcess, wait_for
from uavctl.testbed.session import join, open_testbed, packet_counts, why_meaningless
from uavctl.testbed.testbed import Testbed


@click.command()
@click.argument("scenario", type=options.FILE, default=EXAMPLE)
@click.option(
    "--wsapi-host", default="127.0.0.1", show_default=True, help="The REST API's address."
)
@click.option("--wsapi-port", type=click.IntRange(1, 65535), default=8080, show_default=True)
@click.option("--controller", metavar="HOST:PORT", help="Use this running controller, with --url.")
@options.url
@options.medium
@options.control
@options.switch_delay
@options.control_latency
@options.rate
@options.as_json
def emulate(
    scenario: Path,
    wsapi_host: str,
    wsapi_port: int,
    controller: str | None,
    url: str,
    medium: Medium,
    control: Control,
    switch_delay: tuple[float, float, float],
    control_latency: float,
    rate: float,
    as_json: bool,
) -> None:
    """Keep an emulated mesh up, for REST and the dashboard.

    Released UAVs are cut off, and spares are launched on demand unless the scenario says
    `spares: none`. Ctrl-C stops it, and prints the packets sent and lost.

    Example: uavctl emulate mesh.yaml --switch-delay paper
    """
    layout = load_layout(scenario)
    delays = Delays(*switch_delay, control_latency)
    if controller:
        opening = _beside(
            EmulatedMesh(layout, delays, medium=medium, control=control),
            host_and_port(controller),
            Client(url),
        )
    else:
        settings = {"UAV_WAIT_FOR_SPARE": str(layout.scenario.spares == "auto")}
        make = partial(ControllerProcess, api=(wsapi_host, wsapi_port))
        opening = open_testbed(
            layout, delays, settings, lambda variables, _: make(variables), medium, control
        )
    with opening as testbed, remote.serving(testbed):
        if rate:
            testbed.start_traffic(rate)
        with suppress(KeyboardInterrupt):
            output.say(
                f"The mesh is up. Dashboard and REST API: {testbed.client.url}/\n"
                f"Rules of the first UAV: OVS_RUNDIR={testbed.mesh.folder} "
                "ovs-ofctl -O OpenFlow13 dump-flows s1\n"
                f"Hosts, for `uavctl exec`: {_hosts(testbed.mesh)}\nCtrl-C stops it."
            )
            while not testbed.controller or testbed.controller.process.poll() is None:
                time.sleep(0.2)
            raise JobFailed("the controller has stopped")
        delivery = testbed.stop_traffic()
    counts = packet_counts(delivery)
    (output.print_json if as_json else output.print_packets)(counts)
    if reason := why_meaningless(counts):
        raise JobFailed(reason)


def _hosts(mesh: EmulatedMesh) -> str:
    uavs = (uav for uav, node in mesh.layout.nodes.items() if not node.replaces)
    return summary([f"{ip} on {uav}" for uav in uavs for ip in mesh.host_interfaces(uav)]) or "none"


@contextmanager
def _beside(mesh: EmulatedMesh, openflow: tuple[str, int], client: Client) -> Iterator[Testbed]:
    def answers() -> bool:
        with suppress(Unreachable):
            return bool(client.get("/v1/uavs"))
        return False

    with mesh:
        wait_for(answers, f"a controller at {client.url}", 20)
        with join(mesh, openflow, client) as testbed:
            yield testbed
