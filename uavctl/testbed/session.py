"""This brings up a mesh, its controller and its crew together."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from topologies.emulation.machine import EmulationError, favour, what_is_missing
from topologies.emulation.mesh import Control, Delivery, EmulatedMesh, Medium
from topologies.emulation.relay import Delays
from topologies.layout import Layout
from topologies.scenario import RuleTimes
from uavctl.client import Client
from uavctl.errors import JobFailed
from uavctl.testbed.controller import ControllerProcess, wait_for
from uavctl.testbed.crew import Crew
from uavctl.testbed.pilot import flying

MakeController = Callable[[Mapping[str, str], Path | None], ControllerProcess]


@dataclass
class Testbed:
    mesh: EmulatedMesh
    client: Client
    crew: Crew
    connected_after_s: float = 0.0  # from when the last switch was started, until all were
    controller: ControllerProcess | None = None

    def start_traffic(self, rate: float, sizes: Sequence[int] = ()) -> None:
        """Send on every flow, and return once each has delivered."""
        flows = self.client.get("/v1/flows?rules=false")["flows"]
        every = {flow["id"]: (flow["src_ip"], flow["dst_ip"]) for flow in flows}
        pairs = {name: pair for name, pair in every.items() if self.mesh.hosts.keys() >= set(pair)}
        self.mesh.start_traffic(pairs, rate, sizes)
        patience_s = 30 + 2 * len(pairs) / rate
        wait_for(lambda: not self.mesh.silent_flows(), "a packet on every flow", patience_s)

    def stage(self) -> None:
        """Put the rules of the scenario's retirement on the spares, and wait until they are in."""
        layout = self.mesh.layout
        leaving = [uav for uav in layout.scenario.retire if uav in layout.replacements]
        if not leaving:
            return

        def planned() -> Any:
            return self.client.post("/v1/retirements", {"uavs": leaving, "dry_run": True})["flows"]

        def unstaged() -> list[str]:
            """A flow that has changed its path meanwhile needs other modifies than it did."""
            return [
                flow["id"]
                for flow in planned()
                if flow["inserts"] or flow["modifies"] > before.get(_way_of(flow), math.inf)
            ]

        before = {_way_of(flow): flow["modifies"] for flow in planned()}
        self.client.post_to_each(leaving, "cordon", {"stage": True})
        try:
            wait_for(lambda: not unstaged(), "the spares' rules")
        except JobFailed as error:
            raise JobFailed(f"{error} for {', '.join(unstaged())}") from None

    def retire(self, **request: Any) -> Any:
        """Retire the scenario's UAVs, unless `uavs` names others, and wait for the end."""
        request = {"uavs": self.mesh.layout.scenario.retire} | request
        return self.client.outcome(self.client.post("/v1/retirements", request)["id"])


def _way_of(flow: Any) -> tuple[str, ...]:
    return flow["id"], *flow["old_path"]


def packet_counts(delivery: Delivery) -> dict[str, int]:
    """Return the counts of test packets under their names in JSON."""
    return {
        "packets_sent": delivery.sent,
        "packets_lost": delivery.lost,
        "packets_dropped_by_radio": delivery.dropped_by_links,
    }


def make_delays(switch_delay: tuple[float, ...] | None, control_latency: float) -> Delays:
    """Turn the command line's delays into those of the control channels."""
    insert, modify, delete = switch_delay or (0, 0, 0)
    return Delays(insert, modify, delete, control_latency)


@contextmanager
def open_testbed(
    layout: Layout,
    delays: Delays | None = None,
    settings: Mapping[str, str] | None = None,
    make_controller: MakeController = ControllerProcess,
    medium: Medium = "wires",
    control: Control = "out-of-band",
) -> Iterator[Testbed]:
    """Run a mesh and its controller while the block runs."""
    if problem := what_is_missing():
        raise EmulationError(problem)
    scenario = layout.scenario
    if delays and (delays.insert_ms or delays.modify_ms or delays.delete_ms):
        rule_times = RuleTimes(
            insert=delays.insert_ms, modify=delays.modify_ms, delete=delays.delete_ms
        )
        scenario = scenario.model_copy(update={"rule_time_ms": rule_times})
    with ExitStack() as stack:
        mesh = EmulatedMesh(layout, delays, medium=medium, control=control)
        folder = mesh.folder / "controller"  # so that it is removed even if we are killed
        own = {
            "UAV_SCENARIO": str(folder / "scenario.yaml"),
            "UAV_STATE_DIR": str(folder / "state"),
        }
        controller = make_controller(own | dict(settings or {}), folder / "controller.log")
        stack.enter_context(mesh)
        folder.mkdir()
        (folder / "scenario.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
        stack.enter_context(controller).wait_until_up()
        favour(controller.process.pid)
        testbed = stack.enter_context(join(mesh, controller.openflow, controller.client))
        testbed.controller = controller
        yield testbed


@contextmanager
def join(mesh: EmulatedMesh, openflow: tuple[str, int], client: Client) -> Iterator[Testbed]:
    """Connect a mesh to a running controller, and wait until all its flows are in place."""
    mesh.connect(openflow)
    began = time.monotonic()

    def connected() -> dict[int, str]:
        listed = client.get("/v1/uavs")["uavs"]
        return {one["dpid"]: one["id"] for one in listed if one["connected"]}

    def is_whole() -> bool:
        uavs = connected()
        found = {frozenset((link["a"], link["b"])) for link in client.get("/v1/links")["links"]}
        names = {name: uavs.get(node.dpid) for name, node in mesh.layout.nodes.items()}
        # A link that loses half its probes may take long to be found, or never be.
        lossy = {way for way, one in mesh.layout.conditions.items() if one.loss_percent > 50}
        expected = [(a, b) for a, b in mesh.layout.links if lossy.isdisjoint([(a, b), (b, a)])]
        is_linked = all(frozenset((names[a], names[b])) in found for a, b in expected)
        return len(uavs) >= len(mesh.bridges) and is_linked

    def flows_are_up() -> bool:
        flows = client.get("/v1/flows?rules=false")["flows"]
        return all(flow["state"] == "up" for flow in flows)

    def is_off_lifelines() -> bool:
        return all(one.get("control") != "lifeline" for one in client.get("/v1/uavs")["uavs"])

    wait_for(lambda: len(connected()) >= len(mesh.bridges), "the switches")
    connected_after_s = time.monotonic() - began
    wait_for(is_whole, "the switches and their links")
    mesh.announce_hosts()
    wait_for(lambda: {h["ip"] for h in client.get("/v1/hosts")["hosts"]} >= {*mesh.hosts}, "hosts")
    wait_for(flows_are_up, "the flows' rules")
    wait_for(is_off_lifelines, "the control paths")
    with Crew(mesh, client) as crew, flying(mesh, client):
        yield Testbed(mesh, client, crew, connected_after_s)
