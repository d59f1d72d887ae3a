"""Sorting the frames that switches report, and passing each to those who want it."""

from dataclasses import dataclass

from ryu_apps.core.sensing.broadcasts import Broadcasts
from ryu_apps.core.sensing.discovery import Discovery
from ryu_apps.core.sensing.first_packets import FirstPackets
from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.sensing.lifelines import Lifelines
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.switch_messages import PacketIn
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import Channel
from ryu_apps.core.switches.flood import FloodGuard
from topologies.in_band import CALL_MAC


@dataclass(frozen=True)
class PacketIns:
    world: World
    secret: bytes
    flood: FloodGuard
    discovery: Discovery
    markers: Markers
    hosts: Hosts
    first_packets: FirstPackets
    broadcasts: Broadcasts
    lifelines: Lifelines

    def on_packet(self, channel: Channel, event: PacketIn) -> None:
        mesh, end, frame = self.world.mesh, (channel.uav.id, event.port), event.data
        packet, to_mac, source_mac = frames.parse(frame, self.secret), frame[:6], frame[6:12]
        is_ours = source_mac in (frames.MESH_MAC, frames.SEEKER_MAC)  # another UAV's, for a host
        if isinstance(packet, frames.Probe):
            is_overheard = not to_mac[0] & 1 and to_mac != mesh.mac_of(end)
            if not is_overheard and (end in mesh.trunks or self.flood.admits(channel, event.port)):
                self.discovery.on_probe(end, packet, source_mac)
        elif (to_mac == CALL_MAC and not self.flood.admits(channel, event.port)) or (
            isinstance(packet, frames.Ipv4 | frames.Arp)
            and self.lifelines.takes(end, packet, frame)
        ):
            return
        elif isinstance(packet, frames.Ipv4) and to_mac[0] & 1:  # these have a limit of their own
            if not is_ours and not mesh.is_from_a_switch(end, source_mac):
                self.broadcasts.on_frame(end, frame)
        elif not self.flood.admits(channel, event.port) or is_ours:
            return
        elif isinstance(packet, frames.Unsupported):
            if packet.what:
                text = f"{packet.what} seen on port {end[1]} of {end[0]}, and not carried"
                self.world.outbox.warn("unsupported", text)
        elif isinstance(packet, frames.Ipv4):
            self.first_packets.on_ipv4(end, packet, frame)
        elif packet is None:
            self.world.outbox.count("bad_packet")
        elif not packet.is_our_question and not mesh.is_from_a_switch(end, source_mac):
            self.hosts.on_arp(end, packet, to_mac)
            self.markers.on_arp(end, packet)
