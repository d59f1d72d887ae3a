"""Packets that no rule took. They start flows, and go to their host by way of the controller."""

from collections import Counter
from functools import partial

from ryu_apps.core.sensing.broadcasts import Broadcasts
from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import End, Host
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.frames import Ipv4
from ryu_apps.core.switches.sharing import SharedPorts
from topologies.scenario import MOST_FLOWS


class FirstPackets:
    def __init__(
        self,
        world: World,
        channels: Channels,
        hosts: Hosts,
        shared: SharedPorts,
        broadcasts: Broadcasts,
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._channels, self._hosts = channels, hosts
        self._shared, self._broadcasts = shared, broadcasts
        self.relayed_from: Counter[End] = Counter()

    def on_ipv4(self, end: End, packet: Ipv4, frame: bytes) -> None:
        mesh, to_mac = self._mesh, frame[:6]
        flow = self._flows.by_pair.get((packet.source_ip, packet.target_ip))
        sender = mesh.is_from_a_switch(end, packet.source_mac)
        if sender and to_mac != mesh.mac_of(end):
            self._shared.share(end)  # it is for another UAV, and we have overheard it
        elif not sender and mesh.may_have_hosts(end):
            self._from_host(end, packet, frame, flow)
        elif flow and flow.ends and (target := mesh.hosts.get(flow.ends[1])):
            self._saw(flow, None)
            self._relay(end, flow, frame, target)

    def _host_of(self, ip: str, mac: bytes) -> Host | None:
        """The host with this address, or else the gateway that the address lies behind."""
        return self._mesh.hosts.get(ip) or next(iter(self._mesh.hosts_by_mac.get(mac, ())), None)

    def _from_host(self, end: End, packet: Ipv4, frame: bytes, flow: Flow | None) -> None:
        to_mac, source = frame[:6], self._host_of(packet.source_ip, packet.source_mac)
        again = partial(self.on_ipv4, end, packet, frame)
        if source and source.ports and source.ports.get(end[0]) != end[1]:
            self._hosts.search(source.ip, again)  # it has moved, or a link is yet to be found
            return
        ip = source.ip if source else packet.source_ip
        if not (source := self._hosts.learn(end, ip, packet.source_mac, by_arp=False)):
            return
        target = self._host_of(packet.target_ip, to_mac) or self._by_way_back(packet)
        if target is None and self._broadcasts.send_to_newcomer(frame):
            return
        if target is None or not target.ports:
            self._hosts.search(target.ip if target else packet.target_ip, again)
        elif target is not source and (flow := flow or self._learn_flow(packet)):
            self._flows.set_ends(flow, (source.ip, target.ip))
            self._saw(flow, end[0])
            is_overheard = target.ports.get(end[0]) == end[1] and to_mac == target.mac
            if not is_overheard:
                self._relay(end, flow, frame, target)

    def _by_way_back(self, packet: Ipv4) -> Host | None:
        """A frame that is addressed to our port does not name its gateway."""
        back = self._flows.by_pair.get((packet.target_ip, packet.source_ip))
        return self._mesh.hosts.get(back.via[0]) if back and back.via else None

    def _learn_flow(self, packet: Ipv4) -> Flow | None:
        if len(self._flows.by_id) < MOST_FLOWS:
            flow = self._flows.learn((packet.source_ip, packet.target_ip))
            for uav in filter(None, map(self._mesh.in_band.get, flow.pair or ())):
                self._hosts.binding.bind(uav.id)
            return flow
        self._world.outbox.warn("limit", f"The limit of {MOST_FLOWS:,} flows is reached")
        return None

    def _saw(self, flow: Flow, ingress: str | None) -> None:
        was_expired = flow.expired
        self._flows.saw_packet(flow)
        if ingress and ingress not in flow.ingress:
            self._flows.set_ingress(flow, {*flow.ingress, ingress})
            self._flows.hold(flow, {*flow.holds, ingress})
        elif not was_expired:
            return
        self._flows.disturb([flow])

    def _relay(self, end: End, flow: Flow, frame: bytes, target: Host) -> None:
        if target.ports and flow not in self._flows.troubles:  # we must not stand in for a mesh
            uavs = self._mesh.uavs
            uav = min(
                target.ports, key=lambda u: (not uavs[u].connected, uavs[u].state != "active")
            )
            self._channels.packet_out(
                uav, target.ports[uav], frames.for_delivery(frame, target.mac)
            )
            self._world.outbox.count("relayed")
            self.relayed_from[end] += end[0] not in flow.own
