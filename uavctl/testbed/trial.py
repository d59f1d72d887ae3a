"""A trial: one retirement under traffic on a new mesh, as `demo` and `experiment` run it."""

import os
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.plan import Mode
from topologies.emulation.mesh import Medium
from topologies.fields import InputError
from topologies.generator import with_random_flows
from topologies.layout import Layout, lay_out
from uavctl import output
from uavctl.own_solvers import Solver
from uavctl.stranding import refuse_stranding
from uavctl.testbed.session import emulate, packet_counts, packet_times, why_meaningless

SAMPLE_FLOWS = 20
CALM_S = 1.0  # of traffic before the request, and again once the UAVs are cut off
IN_ORDER_SETTINGS = {"UAV_QUIET_S": "0.1", "UAV_COUNTER_LAG_MS": "200"}


@dataclass(frozen=True)
class Setup:
    """The command line's options for the mesh and its traffic."""

    medium: Medium
    control: Literal["out-of-band", "in-band"]
    switch_delay: tuple[float, float, float]
    control_latency: float
    rate: float
    stage: bool
    time_limit: float | None

    def __post_init__(self) -> None:
        if not self.rate:
            raise InputError("--rate must be above 0, or no loss could be counted")

    def for_emulate(self) -> dict[str, Any]:
        """Return the arguments of `emulate`."""
        delays = {"switch_delay_ms": self.switch_delay, "control_latency_ms": self.control_latency}
        return {"medium": self.medium, "control": self.control, **delays}


def with_flows(layout: Layout) -> Layout:
    """Give a scenario random flows, if it has none."""
    if layout.flows:
        return layout
    output.say(f"The scenario has no flows, so {SAMPLE_FLOWS} are drawn at random.")
    return lay_out(with_random_flows(layout.scenario, SAMPLE_FLOWS))


def with_leavers(layout: Layout) -> Layout:
    """Have the busiest UAV leave if none is named, and refuse a retirement that would strand."""
    if not layout.scenario.retire:
        relayed = Counter(uav for flow in layout.flows for uav in flow.path[1:-1])
        busiest = relayed.most_common(1)[0][0] if relayed else layout.flows[0].path[0]
        output.say(f"No UAV is named to retire, so the busiest goes: {busiest}.")
        layout = lay_out(layout.scenario.model_copy(update={"retire": [busiest]}))
    refuse_stranding(snapshot_of(layout))
    return layout


def settings_for(layout: Layout, setup: Setup) -> dict[str, str]:
    """Shorten the proof where all links are cables that serve in order, unless the user sets it."""
    is_in_order = all(one.queueing == "fifo" for one in layout.conditions.values())
    if setup.medium != "wires" or setup.control != "out-of-band" or not is_in_order:
        return {}
    return {name: os.environ.get(name) or value for name, value in IN_ORDER_SETTINGS.items()}


def run_trial(
    layout: Layout, setup: Setup, solver: Solver, mode: Mode, seed: int
) -> dict[str, Any]:
    """Return the retirement as REST shows it, with the counts of packets."""
    with emulate(layout, settings=settings_for(layout, setup), **setup.for_emulate()) as testbed:
        testbed.start_traffic(setup.rate)
        if setup.stage:
            testbed.stage()
        time.sleep(CALM_S)
        outcome = testbed.retire(solver=solver, mode=mode, seed=seed, time_limit_s=setup.time_limit)
        time.sleep(CALM_S)
        delivery = testbed.stop_traffic()
        relayed = testbed.client.metrics()["uav_relayed_packets_total"]
    return {
        **outcome.document,
        **packet_counts(delivery),
        **packet_times(delivery),
        "packets_duplicated": delivery.duplicated,
        "packets_relayed": int(relayed),
    }


def why_failed(report: dict[str, Any]) -> str | None:
    """Return a reason why a trial or a mission has failed."""
    if reason := why_meaningless(report):
        return reason
    for block in report.get("blocked", ()):
        return f"{block['uav']} was not released: {block['reason']}"
    if report["packets_lost"] and report.get("mode") != "paper":  # where that is a result
        return f"{report['packets_lost']} packets were lost"
    return None
