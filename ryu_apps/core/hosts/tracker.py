"""Where hosts are, the search for missing ones, and the answers to ARP requests."""

from collections import Counter
from dataclasses import dataclass, field

from ryu_apps.core import packets
from ryu_apps.core.hosts.addresses import Addresses, Presence, Rival
from ryu_apps.core.hosts.declared_flows import DeclaredFlows
from ryu_apps.core.hosts.steering import Steering
from ryu_apps.core.hosts.uplinks import Uplinks
from ryu_apps.core.loop import Future, first
from ryu_apps.core.model import Host, Interface, State
from ryu_apps.core.packets import Arp
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.shared_ports import SharedPorts

MOST_HOSTS = 50_000
MOST_SEARCHES = 100  # at once: each costs a packet on every port that may have hosts
MOST_WAITING = 64  # packets and ARP requests, for one search
SEARCH_S = 0.5
RADIO_SEARCHES = 3  # for one host; from then on only every tenth takes airtime
UPLINKS_S = 0.2  # within which a frame is reported by all uplinks of its sender
REFRESH_GAP_S = 0.005  # between two hosts


@dataclass
class _Search:
    found: Future[bool] = field(default_factory=Future)
    waiting: int = 0


class HostTracker:
    """The tracker puts hosts into the model. `Uplinks` takes them out again."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        steering: Steering,
        uplinks: Uplinks,
        shared: SharedPorts,
        addresses: Addresses,
    ) -> None:
        self._addresses = addresses
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._channels = channels
        self._control = control
        self._steering = steering
        self._uplinks = uplinks
        self._shared = shared
        self.declared_flows = DeclaredFlows(state, control)
        self._searches: dict[str, _Search] = {}
        self._challenges: dict[tuple[Interface, str], Future[None]] = {}
        self._probed: dict[str, set[Interface]] = {}  # where each address is being probed for
        self._fruitless: Counter[str] = Counter()
        self._missed: Counter[str] = Counter()  # refreshes in a row that a host has not answered

    def on_arp(self, iface: Interface, arp: Arp, to_mac: bytes) -> None:
        """Learn the sender of an ARP frame, and answer it if it asks for another host."""
        if arp.is_address_probe:
            self._state.loop.spawn(self._answer_address_probe(iface, arp))
            return
        if not self._mesh.may_have_hosts(iface) and arp.target_mac != packets.CONTROLLER_MAC:
            self._state.loop.spawn(self._challenge(iface, arp, to_mac))
            return
        host = self.learn(iface, arp.sender_ip, arp.sender_mac, by_arp=True)
        if host and (challenge := self._challenges.get((iface, host.ip))):
            challenge.set(None)
        self._missed.pop(arp.sender_ip, None)
        if host is None or arp.target_ip == host.ip:
            return
        peer = self._mesh.hosts.get(arp.target_ip)
        if not arp.is_request:
            self._steering.on_reply((host.ip, arp.target_ip), iface[0])
        elif peer and peer.ports:
            is_overheard = peer.ports.get(iface[0]) == iface[1] and to_mac == peer.mac
            if not is_overheard:
                self._steering.answer(host, peer, iface[0])
        else:
            self._state.loop.spawn(self._answer_when_found(host, arp.target_ip, iface[0]))

    async def _answer_address_probe(self, iface: Interface, probe: Arp) -> None:
        """Tell a host that the address which it wants is in use, if its holder answers now."""
        ip = probe.target_ip
        if ip in self._probed:
            self._probed[ip].add(iface)
        elif len(self._probed) < MOST_SEARCHES:
            self._probed[ip] = {iface}
            try:
                holder = await self._holder_other_than(probe.sender_mac, ip)
            finally:
                probed_on = self._probed.pop(ip)
            if holder:
                reply = Arp(False, holder.mac, ip, packets.NO_ADDRESS)
                frame = packets.arp_frame(reply, probe.sender_mac, packets.CONTROLLER_MAC)
                for one in sorted(probed_on):
                    self._channels.packet_out(*one, frame)

    async def _holder_other_than(self, mac: bytes, ip: str) -> Host | None:
        host = self._mesh.hosts.get(ip)
        if host and host.ports:
            is_held = (
                host.mac != mac and await self._addresses.presence_of(host) is Presence.ANSWERS
            )
            return host if is_held else None
        await self._state.loop.sleep(UPLINKS_S)
        is_held = await self.find(ip) and self._mesh.hosts[ip].mac != mac
        return self._mesh.hosts[ip] if is_held else None

    def _may_hear_prober(self, iface: Interface, ip: str) -> bool:
        """Say whether a host that probes for an address would hear our search, as a rival's."""
        probed_on = self._probed.get(ip, ())
        is_on_air = self._mesh.is_shared(iface) and any(map(self._mesh.is_shared, probed_on))
        return iface in probed_on or is_on_air

    async def _answer_when_found(self, asker: Host, ip: str, heard_on: str) -> None:
        if await self.find(ip):
            self._steering.answer(asker, self._mesh.hosts[ip], heard_on)

    async def _challenge(self, iface: Interface, arp: Arp, to_mac: bytes) -> None:
        """Believe ARP on a link's port only if its sender answers: an app may have forwarded it."""
        key = iface, arp.sender_ip
        is_new = key not in self._challenges and len(self._challenges) < MOST_SEARCHES
        if is_new and packets.is_unicast(arp.sender_ip):
            self._channels.packet_out(*iface, packets.question_frame(arp.sender_ip, arp.sender_mac))
            answered = self._challenges[key] = Future()
            await first(answered, self._state.loop.sleep(SEARCH_S))
            del self._challenges[key]
            if answered.done:
                self.on_arp(iface, arp, to_mac)

    async def find(self, ip: str) -> bool:
        """Search for a host, and say whether it turned up in time."""
        self.search(ip)
        search = self._searches.get(ip)
        if search is None or search.waiting >= MOST_WAITING:
            return False
        search.waiting += 1
        return await search.found

    def search(self, ip: str) -> None:
        """Ask for a host on every port that may have hosts, unless that has just been done."""
        is_new = ip not in self._searches and len(self._searches) < MOST_SEARCHES
        if is_new and packets.is_unicast(ip) and not self._control.is_switch_address(ip):
            self._state.loop.spawn(self._search(ip))

    async def _search(self, ip: str) -> None:
        if len(self._fruitless) > MOST_HOSTS:
            self._fruitless.clear()
        number = self._fruitless[ip] = self._fruitless[ip] + 1
        takes_airtime = number <= RADIO_SEARCHES or number % 10 == 0
        for uav, channel in self._channels.by_uav.items():
            if takes_airtime or not self._control.is_in_band(channel.uav):
                self._ask(uav, ip, on_radios=takes_airtime)
        self._searches[ip] = _Search()
        await self._state.loop.sleep(SEARCH_S)
        self._searches.pop(ip).found.set(False)

    def ask_at(self, iface: Interface, ip: str) -> None:
        """Ask for a host on one port."""
        self._channels.packet_out(*iface, packets.question_frame(ip))

    def _ask(self, uav: str, ip: str, on_radios: bool) -> None:
        mesh = self._mesh
        for port in sorted(mesh.uavs[uav].ports):
            iface = uav, port
            is_wanted = mesh.may_have_hosts(iface) and (on_radios or not mesh.is_shared(iface))
            if is_wanted and not self._may_hear_prober(iface, ip):
                self.ask_at(iface, ip)

    def search_from_spares(self) -> None:
        """Find out whether each spare can reach the hosts of the UAV that it replaces."""
        mesh = self._mesh
        for spare in mesh.standing_in.values():
            if not (spare.replaces and spare.ready):
                continue
            for host in mesh.attached_hosts(spare.replaces):
                if spare.id not in host.ports:
                    is_on_air = any(mesh.is_shared(iface) for iface in host.ports.items())
                    self._ask(spare.id, host.ip, on_radios=is_on_air)

    async def refresh(self) -> None:
        """Ask for each host that flows lead to. One that only receives never shows a change."""
        targets = dict.fromkeys(target for _, target in self._flows.by_endpoints)
        for ip in targets:
            host = self._mesh.hosts.get(ip)
            if host and host.answers_arp and not self._control.is_switch_address(ip):
                if 0 < self._missed[ip] <= RADIO_SEARCHES:
                    self.search(ip)
                self._missed[ip] += 1
                for uav, port in host.ports.items():
                    if self._mesh.uavs[uav].state not in ("draining", "released"):
                        self._channels.packet_out(uav, port, packets.question_frame(ip))
                await self._state.loop.sleep(REFRESH_GAP_S)
        self._missed = Counter({ip: self._missed[ip] for ip in targets})

    def learn(self, iface: Interface, ip: str, mac: bytes, by_arp: bool) -> Host | None:
        """Note that a host has spoken on this port. Return it, or None if it cannot be a host."""
        mesh = self._mesh
        uav, port = iface
        is_unicast = packets.is_unicast(ip) and not mac[0] & 1
        if not is_unicast or port not in mesh.uavs[uav].ports:
            return None
        host = mesh.hosts.get(ip)
        if host and host.mac == mac and host.ports.get(uav) == port:
            is_first_arp = by_arp and not host.answers_arp
            if not is_first_arp:
                return host
        if host is None and len(mesh.hosts) >= MOST_HOSTS:
            self._state.outbox.warn("limit", f"The limit of {MOST_HOSTS:,} hosts is reached")
            return None
        if host and host.mac != mac and any(not mesh.is_out_of_reach(one) for one in host.ports):
            self._state.loop.spawn(self._dispute(Rival(ip, mac, iface), by_arp))
            return None
        return self._attach(iface, ip, mac, by_arp)

    async def _dispute(self, rival: Rival, by_arp: bool) -> None:
        uav, port = rival.iface
        if await self._addresses.wins(rival, by_arp) and port in self._mesh.uavs[uav].ports:
            self._attach(rival.iface, rival.ip, rival.mac, by_arp)

    def _attach(self, iface: Interface, ip: str, mac: bytes, by_arp: bool) -> Host:
        mesh = self._mesh
        (uav, port) = iface
        host = mesh.add_host(ip, mac, by_arp)
        is_second_uplink = bool(host.ports) and uav not in host.ports
        is_known_here = host.ports.get(uav) == port
        mesh.attach(host, uav, port)
        flows = self._flows.by_host.get(ip, ())
        if is_second_uplink or is_known_here:
            self._flows.review(flows)
        else:
            self._flows.interrupt(flows)
        if is_second_uplink:
            self._uplinks.check_others(host)
        if mesh.hops_at(iface):
            self._shared.consider(iface)
            self._uplinks.verify_hosts(iface)
        if by_arp:
            self._put_behind(host)
        self.declared_flows.bind(uav)
        self._fruitless.pop(ip, None)
        if ip in self._searches:
            self._searches[ip].found.set(True)
            self._searches[ip] = _Search()  # it may yet answer through another UAV
        return host

    def learn_sender(self, iface: Interface, ip: str, mac: bytes) -> Host | None:
        """Note who has sent a multicast packet on this port: a host, or the gateway for it."""
        known = self._mesh.host_behind(ip, mac)
        return self.learn(iface, known.ip if known else ip, mac, by_arp=False)

    def _put_behind(self, gateway: Host) -> None:
        """Move behind this gateway the addresses that have its MAC address and answer no ARP."""
        for other in [one for one in self._mesh.hosts_by_mac[gateway.mac] if not one.answers_arp]:
            for flow in list(self._flows.by_host.get(other.ip, ())):
                source, target = (
                    gateway.ip if ip == other.ip else ip for ip in flow.endpoints or ()
                )
                self._flows.set_endpoints(flow, (source, target))
            for uav in list(other.ports):
                self._uplinks.detach(other, uav)
