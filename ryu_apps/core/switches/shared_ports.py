"""The rules of a shared port: one with several neighbours behind it, such as a radio.

The rules admit frames that are addressed to the port, in such a way that a flow's rule may send
them out of it again. They drop frames that are only overheard. Cables need no such rules.
"""

from collections import Counter

from ryu_apps.core.model import Host, Interface, State, Uav
from ryu_apps.core.model.messages import SharePort, Sharing
from ryu_apps.core.switches.channels import Channels


class SharedPorts:
    """The decision which ports are shared, and the sending of their rules."""

    def __init__(self, state: State, channels: Channels) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels

    def consider(self, iface: Interface) -> None:
        """Make a port shared if need be, after a link or a host has turned up there."""
        mesh = self._mesh
        hops = self._mesh.hops_at(iface)
        has_several = len(hops) > 1 or (hops and mesh.has_host(iface))
        if has_several or any(mesh.is_shared(mesh.reverse(hop).iface) for hop in hops):
            self.share(iface)

    def share(self, start: Interface) -> None:
        """Make a port shared, and all who hear it too, for they overhear what it sends."""
        mesh = self._mesh
        flows = self._state.flows
        ends = [start]
        for iface in ends:
            if self._raise(iface, Sharing.FILTERED):
                ends += [mesh.reverse(hop).iface for hop in mesh.hops_at(iface)]
                flows.review(flows.with_rule_on[iface[0]])  # one may rely on an unaddressed rule
                for host in mesh.hosts_at(iface):
                    for flow in flows.by_host.get(host.ip, ()):
                        flows.set_adopted(flow)  # its host must learn to address the port

    def next_hop_mac(self, iface: Interface, peer: Host) -> bytes:
        """Return the address to which a host at this port must send its frames for that peer."""
        if peer.ports.get(iface[0]) == iface[1]:
            self._raise(iface, Sharing.HAIRPIN)
        elif not self._mesh.is_shared(iface):
            return peer.mac
        return self._mesh.mac_of(iface) or peer.mac

    def _raise(self, iface: Interface, sharing: Sharing) -> bool:
        uav = self._mesh.uavs[iface[0]]
        port = iface[1]
        if uav.sharing.get(port, Sharing.NONE) >= sharing:
            return False
        self._mesh.set_sharing(uav, port, sharing)
        self._send(uav, port, sharing)
        return True

    def _send(self, uav: Uav, port: int, sharing: Sharing) -> None:
        channel = self._channels.by_uav.get(uav.id)
        mac = uav.macs.get(port, b"")
        if channel and (mac or not sharing):
            self._state.outbox.send(SharePort(channel.conn, port, mac, sharing))

    def compare(self, uav: Uav, rules: list[tuple[int, bytes | None]]) -> None:
        """Adopt the port rules in a switch's table that fit, and put the others right."""
        found = Counter(port for port, _ in rules)
        misfits = {port for port, mac in rules if mac and mac != uav.macs.get(port)}
        for port in sorted(found.keys() | uav.sharing.keys()):
            if port in misfits or (port not in uav.macs):
                self._send(uav, port, Sharing.NONE)
            elif found[port] > Sharing.HAIRPIN:
                self.share((uav.id, port))
            elif found[port]:
                self._raise((uav.id, port), Sharing.HAIRPIN)
            sharing = uav.sharing.get(port, Sharing.NONE)
            if sharing and (port in misfits or found[port] < sharing):
                self._send(uav, port, sharing)
