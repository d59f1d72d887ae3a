"""The packets that no flow's rule took, which start flows.

A standing route has forwarded such a packet, and the switch sends a *notice*. Or else the
controller delivers it.
"""

from collections import Counter
from typing import NamedTuple

from ryu_apps.aliases import is_alias
from ryu_apps.core import packets
from ryu_apps.core.hosts.broadcast import Broadcasts
from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.model import Flow, Host, Interface, State
from ryu_apps.core.packets import Ipv4
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.shared_ports import SharedPorts
from topologies.scenario import MOST_FLOWS


class Missed(NamedTuple):
    """A unicast IPv4 packet that a switch has reported."""

    iface: Interface
    packet: Ipv4
    frame: bytes
    is_notice: bool


class TableMiss:
    """The learning of flows from their first packets, and a count of those delivered."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        hosts: HostTracker,
        shared: SharedPorts,
        broadcasts: Broadcasts,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._channels = channels
        self._hosts = hosts
        self._shared = shared
        self._broadcasts = broadcasts
        self.relayed_from: Counter[Interface] = Counter()

    def on_ipv4(self, missed: Missed) -> None:
        """Handle a packet that a switch has reported."""
        iface, packet, frame, _ = missed
        mesh = self._mesh
        to_mac = frame[:6]
        flow = self._flows.by_pair.get((packet.source_ip, packet.target_ip))
        is_forwarded = mesh.is_from_a_switch(iface, packet.source_mac)
        if is_alias(packet.target_ip):
            return
        if is_forwarded and to_mac != mesh.mac_of(iface):
            self._shared.share(iface)  # it is for another UAV, and we have overheard it
        elif not is_forwarded and mesh.may_have_hosts(iface):
            self._from_host(missed, flow)
        elif flow and flow.endpoints and (target := mesh.hosts.get(flow.endpoints[1])):
            self._saw(flow, None)
            if not self._follows_the_paper(flow):
                self._relay(missed, flow, target)

    def _follows_the_paper(self, flow: Flow) -> bool:
        """Say whether a packet that has met a deleted rule is a loss that is to be counted."""
        departures = self._state.retirements.departures
        return any(departures[uav].mode == "paper" for uav in flow.holds if uav in departures)

    def _from_host(self, missed: Missed, flow: Flow | None) -> None:
        iface, packet, frame, _ = missed
        to_mac = frame[:6]
        source = self._mesh.host_behind(packet.source_ip, packet.source_mac)
        if source and source.ports and source.ports.get(iface[0]) != iface[1]:
            # The host has moved, or a link has yet to be found.
            self._state.loop.spawn(self._retry_when_found(source.ip, missed))
            return
        ip = source.ip if source else packet.source_ip
        if not (source := self._hosts.learn(iface, ip, packet.source_mac, by_arp=False)):
            return
        target = self._mesh.host_behind(packet.target_ip, to_mac) or self._by_way_back(packet)
        if target is None and self._broadcasts.send_to_newcomer(frame):
            return
        if target is None or not target.ports:
            ip = target.ip if target else packet.target_ip
            self._state.loop.spawn(self._retry_when_found(ip, missed))
        elif target is not source and (flow := flow or self._learn_flow(packet, source, target)):
            self._flows.set_endpoints(flow, (source.ip, target.ip))
            self._saw(flow, iface[0])
            is_overheard = target.ports.get(iface[0]) == iface[1] and to_mac == target.mac
            if not is_overheard:
                self._relay(missed, flow, target)

    async def _retry_when_found(self, ip: str, missed: Missed) -> None:
        if await self._hosts.find(ip):
            self.on_ipv4(missed)

    def _by_way_back(self, packet: Ipv4) -> Host | None:
        """Find the gateway from the opposite flow, for a frame to our port does not name it."""
        back = self._flows.by_pair.get((packet.target_ip, packet.source_ip))
        return self._mesh.hosts.get(back.via[0]) if back and back.via else None

    def _learn_flow(self, packet: Ipv4, source: Host, target: Host) -> Flow | None:
        if len(self._flows.by_id) >= MOST_FLOWS:
            self._state.outbox.warn("limit", f"The limit of {MOST_FLOWS:,} flows is reached")
            return None
        flow = self._flows.learn((packet.source_ip, packet.target_ip))
        for uav in filter(None, (source.runs_on, target.runs_on)):
            self._hosts.declared_flows.bind(uav)  # which may have waited for their traffic
        return flow

    def _saw(self, flow: Flow, ingress: str | None) -> None:
        was_expired = flow.activity.expired
        flow.activity.saw_packet(self._state.now)
        if ingress and ingress not in flow.ingress:
            self._flows.set_ingress(flow, {*flow.ingress, ingress})
            self._flows.hold(flow, {*flow.holds, ingress})
        elif not was_expired:
            return
        self._flows.interrupt([flow])

    def _relay(self, missed: Missed, flow: Flow, target: Host) -> None:
        iface, _, frame, is_notice = missed
        is_blocked = flow in self._flows.blockers  # we must not stand in for a mesh
        if target.ports and not (is_blocked or is_notice):
            uavs = [self._mesh.uavs[name] for name in target.ports]
            uav = min(uavs, key=lambda uav: (not uav.connected, uav.state != "active"))
            frame = packets.for_delivery(frame, target.mac)
            self._channels.packet_out(uav.id, target.ports[uav.id], frame)
            self._state.outbox.count("relayed")
            if iface[0] not in flow.own:
                self.relayed_from[iface] += 1
