"""Noticing that a host has changed its route, and sends a flow to another gateway.

A flow's rules match only IPv4 addresses, so they would go on delivering to the old gateway. A watch
on the flow's first switch therefore reports a packet that is addressed to any other.
"""

from ryu_apps.core.model import Flow, Host, State
from ryu_apps.core.model.messages import WatchRule
from ryu_apps.core.switches.watches import Watch, Watches


class Gateways:
    """The watches for the flows whose target lies behind a gateway."""

    def __init__(self, state: State, watches: Watches) -> None:
        self._state = state
        self._mesh = state.mesh
        self._watches = watches
        self._flows: list[Flow] = []
        self._version = -1

    def update(self) -> None:
        """Give each flow the gateway that its watch has reported, and keep the watches in place."""
        flows = self._state.flows
        if self._version != flows.endpoints_version:
            self._version = flows.endpoints_version
            self._flows = [flow for flow in flows.by_pair.values() if _has_gateway(flow)]
        kept: dict[Watch, None] = {}
        for flow in self._flows:
            for watch in self._watches_for(flow):
                if self._watches.has_reported(watch):
                    self._turn(flow, self._watches.reported_mac(watch))
                elif not self._watches.is_lost(watch):
                    kept[watch] = None
        self._watches.keep(self, kept)

    def _watches_for(self, flow: Flow) -> list[Watch]:
        source, gateway = map(self._mesh.hosts.get, flow.endpoints or ("", ""))
        if source is None or gateway is None:
            return []
        rule = WatchRule(flow.pair, other_than=(("eth_dst", gateway.mac.hex(":")),))
        entered = sorted(flow.ingress & flow.rules.keys())
        return [Watch(uav, rule) for uav in entered if self._shows_gateway(uav, source, gateway)]

    def _shows_gateway(self, uav: str, source: Host, gateway: Host) -> bool:
        """Say whether a switch can tell. A frame that is addressed to its port names no gateway."""
        port = source.ports.get(uav)
        if port is None or self._mesh.is_shared((uav, port)) or gateway.ports.get(uav) == port:
            return False
        has_extensions = not self._state.standing.has_refused(uav)
        return has_extensions and self._mesh.uavs[uav].state != "released"

    def _turn(self, flow: Flow, mac: bytes) -> None:
        gateway = next(iter(self._mesh.hosts_by_mac.get(mac, ())), None)
        if gateway and flow.endpoints:
            self._state.flows.set_endpoints(flow, (flow.endpoints[0], gateway.ip))


def _has_gateway(flow: Flow) -> bool:
    return bool(flow.via and flow.pair and not flow.has_alias and flow.via[1] != flow.pair[1])
