"""Learning where hosts are, and answering their ARP requests."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ryu_apps.core.sensing.binding import Binding
from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state.members import End, Host
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.frames import Arp
from ryu_apps.core.switches.sharing import SharedPorts

MOST_HOSTS = 50_000
MOST_SEARCHES = 100  # at once: each costs a packet on every port that may have hosts
MOST_WAITING = 64  # packets, for one search
SEARCH_S = 0.5
RADIO_SEARCHES = 3  # for one host; from then on only every tenth takes airtime


@dataclass
class _Search:
    askers: dict[Host, str] = field(default_factory=dict)  # and where each was heard
    waiting: list[Callable[[], None]] = field(default_factory=list)


class Hosts:
    def __init__(
        self,
        world: World,
        channels: Channels,
        steering: Steering,
        uplinks: Uplinks,
        shared: SharedPorts,
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._channels, self._steering = channels, steering
        self._uplinks, self._shared, self.binding = uplinks, shared, Binding(world)
        self._searches: dict[str, _Search] = {}
        self._challenged: dict[tuple[End, str], tuple[Arp, bytes]] = {}  # what each first said
        self._fruitless: Counter[str] = Counter()
        world.clock.every(0.25, self._look_from_spares)

    def on_arp(self, end: End, arp: Arp, to_mac: bytes) -> None:
        if not self._mesh.may_have_hosts(end) and arp.target_mac != frames.SEEKER_MAC:
            self._challenge(end, arp, to_mac)
            return
        host = self.learn(end, arp.sender_ip, arp.sender_mac, by_arp=True)
        if host and (first := self._challenged.pop((end, host.ip), None)):
            self.on_arp(end, *first)
        if host is None or arp.target_ip == host.ip:
            return
        peer = self._mesh.hosts.get(arp.target_ip)
        if not arp.is_request:
            self._steering.on_reply((host.ip, arp.target_ip), end[0])
        elif peer and peer.ports:
            is_overheard = peer.ports.get(end[0]) == end[1] and to_mac == peer.mac
            if not is_overheard:
                self._steering.answer(host, peer, end[0])
        elif search := self._search(arp.target_ip):
            search.askers[host] = end[0]

    def _challenge(self, end: End, arp: Arp, to_mac: bytes) -> None:
        """On a link, another app may have forwarded it. Only a host that is there can answer us."""
        key = end, arp.sender_ip
        is_new = key not in self._challenged and len(self._challenged) < MOST_SEARCHES
        if is_new and frames.is_unicast(arp.sender_ip):
            self._challenged[key] = arp, to_mac
            self._world.clock.after(SEARCH_S, lambda: self._end_challenge(key))
            question = Arp(True, frames.SEEKER_MAC, frames.NO_ADDRESS, arp.sender_ip)
            self._channels.packet_out(*end, frames.arp_frame(question, arp.sender_mac))

    def _end_challenge(self, key: tuple[End, str]) -> None:
        self._challenged.pop(key, None)

    def search(self, ip: str, then: Callable[[], None] | None = None) -> None:
        """`then` is called if the host is found soon."""
        search = self._search(ip)
        if search and then and len(search.waiting) < MOST_WAITING:
            search.waiting.append(then)

    def _search(self, ip: str) -> _Search | None:
        is_new = ip not in self._searches and len(self._searches) < MOST_SEARCHES
        if is_new and frames.is_unicast(ip) and ip not in self._mesh.in_band:  # those tell us
            self._searches[ip] = _Search()
            self._world.clock.after(SEARCH_S, lambda: self._end_search(ip))
            if len(self._fruitless) > MOST_HOSTS:
                self._fruitless.clear()
            number = self._fruitless[ip] = self._fruitless[ip] + 1
            takes_airtime = number <= RADIO_SEARCHES or number % 10 == 0
            for uav, channel in self._channels.by_uav.items():
                if takes_airtime or not self._mesh.is_in_band(channel.uav):
                    self.ask(uav, ip, on_radios=takes_airtime)
        return self._searches.get(ip)

    def _end_search(self, ip: str) -> None:
        del self._searches[ip]

    def ask(self, uav: str, ip: str, on_radios: bool) -> None:
        mesh, arp = self._mesh, Arp(True, frames.SEEKER_MAC, frames.NO_ADDRESS, ip)
        for port in sorted(mesh.uavs[uav].ports):
            if mesh.may_have_hosts((uav, port)) and (on_radios or not mesh.is_shared((uav, port))):
                self._channels.packet_out(uav, port, frames.arp_frame(arp, frames.BROADCAST))

    def _look_from_spares(self) -> None:
        """Find out whether each spare can reach the hosts of the UAV that it replaces."""
        mesh = self._mesh
        for spare in mesh.standing_in.values():
            for host in mesh.passengers(spare.replaces) if spare.replaces and spare.ready else ():
                if spare.id not in host.ports:
                    is_on_air = any(mesh.is_shared(end) for end in host.ports.items())
                    self.ask(spare.id, host.ip, on_radios=is_on_air)

    def learn(self, end: End, ip: str, mac: bytes, by_arp: bool) -> Host | None:
        mesh, (uav, port) = self._mesh, end
        if not frames.is_unicast(ip) or mac[0] & 1 or port not in mesh.uavs[uav].ports:
            return None
        host = mesh.hosts.get(ip)
        if host and (host.mac, host.ports.get(uav)) == (mac, port) and host.answers_arp >= by_arp:
            return host
        if host is None and len(mesh.hosts) >= MOST_HOSTS:
            self._world.outbox.warn("limit", f"The limit of {MOST_HOSTS:,} hosts is reached")
            return None
        host = mesh.add_host(ip, mac, by_arp)
        is_second_uplink = bool(host.ports) and uav not in host.ports
        is_known_here = host.ports.get(uav) == port
        mesh.attach(host, uav, port)
        flows = self._flows.by_host.get(ip, ())
        (self._flows.review if is_second_uplink or is_known_here else self._flows.disturb)(flows)
        if is_second_uplink:
            self._uplinks.check_others(host)
        if mesh.legs_at(end):
            self._shared.consider(end)
            self._uplinks.contest(end)
        if by_arp:
            self._put_behind(host)
        self.binding.bind(uav)
        self._fruitless.pop(ip, None)
        search = self._searches.get(ip, _Search())
        while search.askers:
            asker, heard_on = search.askers.popitem()
            self._steering.answer(asker, host, heard_on)
        waiting, search.waiting = search.waiting, []
        for then in waiting:
            then()
        return host

    def _put_behind(self, gateway: Host) -> None:
        """An address that we took for a host may lie behind this one, which has its MAC address."""
        for other in [one for one in self._mesh.hosts_by_mac[gateway.mac] if not one.answers_arp]:
            for flow in list(self._flows.by_host.get(other.ip, ())):
                source, target = (gateway.ip if ip == other.ip else ip for ip in flow.ends or ())
                self._flows.set_ends(flow, (source, target))
            for uav in list(other.ports):
                self._uplinks.detach(other, uav)
