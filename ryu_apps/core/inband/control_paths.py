"""The UAVs on which each control channel depends, for retirements and views."""

from collections.abc import Collection
from typing import Literal

from ryu_apps.core.inband.control_flows import control_flows, is_in_band
from ryu_apps.core.inband.lifelines import Lifelines
from ryu_apps.core.model import Flow, State, Uav
from ryu_apps.planning.routing import RoutingGraph
from ryu_apps.planning.stranding import out_of_control

Control = Literal["out-of-band", "in-band", "lifeline", "ground-station"]


class ControlPaths:
    """The UAVs from each in-band switch to the ground station."""

    def __init__(self, state: State, lifelines: Lifelines) -> None:
        self._state = state
        self._mesh = state.mesh
        self._lifelines = lifelines

    def kind(self, uav: Uav) -> Control:
        """Return the way in which this UAV reaches the controller."""
        if uav is self._mesh.ground:
            return "ground-station"
        if not is_in_band(self._mesh, uav):
            return "out-of-band"
        return "lifeline" if self._lifelines.helper_of(uav) else "in-band"

    def path(self, uav: Uav) -> list[str]:
        """Return the UAV's control path, which is empty if it has none that works."""
        path = [uav.id]
        while (helper := self._lifelines.helper_of(uav)) and helper not in path:
            uav = self._mesh.uavs[helper]
            path.append(helper)
        if flows := control_flows(self._state, uav):
            return [*path, *flows[0].path[1:]] if flows[0].working and uav.connected else []
        return path if len(path) > 1 or uav is self._mesh.ground else []

    def why_needed(self, uav: Uav) -> str | None:
        """Return a reason why control channels do not yet allow this UAV's release."""
        if other := self._lifelines.helped_by(uav.id):
            return f"the control channel of {other} passes through it"
        departures = self._state.retirements.departures
        for flow in control_flows(self._state, uav):  # markers need the UAV until these have moved
            must_move = any(name in departures for name in flow.path if name != uav.id)
            if must_move and flow not in self._state.flows.blockers:
                return f"flow {flow.id} is still moving"
        return None

    def cut_off(self, graph: RoutingGraph, leaving: Collection[str]) -> list[str]:
        """Return a sentence for each UAV that would have no way to the controller in this graph."""
        mesh = self._mesh
        if mesh.ground is None:
            return []
        staying = [u.id for u in mesh.onboarded.values() if u.state not in ("released", "draining")]
        return out_of_control(graph, leaving, mesh.ground.id, staying)

    def flows(self) -> set[Flow]:
        """Return all control flows."""
        uavs = self._mesh.onboarded.values()
        return {flow for uav in uavs for flow in control_flows(self._state, uav)}

    def addresses(self) -> Collection[str]:
        """Return the addresses of the in-band switches' own computers."""
        return self._mesh.onboarded.keys()
