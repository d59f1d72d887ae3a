"""Probes: signed frames of our own, which the switch that hears one reports to us.

A *bounce* is a probe that the far switch sends straight back, without its control channel.
"""

from ryu_apps.core import packets
from ryu_apps.core.model import Hop, Interface, State
from ryu_apps.core.switches.channels import Channels


class Probes:
    """The ways to send one probe. Most return the sequence number that it carries."""

    def __init__(self, state: State, channels: Channels, secret: bytes) -> None:
        self._loop = state.loop
        self._mesh = state.mesh
        self._channels = channels
        self._secret = secret

    def send(self, iface: Interface, to: bytes = b"", bounce: bool = False, size: int = 0) -> int:
        """Send a probe, padded to `size`, to this MAC address or else to all who hear the port."""
        probe = self._new_probe(iface)
        frame = packets.probe_frame(probe, self._secret, bounce, self._mesh.mac_of(iface), to)
        self._channels.packet_out(*iface, frame.ljust(size, b"\0"), is_probe=True)
        return probe.sequence

    def send_over(self, hop: Hop, bounce: bool, size: int = 0) -> int:
        """Send a probe over a known link, in the form that its far end understands."""
        far = self._mesh.reverse(hop).iface
        if self._mesh.is_shared(far) and self._mesh.is_shared(hop.iface):
            return self.send(hop.iface, self._mesh.mac_of(far), bounce, size)
        if bounce and not size and not self._mesh.uavs[hop.to].seen:
            return self.bounce_off_anything(hop.iface)
        return self.send(hop.iface, bounce=bounce, size=size)

    def bounce_off_anything(self, iface: Interface) -> int:
        """Send a bounce that any switch with our rules returns, whichever release left them."""
        probe = self._new_probe(iface)
        as_lldp = packets.lldp_bounce_frame(probe, self._secret)
        for frame in (as_lldp, packets.probe_frame(probe, self._secret, True)):
            self._channels.packet_out(*iface, frame, is_probe=True)
        return probe.sequence

    def _new_probe(self, iface: Interface) -> packets.Probe:
        dpid = self._mesh.uavs[iface[0]].node.dpid
        return packets.Probe(dpid, iface[1], self._loop.now, self._loop.next_sequence())
