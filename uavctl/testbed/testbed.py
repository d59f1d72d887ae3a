"""A running mesh with its controller, as a program sees it."""

import math
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import ValidationError

from ryu_apps.planning.plan import Mode
from topologies.emulation.delivery import Delivery, Span
from topologies.emulation.machine import tool_environment
from topologies.emulation.mesh import EmulatedMesh
from topologies.fields import InputError, first_error
from topologies.flight import positions_at
from topologies.physics import Position
from topologies.scenario import ConditionsEntry, Queueing
from uavctl.client import Client
from uavctl.errors import JobFailed
from uavctl.own_solvers import Solver, post_retirement, solver_named
from uavctl.testbed.controller import ControllerProcess, wait_for
from uavctl.testbed.crew import Crew


@dataclass(frozen=True)
class Outcome:
    """How a retirement has ended. `document` is all that REST says of it."""

    state: Literal["done", "failed", "cancelled"]
    released_ms: dict[str, float]  # by UAV, as is the next
    blocked: dict[str, str]
    order: list[str]
    measured_energy_j: float
    document: dict[str, Any]
    rules_done_ms: dict[str, float] = field(default_factory=dict)  # by UAV
    rules_energy_j: float | None = None


class Testbed:
    """What `emulate` gives. Its methods are public, and its attributes are not."""

    __test__ = False  # or pytest takes it for a class of tests

    def __init__(self, mesh: EmulatedMesh, client: Client, crew: Crew, started_in_s: float) -> None:
        self.mesh = mesh
        self.client = client
        self.crew = crew
        self.connected_after_s = started_in_s  # from when the last switch was started
        self.controller: ControllerProcess | None = None
        self._moved: dict[str, Position] = {}
        self._is_sending = False
        self._retirements: list[Span] = []  # since the traffic began

    @property
    def url(self) -> str:
        """Return the address of the REST API and the dashboard."""
        return self.client.url

    def get(self, route: str) -> Any:
        """Return the JSON of a route of the REST API, such as `/v1/links`."""
        return self.client.get(route)

    def paths(self) -> dict[str, list[str]]:
        """Return the UAVs that each flow crosses, by the flow's id."""
        return {flow["id"]: flow["path"] for flow in self.get("/v1/flows?rules=false")["flows"]}

    def host_of(self, uav: str) -> str:
        """Return the address of a UAV's host. The UAVs at the ends of flows have one."""
        return self.mesh.host_of(uav)

    def start_traffic(self, rate: float = 1000.0, sizes: Sequence[int] = ()) -> None:
        """Send so many packets a second on all flows together, and return once each has delivered.

        Each flow's packets take the `sizes` in turn, which are those of whole IP packets.
        """
        if not 0 < rate < math.inf:
            raise InputError(f"the rate must be above 0, and not {rate}")
        if self._is_sending:
            raise InputError("traffic is running already; stop it first")
        flows = self.get("/v1/flows?rules=false")["flows"]
        pairs = {
            flow["id"]: tuple(filter(None, (flow["src_ip"], flow["dst_ip"], flow.get("group"))))
            for flow in flows
            if self.mesh.hosts.keys() >= {flow["src_ip"], flow["dst_ip"]}
        }
        self.mesh.start_traffic(pairs, rate, sizes)
        self._is_sending = True
        self._retirements = []
        patience_s = 30 + 2 * len(pairs) / rate
        wait_for(lambda: not self.mesh.silent_flows(), "a packet on every flow", patience_s)

    def stop_traffic(self) -> Delivery:
        """Stop sending, and count what has arrived."""
        was_sending = self._is_sending
        self._is_sending = False
        return self.mesh.stop_traffic(self._retirements) if was_sending else Delivery(0, 0, 0, 0)

    def set_link(
        self,
        a: str,
        b: str,
        *,
        loss_percent: float = 0.0,
        delay_ms: float = 0.0,
        rate_mbit_s: float | None = None,
        queue_packets: int | None = None,
        queueing: Queueing | None = None,
        mtu_bytes: int | None = None,
        one_way: bool = False,
    ) -> None:
        """Set a link's conditions, as a scenario does. What is left out becomes perfect."""
        given = {"loss_percent": loss_percent, "delay_ms": delay_ms, "rate_mbit_s": rate_mbit_s}
        queue = {"queue_packets": queue_packets, "queueing": queueing, "mtu_bytes": mtu_bytes}
        try:
            conditions = ConditionsEntry.model_validate(given | queue)
        except ValidationError as error:
            raise InputError(str(first_error(error))) from None
        self.mesh.set_conditions(
            dict.fromkeys([(a, b)] if one_way else [(a, b), (b, a)], conditions)
        )

    def move(self, uav: str, position_m: Position) -> None:
        """Put a UAV somewhere else at once, and tell the controller. Its links follow."""
        layout = self.mesh.layout
        if self.mesh.medium == "wires" or layout.scenario.links is not None:
            raise InputError("links follow a UAV only on shared air, and with no listed links")
        if positions_at(layout, 0):
            raise InputError("the scenario has waypoints, which move the UAVs already")
        self.client.post("/v1/telemetry", {"readings": [{"uav": uav, "position_m": position_m}]})
        self._moved[uav] = position_m
        self.mesh.move(self._moved)

    def crash(self, uav: str) -> None:
        """Cut a UAV's power, with no warning to anyone."""
        self.mesh.switch_off(self._known(uav))

    def reboot(self, uav: str) -> None:
        """Start a UAV's switch anew with an empty table, whether or not it has crashed."""
        if uav in self.crew.switched_off:
            raise InputError(f"{uav} has been released, and has left")
        self.mesh.switch_on(self._known(uav))

    def _known(self, uav: str) -> str:
        if uav not in self.mesh.bridges:
            raise InputError(f"no UAV is called {uav!r}")
        return uav

    def stage(self) -> None:
        """Put the rules of the scenario's retirement on the spares, and wait until they are in."""
        layout = self.mesh.layout
        leaving = [uav for uav in layout.scenario.retire if uav in layout.replacements]
        if not leaving:
            return

        def planned() -> Any:
            return self.client.post("/v1/retirements", {"uavs": leaving, "dry_run": True})["flows"]

        def unstaged() -> list[str]:
            """List what is unstaged. A flow whose path has changed needs other modifies."""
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

    def retire(
        self,
        uavs: Sequence[str] | None = None,
        *,
        solver: Solver = "auto",
        mode: Mode = "pipelined",
        urgent: Sequence[str] = (),
        time_limit_s: float | None = None,
        seed: int = 0,
        force: bool = False,
        wait_for_spare: bool | None = None,
        replacements: Mapping[str, str] | None = None,
        paths: Mapping[str, Sequence[str]] | None = None,
    ) -> Outcome:
        """Retire these UAVs, or else the scenario's, and wait for the end."""
        names = [uavs] if isinstance(uavs, str) else uavs
        request = {
            "uavs": list(self.mesh.layout.scenario.retire if names is None else names),
            "mode": mode,
            "urgent": list(urgent),
            "time_limit_s": time_limit_s,
            "seed": seed,
            "force": force,
            "wait_for_spare": wait_for_spare,
            "replacements": dict(replacements or {}),
            "paths": dict(paths or {}),
        }
        solver = solver_named(solver) if isinstance(solver, str) else solver
        accepted, of_solver = post_retirement(self.client, request, solver)
        ended = self.client.outcome(accepted["id"])
        self._retirements.append((ended["requested_at"], time.time()))
        if ended["plan"]:
            ended["plan"] |= of_solver
        return Outcome(
            ended["state"],
            {one["uav"]: one["time_ms"] for one in ended["released"]},
            {one["uav"]: one["reason"] for one in ended["blocked"]},
            ended["plan"]["order"] if ended["plan"] else [],
            ended["measured_energy_j"],
            ended,
            {one["uav"]: one["rules_done_ms"] for one in ended["released"]},
            ended["rules_energy_j"],
        )

    def start(self, node: str, *command: str) -> "subprocess.Popen[str]":
        """Start a program on a UAV, or on the host with this address. It ends with the mesh."""
        return subprocess.Popen(
            [*self.mesh.command_prefix(node), *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=tool_environment(),
        )

    def run(self, node: str, *command: str) -> str:
        """Run a program there, and return its output. Raise `JobFailed` if it fails."""
        process = self.start(node, *command)
        output, errors = process.communicate()
        if process.returncode:
            said = " ".join((errors or output).split())
            raise JobFailed(f"{' '.join(command)} ended with {process.returncode}: {said}")
        return output


def _way_of(flow: Any) -> tuple[str, ...]:
    return flow["id"], *flow["old_path"]
