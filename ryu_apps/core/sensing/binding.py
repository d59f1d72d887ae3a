"""Giving a scenario's flows their hosts. Until it has both, a flow is unbound."""

from itertools import product

from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.switch_messages import HostPair
from ryu_apps.core.state.world import World


class Binding:
    def __init__(self, world: World) -> None:
        self._mesh, self._flows = world.mesh, world.flows
        self._unbound: dict[str, list[Flow]] = {}  # by the UAVs at their ends
        self._every: list[Flow] = []

    def move_unbound(self, uav: str, spare: str) -> None:
        """Flows that have no hosts yet follow a replacement too."""
        self._every = [flow for flow in self._every if not flow.pair]
        moved = [flow for flow in self._every if uav in flow.path]
        for flow in moved:
            if spare not in flow.path:
                path = tuple(spare if u == uav else u for u in flow.path)
                self._flows.set_path(flow, path, False)
        if moved:
            self.index_unbound()

    def index_unbound(self) -> None:
        self._unbound, self._every = {}, [f for f in self._flows.by_id.values() if not f.pair]
        for flow in self._every:
            for uav in (flow.path[0], flow.path[-1]):
                self._unbound.setdefault(uav, []).append(flow)
        for uav in list(self._unbound):
            self.bind(uav)

    def bind(self, uav: str) -> None:
        """Give each scenario flow at this UAV the first pair of hosts that no other has."""
        flows, hosts_on = self._flows, self._mesh.hosts_on
        for flow in self._unbound.get(uav, ()):
            for pair in (
                () if flow.pair else product(hosts_on[flow.path[0]], hosts_on[flow.path[-1]])
            ):
                holder = flows.by_pair.get(pair)
                is_free = holder is None or holder.learned
                if pair[0] != pair[1] and is_free and self._may_be_meant(pair, holder is not None):
                    flows.bind(flow, pair)
                    break

    def _may_be_meant(self, pair: HostPair, has_traffic: bool) -> bool:
        """An onboarded computer is a host without having spoken, and its control is not meant."""
        ground = self._mesh.ground
        controller = {ground.onboarding.address} if ground and ground.onboarding else set()
        drones = {ip for ip in pair if ip in self._mesh.in_band}
        is_control = bool(drones) and not controller.isdisjoint(pair)
        return not is_control and (has_traffic or not (drones or controller.intersection(pair)))
