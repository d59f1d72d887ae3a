"""The rules of a port that has more than one neighbour behind it, such as a radio.

They admit frames that are addressed to the port, in such a way that a flow's rule may send them
out of it again, and drop those that are only overheard. Cables need none.
"""

from collections import Counter

from ryu_apps.core.state.members import End, Host, Uav
from ryu_apps.core.state.switch_messages import SharePort, Sharing
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels


class SharedPorts:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels

    def consider(self, end: End) -> None:
        """After a link or a host has turned up there."""
        mesh, legs = self._mesh, self._mesh.legs_at(end)
        has_crowd = len(legs) > 1 or (legs and mesh.has_host(end))
        if has_crowd or any(mesh.is_shared(mesh.reverse(leg).end) for leg in legs):
            self.share(end)

    def share(self, start: End) -> None:
        """Whoever hears a shared port overhears what it sends to others, and so is shared too."""
        mesh, flows, ends = self._mesh, self._world.flows, [start]
        for end in ends:
            if self._raise(end, Sharing.FILTERED):
                ends += [mesh.reverse(leg).end for leg in mesh.legs_at(end)]
                flows.review(flows.with_rule_on[end[0]])  # one may rely on an unaddressed rule
                for host in mesh.hosts_at(end):
                    for flow in flows.by_host.get(host.ip, ()):
                        flows.set_adopted(flow)  # its host must learn to address the port

    def face(self, end: End, peer: Host) -> bytes:
        """The address to which a host at this port must send its frames for that peer."""
        if peer.ports.get(end[0]) == end[1]:
            self._raise(end, Sharing.HAIRPIN)
        elif not self._mesh.is_shared(end):
            return peer.mac
        return self._mesh.mac_of(end) or peer.mac

    def _raise(self, end: End, sharing: Sharing) -> bool:
        uav, port = self._mesh.uavs[end[0]], end[1]
        if uav.sharing.get(port, Sharing.NONE) >= sharing:
            return False
        self._mesh.set_sharing(uav, port, sharing)
        self._send(uav, port, sharing)
        return True

    def _send(self, uav: Uav, port: int, sharing: Sharing) -> None:
        channel, mac = self._channels.by_uav.get(uav.id), uav.macs.get(port, b"")
        if channel and (mac or not sharing):
            self._world.outbox.send(SharePort(channel.conn, port, mac, sharing))

    def compare(self, uav: Uav, rules: list[tuple[int, bytes | None]]) -> None:
        """With the rules in its table: adopt those that fit, and put right the others."""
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
