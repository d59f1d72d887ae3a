"""Two control flows carry an in-band switch's control channel. They move like any other flow."""

from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.model import LOCAL, Flow, Mesh, State, Uav


def is_in_band(mesh: Mesh, uav: Uav) -> bool:
    """Say whether this UAV's control channel runs through the mesh."""
    return uav.onboarding is not None and mesh.onboarded.get(uav.onboarding.address) is uav


def control_flows(state: State, uav: Uav) -> list[Flow]:
    """Return a UAV's flows to the controller and from it, as far as they exist."""
    if not (uav.onboarding and is_in_band(state.mesh, uav)):
        return []
    by_pair = state.flows.by_pair
    return [by_pair[pair] for pair in uav.onboarding.pairs if pair in by_pair]


class ControlFlows:
    """The control flows, which never expire while their drone is in the mesh."""

    def __init__(self, state: State, hosts: HostTracker) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._hosts = hosts

    def update(self) -> None:
        """Give each in-band switch its host and its two flows, until it has left."""
        mesh = self._mesh
        if mesh.ground is None:
            return
        for uav in (mesh.ground, *mesh.onboarded.values()):
            if mesh.has_left(uav.id) and not uav.connected:
                self._end(control_flows(self._state, uav))
            elif uav.ready and uav.onboarding and LOCAL in uav.macs:
                iface = (uav.id, LOCAL)
                address = uav.onboarding.address
                self._hosts.learn(iface, address, uav.macs[LOCAL], by_arp=True)
                if uav is not mesh.ground:
                    for pair, way in zip(uav.onboarding.pairs, ("up", "down"), strict=True):
                        flow = self._flows.by_pair.get(pair) or self._flows.learn(pair)
                        self._keep(flow, f"{uav.id}-control-{way}")

    def _end(self, flows: list[Flow]) -> None:
        for flow in flows:
            flow.activity.set_expired(True)
        self._flows.review(flows)

    def _keep(self, flow: Flow, name: str) -> None:
        if flow.learned and flow.id.rstrip("+") != name:
            self._flows.rename(flow, name)
        if flow.activity.expired:
            self._flows.interrupt([flow])
        flow.activity.saw_packet(self._state.now)
