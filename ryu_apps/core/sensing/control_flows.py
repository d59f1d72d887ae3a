"""The two flows that carry an in-band switch's control channel. They move like any other."""

from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.switch_messages import LOCAL
from ryu_apps.core.state.world import World

PERIOD_S = 0.1


def control_flows(world: World, uav: Uav) -> list[Flow]:
    """To the controller and from it, as far as they exist."""
    pairs = uav.onboarding.pairs if uav.onboarding and world.mesh.is_in_band(uav) else ()
    return [world.flows.by_pair[pair] for pair in pairs if pair in world.flows.by_pair]


class ControlFlows:
    def __init__(self, world: World, hosts: Hosts) -> None:
        self._world, self._mesh, self._flows, self._hosts = world, world.mesh, world.flows, hosts
        world.clock.every(PERIOD_S, self._keep_up)

    def _keep_up(self) -> None:
        mesh = self._mesh
        for uav in (mesh.ground, *mesh.in_band.values()) if mesh.ground else ():
            if mesh.is_dismissed(uav.id) and not uav.connected:
                self._end(control_flows(self._world, uav))
            elif uav.ready and uav.onboarding and LOCAL in uav.macs:
                end, address = (uav.id, LOCAL), uav.onboarding.address
                self._hosts.learn(end, address, uav.macs[LOCAL], by_arp=True)
                if uav is not mesh.ground:
                    for pair, way in zip(uav.onboarding.pairs, ("up", "down"), strict=True):
                        flow = self._flows.by_pair.get(pair) or self._flows.learn(pair)
                        self._keep(flow, f"{uav.id}-control-{way}")

    def _end(self, flows: list[Flow]) -> None:
        for flow in flows:
            self._flows.set_expired(flow, True)
        self._flows.review(flows)

    def _keep(self, flow: Flow, name: str) -> None:
        if flow.learned and flow.id.rstrip("+") != name:
            self._flows.rename(flow, name)
        if flow.expired:
            self._flows.disturb([flow])
        self._flows.saw_packet(flow)
