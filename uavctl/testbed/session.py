"""The start of a mesh, its controller and its crew together."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal, get_args

from ryu_apps.planning.prediction import DEFAULT_COUNTER_LAG_MS
from topologies.emulation.delivery import MOST_LATE_PERCENT, PERIODS, Delivery
from topologies.emulation.machine import EmulationError, favour, what_is_missing
from topologies.emulation.mesh import Control, EmulatedMesh, Medium
from topologies.emulation.relay import Delays
from topologies.fields import InputError
from topologies.layout import Layout
from topologies.scenario import RuleTimes
from uavctl.client import Client
from uavctl.errors import JobFailed
from uavctl.testbed.controller import ControllerProcess, wait_for
from uavctl.testbed.crew import Crew
from uavctl.testbed.pilot import flying
from uavctl.testbed.scenarios import AnyScenario, layout_of
from uavctl.testbed.testbed import Testbed

LAG_MARGIN_MS = LEAST_COUNTER_PERIOD_MS = 100
MakeController = Callable[[Mapping[str, str], Path | None], ControllerProcess]


def emulate(
    scenario: AnyScenario = None,
    *,
    medium: Medium = "wires",
    control: Literal["out-of-band", "in-band"] = "out-of-band",
    switch_delay_ms: tuple[float, float, float] = (0.0, 0.0, 0.0),
    control_latency_ms: float = 0.0,
    settings: Mapping[str, str] | None = None,
) -> AbstractContextManager[Testbed]:
    """Run a scenario's mesh and its controller for the length of a `with` block.

    With no scenario it is the paper's example. `switch_delay_ms` is the time of an insert, a modify
    and a delete, and `settings` are the controller's UAV_ variables.
    """
    if medium not in get_args(Medium) or control not in ("out-of-band", "in-band"):
        raise InputError("medium must be wires, wifi or ns3, and control out-of-band or in-band")
    layout = layout_of(scenario)
    delays = Delays(*switch_delay_ms, control_latency_ms)
    return open_testbed(layout, delays, settings, medium=medium, control=control)


def packet_counts(delivery: Delivery) -> dict[str, float]:
    """Return the counts of test packets under their names in JSON, and how far they hold."""
    counts: dict[str, float] = {
        "packets_sent": delivery.sent,
        "packets_lost": delivery.lost,
        "packets_dropped_by_radio": delivery.dropped_by_links,
    }
    if delivery.simulator_late_percent is not None:
        counts["simulator_late_percent"] = delivery.simulator_late_percent
    return counts


def packet_times(delivery: Delivery) -> dict[str, float]:
    """Return the delays of test packets under their names in JSON, for each period that has any."""
    figures: dict[str, float] = {}
    for period in PERIODS:
        if times := getattr(delivery, period):
            figures[f"delay_{period}_ms"] = times.delay_ms
            figures[f"most_delay_{period}_ms"] = times.most_delay_ms
            figures[f"jitter_{period}_ms"] = times.jitter_ms
            figures[f"reordered_{period}"] = times.reordered
    return figures


def why_meaningless(counts: Mapping[str, Any]) -> str | None:
    """Return a reason why a run with these counts says nothing about the mesh."""
    late_percent = counts.get("simulator_late_percent", 0.0)
    if late_percent <= MOST_LATE_PERCENT:
        return None
    return (
        f"ns-3 fell behind the clock in {late_percent:.1f}% of its steps, so this run means "
        "nothing; use fewer UAVs, a lower --rate or a quieter machine"
    )


@contextmanager
def open_testbed(
    layout: Layout,
    delays: Delays | None = None,
    settings: Mapping[str, str] | None = None,
    make_controller: MakeController = ControllerProcess,
    medium: Medium = "wires",
    control: Control = "out-of-band",
) -> Iterator[Testbed]:
    """Do as `emulate` does, but with any controller, or with just some UAVs in band."""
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
        if (lag_ms := controller.settings.counter_lag_ms) < DEFAULT_COUNTER_LAG_MS:
            mesh.set_counter_period(max(round(lag_ms - LAG_MARGIN_MS), LEAST_COUNTER_PERIOD_MS))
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

    def has_standing_rules() -> bool:
        try:
            return bool(client.get("/v1/health").get("standing") != "changing")
        except JobFailed:  # the controller is degraded, which what follows will show
            return True

    wait_for(lambda: len(connected()) >= len(mesh.bridges), "the switches")
    connected_after_s = time.monotonic() - began
    wait_for(is_whole, "the switches and their links")
    mesh.announce_hosts()
    wait_for(lambda: {h["ip"] for h in client.get("/v1/hosts")["hosts"]} >= {*mesh.hosts}, "hosts")
    wait_for(flows_are_up, "the flows' rules")
    wait_for(is_off_lifelines, "the control paths")
    wait_for(has_standing_rules, "the standing routes")
    with Crew(mesh, client) as crew, flying(mesh, client):
        yield Testbed(mesh, client, crew, connected_after_s)
