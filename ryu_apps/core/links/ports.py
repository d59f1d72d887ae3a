"""The switches' ports as they come and go, with the links and hosts behind them."""

from collections.abc import Collection, Mapping

from ryu_apps.core import packets
from ryu_apps.core.hosts.uplinks import Uplinks
from ryu_apps.core.links.discovery import Discovery
from ryu_apps.core.model import State, Uav
from ryu_apps.core.model.messages import SharePort, Sharing
from ryu_apps.core.switches.channels import Channels


class Ports:
    """The adding of ports to the model, and their removal with all that depended on them."""

    def __init__(
        self, state: State, channels: Channels, discovery: Discovery, uplinks: Uplinks
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._discovery = discovery
        self._uplinks = uplinks

    def take_over(self, uav: Uav, up: Collection[int], macs: Mapping[int, bytes]) -> None:
        """Take the ports of a switch that has just connected in place of those that we knew."""
        for port in uav.ports - set(up):
            self.drop(uav, port, for_good=False)
        for port in sorted(uav.macs.keys() - {*up, *macs}):
            self.drop(uav, port, for_good=True)
        for port in sorted({*up, *macs}):
            self.identify(uav, port, macs.get(port))
        self._mesh.add_ports(uav, up)

    def identify(self, uav: Uav, port: int, reported: bytes | None) -> None:
        """Note a port's address. With another address it is another port, and is learned anew."""
        mac = packets.usable_mac(reported, uav.node.dpid, port)
        if uav.macs.get(port, mac) != mac:
            self.drop(uav, port, for_good=True)
        self._mesh.set_mac(uav, port, mac)

    def drop(self, uav: Uav, port: int, for_good: bool) -> None:
        """Take a port down, with its links and hosts. `for_good` also removes its rules."""
        channel = self._channels.by_uav.get(uav.id)
        if for_good and channel and uav.sharing.get(port):
            self._state.outbox.send(SharePort(channel.conn, port, b"", Sharing.NONE))
        self._discovery.drop_port((uav.id, port))
        self._mesh.drop_port(uav, port, for_good)
        for host in self._mesh.hosts_at((uav.id, port)):
            self._uplinks.detach(host, uav.id)

    def forget_if_gone(self, uav: Uav) -> None:
        """Forget the ports of a released UAV that has left, for it may come back elsewhere."""
        if uav.state == "released" and not uav.connected:
            for port in sorted({*uav.ports, *uav.macs}):
                self.drop(uav, port, for_good=True)
            self._state.flows.review(self._state.flows.with_rule_on[uav.id])
