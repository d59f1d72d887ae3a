"""The dispatch of the frames that switches report."""

from dataclasses import dataclass

from ryu_apps.core import packets
from ryu_apps.core.handlers.flood_guard import FloodGuard
from ryu_apps.core.hosts.table_miss import Missed, TableMiss
from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.inband.lifelines import Lifelines
from ryu_apps.core.links.beacons import Beacons
from ryu_apps.core.links.discovery import Discovery
from ryu_apps.core.model import State
from ryu_apps.core.model.messages import PacketIn
from ryu_apps.core.multicast.streams import Streams
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.switches.channels import Channel
from topologies.in_band import CALL_MAC

PORT_REPORT_S = 0.5  # within which a switch reports a port that has come up


@dataclass(frozen=True)
class PacketIns:
    """The parts that take frames."""

    state: State
    secret: bytes
    flood: FloodGuard
    discovery: Discovery
    markers: Markers
    hosts: HostTracker
    table_miss: TableMiss
    streams: Streams
    lifelines: Lifelines
    beacons: Beacons

    def on_packet(self, channel: Channel, event: PacketIn) -> None:
        """Handle one packet-in."""
        if event.port in channel.uav.ports:
            self._dispatch(channel, event)
        elif self.flood.admits(channel, event.port):
            self.state.loop.spawn(self._dispatch_once_up(channel, event), channel.uav)

    async def _dispatch_once_up(self, channel: Channel, event: PacketIn) -> None:
        """Hold a frame for a moment, for a port's first one can overtake the report of the port."""
        uav = channel.uav
        too_late = self.state.loop.sleep(PORT_REPORT_S)
        await self.state.loop.until(lambda: event.port in uav.ports or too_late.done)
        if event.port in uav.ports:
            self._dispatch(channel, event)

    def _dispatch(self, channel: Channel, event: PacketIn) -> None:
        mesh = self.state.mesh
        iface = (channel.uav.id, event.port)
        frame = event.data
        packet = packets.parse(frame, self.secret)
        to_mac = frame[:6]
        source_mac = frame[6:12]
        if isinstance(packet, packets.Probe):
            is_overheard = not to_mac[0] & 1 and to_mac != mesh.mac_of(iface)
            if not is_overheard and (
                iface in mesh.trunks or self.flood.admits(channel, event.port)
            ):
                self.discovery.on_probe(iface, packet, source_mac)
            return
        if to_mac == packets.BEACON_MAC:
            if self.flood.admits(channel, event.port):
                self.beacons.on_beacon(iface, source_mac)
                self.lifelines.on_beacon(iface, source_mac)
            return
        if to_mac == CALL_MAC and not self.flood.admits(channel, event.port):
            return
        if isinstance(packet, packets.Ipv4 | packets.Arp) and self.lifelines.takes(
            iface, packet, frame
        ):
            return
        is_ours = source_mac in (packets.MESH_MAC, packets.CONTROLLER_MAC)  # meant for a host
        is_from_host = not is_ours and not mesh.is_from_a_switch(iface, source_mac)
        if isinstance(packet, packets.Ipv4) and to_mac[0] & 1:  # these have a limit of their own
            if is_from_host:
                self.streams.on_frame(iface, packet, frame, event.is_notice)
        elif not self.flood.admits(channel, event.port) or is_ours:
            return
        elif isinstance(packet, packets.Unsupported):
            if packet.what and is_from_host:
                text = f"{packet.what} seen on port {event.port} of {iface[0]}, and not carried"
                self.state.outbox.warn("unsupported", text)
        elif isinstance(packet, packets.Ipv4):
            self.table_miss.on_ipv4(Missed(iface, packet, frame, event.is_notice))
        elif packet is None:
            self.state.outbox.count("bad_packet")
        elif is_from_host and not packet.is_our_question:
            self.hosts.on_arp(iface, packet, to_mac)
            self.markers.on_arp(iface, packet)
