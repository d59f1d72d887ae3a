"""Learning hosts and flows from their traffic. No broadcast ever crosses a link."""

from collections import Counter
from itertools import product

from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.mesh import End, Host
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.frames import Arp, Ipv4
from topologies.scenario import MOST_FLOWS

MOST_HOSTS = 50_000
MOST_SEARCHES = 100  # at once: each costs a packet on every edge port
SEARCH_S = 0.5


class Hosts:
    def __init__(
        self, world: World, channels: Channels, steering: Steering, uplinks: Uplinks
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._channels, self._steering, self._uplinks = channels, steering, uplinks
        self.relayed_from: Counter[End] = Counter()
        self._searches: dict[str, dict[Host, str]] = {}  # for each address: who asked, and where
        self._unbound: dict[str, list[Flow]] = {}
        world.clock.every(0.25, self.look_from_spares)

    def on_arp(self, end: End, arp: Arp) -> None:
        if arp.is_our_question or end in self._mesh.trunks:
            return
        host = self._learn(end, arp.sender_ip, arp.sender_mac)
        if host is None or arp.target_ip == host.ip:
            return
        if not arp.is_request:
            self._steering.on_reply((host.ip, arp.target_ip), end[0])
        elif (peer := self._mesh.hosts.get(arp.target_ip)) and peer.ports:
            self._steering.answer(host, peer, end[0])
        else:
            self.search(arp.target_ip)
            self._searches.get(arp.target_ip, {})[host] = end[0]

    def on_ipv4(self, end: End, packet: Ipv4, frame: bytes) -> None:
        """A packet that no rule took. It goes to its host by way of the controller."""
        pair = (packet.source_ip, packet.target_ip)
        at_edge = end not in self._mesh.trunks
        source = self._mesh.hosts.get(packet.source_ip)
        if at_edge and source and source.ports and source.ports.get(end[0]) != end[1]:
            self._ask(end[0], source.ip)  # it has moved, or this is a link that we have yet to find
            return
        if at_edge and not self._learn(end, packet.source_ip, packet.source_mac):
            return
        target = self._mesh.hosts.get(packet.target_ip)
        if target is None or not target.ports:
            self.search(packet.target_ip)
            return
        flow = self._flows.by_pair.get(pair)
        if flow is None and at_edge and pair[0] != pair[1]:
            if len(self._flows.by_id) >= MOST_FLOWS:
                self._world.outbox.warn("limit", f"The limit of {MOST_FLOWS:,} flows is reached")
                return
            flow = self._flows.learn(pair)
        if flow is None:
            return
        is_news = flow.expired or (at_edge and end[0] not in flow.ingress)
        self._flows.saw_packet(flow)
        if is_news:
            if at_edge:
                self._flows.set_ingress(flow, {*flow.ingress, end[0]})
                self._flows.hold(flow, {*flow.holds, end[0]})
            self._flows.disturb([flow])
        if flow not in self._flows.troubles:  # the control channel must not stand in for a mesh
            uavs = self._mesh.uavs
            uav = min(
                target.ports, key=lambda u: (not uavs[u].connected, uavs[u].state != "active")
            )
            self._channels.packet_out(
                uav, target.ports[uav], frames.for_delivery(frame, target.mac)
            )
            self._world.outbox.count("relayed")
            self.relayed_from[end] += 1

    def search(self, ip: str) -> None:
        if (
            ip in self._searches
            or len(self._searches) >= MOST_SEARCHES
            or not frames.is_unicast(ip)
        ):
            return
        self._searches[ip] = {}
        self._world.clock.after(SEARCH_S, lambda: self._end_search(ip))
        for channel in self._channels.by_uav.values():
            self._ask(channel.uav.id, ip)

    def _end_search(self, ip: str) -> None:
        del self._searches[ip]

    def _ask(self, uav: str, ip: str) -> None:
        arp = Arp(True, frames.SEEKER_MAC, frames.NO_ADDRESS, ip)
        for port in self._mesh.edge_ports(self._mesh.uavs[uav]):
            self._channels.packet_out(uav, port, frames.arp_frame(arp, frames.BROADCAST))

    def look_from_spares(self) -> None:
        """Find out whether each spare can reach the hosts of the UAV that it replaces."""
        for spare in self._mesh.uavs.values():
            if spare.replaces and spare.ready:
                for host in self._mesh.hosts_on[spare.replaces].values():
                    if spare.id not in host.ports:
                        self._ask(spare.id, host.ip)

    def _learn(self, end: End, ip: str, mac: bytes) -> Host | None:
        uav, port = end
        if not frames.is_unicast(ip) or mac[0] & 1 or port not in self._mesh.uavs[uav].ports:
            return None
        host = self._mesh.hosts.get(ip)
        if host and host.mac == mac and host.ports.get(uav) == port:
            return host
        if host is None and len(self._mesh.hosts) >= MOST_HOSTS:
            self._world.outbox.warn("limit", f"The limit of {MOST_HOSTS:,} hosts is reached")
            return None
        host = self._mesh.add_host(ip, mac)
        is_second_uplink = bool(host.ports) and uav not in host.ports
        self._mesh.attach(host, uav, port)
        (self._flows.review if is_second_uplink else self._flows.disturb)(
            self._flows.by_host.get(ip, ())
        )
        self._bind(uav)
        askers = self._searches.get(ip, {})
        while askers:
            asker, heard_on = askers.popitem()
            self._steering.answer(asker, host, heard_on)
        return host

    def drop_port(self, end: End) -> None:
        for host in self._mesh.hosts_at(end):
            self._uplinks.detach(host, end[0])

    def move_unbound(self, uav: str, spare: str) -> None:
        """Flows that have no hosts yet follow a replacement too."""
        moved = [f for f in self._flows.by_id.values() if not f.pair and uav in f.path]
        for flow in moved:
            if spare not in flow.path:
                path = tuple(spare if u == uav else u for u in flow.path)
                self._flows.set_path(flow, path, False)
        if moved:
            self.index_unbound()

    def index_unbound(self) -> None:
        self._unbound = {}
        for flow in self._flows.by_id.values():
            for uav in () if flow.pair else (flow.path[0], flow.path[-1]):
                self._unbound.setdefault(uav, []).append(flow)
        for uav in list(self._unbound):
            self._bind(uav)

    def _bind(self, uav: str) -> None:
        """Give each scenario flow at this UAV the first pair of hosts that no other has."""
        flows, hosts_on = self._flows, self._mesh.hosts_on
        for flow in self._unbound.get(uav, ()):
            for pair in (
                () if flow.pair else product(hosts_on[flow.path[0]], hosts_on[flow.path[-1]])
            ):
                holder = flows.by_pair.get(pair)
                if pair[0] != pair[1] and (holder is None or holder.learned):
                    flows.bind(flow, pair)
                    break
