"""The removal of a host from a UAV that no longer reaches it, or never did.

An uplink is the connection between a host and one UAV.
"""

from ryu_apps.core.model import Host, Interface, State
from ryu_apps.core.probing.markers import Markers

HEARD_S = 1.0
SUSPECT_S = 10.0
ASKED_AT_ONCE = 200


class Uplinks:
    """The markers that ask hosts whether they are still there."""

    def __init__(self, state: State, markers: Markers) -> None:
        self._state = state
        self._mesh = state.mesh
        self._markers = markers
        self._suspect: dict[Interface, float] = {}

    def verify_hosts(self, iface: Interface) -> None:
        """Ask the hosts on a port that has a link, for their frames may only have leaked there."""
        for host in self._mesh.hosts_at(iface)[:ASKED_AT_ONCE]:
            self._suspect[iface] = self._state.now
            self._markers.cross([host.hop(iface[0])])

    def check_others(self, host: Host) -> None:
        """Ask a host that has turned up in a new place whether it is still in the old ones."""
        for uav in host.ports:
            if self._mesh.uavs[uav].connected:
                self._markers.cross([host.hop(uav)])

    def drop_silent(self) -> None:
        """Take each host off the uplinks that stay silent, if it is heard elsewhere or leaked."""
        now = self._state.now
        self._suspect = {e: at for e, at in self._suspect.items() if now - at < SUSPECT_S}
        for hop in self._mesh.silent_hops():
            if not hop.is_host:
                continue
            host = self._mesh.hosts[hop.to]
            hops = [host.hop(uav) for uav in host.ports]
            if hop.iface in self._suspect:
                self.detach(host, hop.uav)
                self._state.outbox.warn(
                    "fail_mode",
                    f"Hosts' frames have leaked onto a link of {hop.uav}, as they do when a switch "
                    "falls back to flooding; set fail_mode=secure on every switch",
                )
            elif max(map(self._markers.heard_at, hops)) > now - HEARD_S:
                self.detach(host, hop.uav)
            elif len(hops) > 1:
                for one in hops:
                    self._markers.cross([one])

    def detach(self, host: Host, uav: str) -> None:
        """Take a host off a UAV."""
        flows = self._state.flows
        self._mesh.detach(host, uav)
        its_flows = flows.by_host.get(host.ip, {})
        flows.interrupt(flow for flow in its_flows if uav in flow.holds)
        if not host.ports and not its_flows:
            self._mesh.forget_host(host)
