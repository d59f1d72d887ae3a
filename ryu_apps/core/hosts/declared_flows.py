"""The hosts of a scenario's flows. Until it has both, a declared flow is unbound."""

from collections.abc import Iterator
from itertools import product

from ryu_apps.core.model import Flow, HostPair, State
from ryu_apps.core.switches.control_plane import ControlPlane


class DeclaredFlows:
    """The unbound flows, by the UAVs at their ends."""

    def __init__(self, state: State, control: ControlPlane) -> None:
        self._mesh = state.mesh
        self._flows = state.flows
        self._control = control
        self._unbound: list[Flow] = []
        self._multicast: list[Flow] = []
        self._by_uav: dict[str, list[Flow]] = {}

    def index_unbound(self) -> None:
        """List the unbound flows anew, and bind those whose hosts are known."""
        self._unbound = [flow for flow in self._flows.by_id.values() if not flow.pair]
        self._multicast = [flow for flow in self._unbound if flow.multicast]
        self._by_uav = {}
        for flow in self._unbound:
            for uav in (flow.path[0], flow.path[-1]):
                self._by_uav.setdefault(uav, []).append(flow)
        for uav in self._by_uav:
            self.bind(uav)

    def move_unbound(self, uav: str, spare: str) -> None:
        """Put a spare in its UAV's place, in the paths of flows that have no hosts yet."""
        self._unbound = [flow for flow in self._unbound if not flow.pair]
        moved = [flow for flow in self._unbound if uav in flow.path]
        for flow in moved:
            if spare not in flow.path:
                path = tuple(spare if name == uav else name for name in flow.path)
                self._flows.set_path(flow, path, False)
        if moved:
            self.index_unbound()

    def unbound_multicast(self) -> list[Flow]:
        """Return the unbound flows that have a group. `multicast/streams.py` binds those."""
        return [flow for flow in self._multicast if self._flows.by_id.get(flow.id) is flow]

    def hosts_for(self, flow: Flow) -> Iterator[HostPair]:
        """Yield the pairs of hosts that a declared flow may be given."""
        hosts_on = self._mesh.hosts_on
        for pair in product(hosts_on[flow.path[0]], hosts_on[flow.path[-1]]):
            has_traffic = pair in self._flows.by_pair
            if pair[0] != pair[1] and self._control.may_declare(pair, has_traffic):
                yield pair

    def bind(self, uav: str) -> None:
        """Give each unbound flow that ends at this UAV the first pair of hosts that is free."""
        for flow in self._by_uav.get(uav, ()):
            if not (flow.pair or flow.multicast) and (pair := self._free_pair(flow)):
                self._flows.bind(flow, pair)

    def _free_pair(self, flow: Flow) -> HostPair | None:
        known = self._flows.by_pair
        return next((p for p in self.hosts_for(flow) if p not in known or known[p].learned), None)
