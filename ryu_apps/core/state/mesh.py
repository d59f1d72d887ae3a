"""What the controller knows of the mesh: UAVs, links and hosts."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence

from ryu_apps.core.state.members import End, Host, Leg, Uav, UavState
from ryu_apps.core.state.switch_messages import LOCAL, Action, ForeignRule, Onboarding, Sharing
from ryu_apps.core.state.unsaved import Unsaved
from ryu_apps.planning.routing import Costs, Terrain, link_key
from topologies.layout import Node
from topologies.physics import Position

STRANGER_S = 5.0


class Mesh:
    """The owner of every `Uav` and `Host`. `version` rises with each change that routing reads."""

    def __init__(self, unsaved: Unsaved) -> None:
        self._unsaved = unsaved
        self.uavs: dict[str, Uav] = {}
        self.by_dpid: dict[int, Uav] = {}
        self.standing_in: dict[str, Uav] = {}  # by name: those that are to replace another
        self.in_band: dict[str, Uav] = {}  # by address: those that are controlled through the mesh
        self.ground: Uav | None = None  # whose own computer runs the controller
        self.farewells: set[str] = set()  # released, and perhaps not yet told so
        self.peers: dict[Leg, Leg] = {}  # each direction of each link, and the way back
        self._legs_at: dict[End, list[Leg]] = {}
        self._hops: dict[Leg, bytes] = {}
        self._legs_by_hop: dict[tuple[str, bytes], Leg] = {}
        self.port_macs: dict[bytes, End] = {}
        self.costs: Costs = {}
        self.neighbours: dict[str, dict[str, int]] = {}  # the port toward each neighbour
        self.trunks: set[End] = set()  # ports that have had a link
        self.weak: set[tuple[str, str]] = set()
        self.hosts: dict[str, Host] = {}
        self.hosts_by_mac: dict[bytes, list[Host]] = {}
        self.hosts_on: dict[str, dict[str, Host]] = {}
        self.replacements: dict[str, str] = {}  # of the draining UAVs
        self.outranked: set[str] = set()  # UAVs with a foreign rule that comes before ours
        self.unanswered: dict[Leg, float] = {}  # since when no marker has crossed it
        self.on_trial: Counter[Leg] = Counter()  # suspected of being dead
        self.strangers: dict[End, float] = {}  # when a switch that is not linked last answered
        self.version = self.links_version = 0
        self._terrain: Terrain | None = None
        self._answering: Terrain | None = None

    def _touch(self) -> None:
        self.version += 1
        self._terrain = self._answering = None

    # UAVs

    def add(self, node: Node) -> Uav:
        uav = Uav(node, "spare" if node.replaces else "active", node.replaces, node.position_m)
        self.uavs[node.id] = self.by_dpid[node.dpid] = uav
        self.neighbours[node.id], self.hosts_on[node.id] = {}, {}
        self._set_replaces(uav, node.replaces)
        self._touch()
        return uav

    def _set_replaces(self, uav: Uav, name: str | None) -> None:
        uav.replaces = name
        self._unsaved.note("uav", uav.id)
        if name:
            self.standing_in[uav.id] = uav
        else:
            self.standing_in.pop(uav.id, None)

    def set_state(self, uav: Uav, state: UavState) -> None:
        uav.state = state
        self._unsaved.note("uav", uav.id, pressing=True)
        self._touch()

    def adopt(self, uav: Uav, wanted: Uav) -> None:
        """Take on the stored fields of a changed copy."""
        uav.node, uav.staged = wanted.node, wanted.staged
        self._set_replaces(uav, wanted.replaces)
        self.set_state(uav, wanted.state)

    def start_draining(self, uav: Uav, spare: str | None, forced: bool) -> None:
        uav.forced = uav.forced or forced
        self.set_state(uav, "draining")
        if spare:
            self.replacements[uav.id] = spare
            self.set_state(self.uavs[spare], "active")

    def keep_cordoned(self, uav: Uav) -> None:
        """It stops draining and stays, so its spare is a spare again."""
        uav.forced = False
        if spare := self.replacements.pop(uav.id, None):
            self.set_state(self.uavs[spare], "spare")
        self.set_state(uav, "cordoned")

    def release(self, uav: Uav) -> None:
        uav.forced = uav.staged = False
        self.replacements.pop(uav.id, None)
        self.set_state(uav, "released")
        self.farewells.add(uav.id)
        for other in self._spares_of(uav.id):
            self._set_replaces(other, None)

    def assign(self, spare: Uav, name: str | None) -> None:
        """Make this the one spare of a UAV, or of none."""
        for other in self._spares_of(name):
            self._set_replaces(other, None)
        self._set_replaces(spare, name)

    def _spares_of(self, name: str | None) -> list[Uav]:
        return [uav for uav in self.standing_in.values() if uav.replaces == name]

    def place(self, uav: Uav, position_m: Position | None) -> None:
        uav.position_m = position_m

    def set_connected(self, uav: Uav, connected: bool) -> None:
        uav.connected, uav.ready = connected, False
        self._touch()

    def set_foreign(self, uav: Uav, rules: Sequence[ForeignRule]) -> None:
        uav.foreign = rules
        if any(rule.outranks for rule in rules):
            self.outranked.add(uav.id)
        else:
            self.outranked.discard(uav.id)

    def set_onboarding(self, uav: Uav, onboarding: Onboarding | None) -> None:
        if onboarding != uav.onboarding:
            uav.onboarding = onboarding
            self._unsaved.note("uav", uav.id)
            self.in_band = {ip: other for ip, other in self.in_band.items() if other is not uav}
            self.ground = None if self.ground is uav else self.ground
        if onboarding and onboarding.is_ground:
            self.ground = uav
        elif onboarding:
            self.in_band[onboarding.address] = uav

    def is_in_band(self, uav: Uav) -> bool:
        return uav.onboarding is not None and self.in_band.get(uav.onboarding.address) is uav

    def dismiss(self, name: str) -> None:
        self.farewells.discard(name)

    def is_dismissed(self, name: str) -> bool:
        """Released and told so. From then on its own traffic keeps no other UAV in the air."""
        return self.uavs[name].state == "released" and name not in self.farewells

    def set_ready(self, uav: Uav) -> None:
        uav.ready = uav.seen = True
        self._touch()

    def spare_of(self, name: str) -> Uav | None:
        """A twin that the scenario only implies counts once its switch has turned up."""
        spares = self._spares_of(name)
        return next((uav for uav in spares if uav.connected or not uav.node.implied), None)

    # Ports and links

    def add_ports(self, uav: Uav, ports: Iterable[int]) -> None:
        uav.ports.update(ports)

    def set_mac(self, uav: Uav, port: int, mac: bytes) -> None:
        if uav.macs.get(port) != mac:
            uav.macs[port] = mac
            for leg in self.legs_at((uav.id, port)):
                self._index_hops((leg, self.peers[leg]))
            self._unsaved.note("uav", uav.id)
        if port != LOCAL:  # that address is the computer's, and so a host's
            self.port_macs[mac] = uav.id, port

    def is_from_a_switch(self, end: End, source_mac: bytes) -> bool:
        """A computer on one of its own switch's ports has that port's address."""
        return end[1] != LOCAL and self.port_macs.get(source_mac, end) != end

    def set_sharing(self, uav: Uav, port: int, sharing: Sharing) -> None:
        uav.sharing[port] = sharing
        self.version += 1

    def is_shared(self, end: End) -> bool:
        return self.uavs[end[0]].sharing.get(end[1]) is Sharing.FILTERED

    def drop_port(self, uav: Uav, port: int, for_good: bool) -> None:
        uav.ports.discard(port)
        self.strangers.pop((uav.id, port), None)
        if for_good:
            self.trunks.discard((uav.id, port))
            uav.sharing.pop(port, None)
            if (mac := uav.macs.pop(port, None)) and self.port_macs.get(mac) == (uav.id, port):
                del self.port_macs[mac]
            self._unsaved.note("uav", uav.id)

    def link(self, one: End, other: End) -> None:
        for (uav, port), (far, far_port) in ((one, other), (other, one)):
            leg = Leg(uav, port, far)
            self.peers[leg] = Leg(far, far_port, uav)
            self._legs_at.setdefault((uav, port), []).append(leg)
            self.neighbours[uav].setdefault(far, port)
            self.trunks.add((uav, port))
            self.strangers.pop((uav, port), None)
            self.uavs[uav].ports.add(port)
            self._unsaved.note("uav", uav)
        self._index_hops((leg, self.peers[leg]))
        self.links_version += 1
        self._touch()

    def unlink(self, one: Leg) -> None:
        both = (one, self.peers[one])
        self.links_version += 1
        for leg in both:
            del self.peers[leg], self.neighbours[leg.uav][leg.to]
            self._legs_at[leg.end].remove(leg)
            self._legs_by_hop.pop((leg.uav, self._hops.pop(leg, b"")), None)
            self.unanswered.pop(leg, None)
            self._unsaved.note("uav", leg.uav)
        self.weak.discard(link_key(one.uav, one.to))
        for leg in both:  # a parallel link may remain
            for port in sorted(self.uavs[leg.uav].ports):
                if Leg(leg.uav, port, leg.to) in self.peers:
                    self.neighbours[leg.uav].setdefault(leg.to, port)
        self._touch()

    def set_costs(self, costs: Costs) -> None:
        self.costs = costs
        self._touch()

    def set_weak(self, link: tuple[str, str], is_weak: bool) -> None:
        if is_weak != (link in self.weak):
            self.weak ^= {link}
            self.links_version += 1
            self._touch()

    def saw_stranger(self, end: End, now: float) -> None:
        self.strangers[end] = now

    def strangers_at(self, uavs: Container[str], now: float) -> Iterator[End]:
        """Their ports behind which a switch forwards that we have no link to."""
        return (
            end for end, at in self.strangers.items() if end[0] in uavs and now - at < STRANGER_S
        )

    # Legs

    def links(self) -> list[tuple[str, int, str]]:
        """Each pair of neighbours once, with the port of the first."""
        neighbours = self.neighbours.items()
        return [(a, port, b) for a, ports in neighbours for b, port in ports.items() if a < b]

    def legs_at(self, end: End) -> Sequence[Leg]:
        return self._legs_at.get(end, ())

    def reverse(self, leg: Leg) -> Leg:
        return self.peers[leg]

    def leg_between(self, uav: str, neighbour: str) -> Leg:
        return Leg(uav, self.neighbours[uav][neighbour], neighbour)

    def links_from(self, uav: str) -> list[Leg]:
        return [leg for port in sorted(self.uavs[uav].ports) for leg in self.legs_at((uav, port))]

    def mac_of(self, end: End) -> bytes:
        """Empty for a switch that we know only from a store that kept no addresses."""
        return self.uavs[end[0]].macs.get(end[1], b"")

    def hop(self, leg: Leg) -> bytes | None:
        """The addresses of a frame on this leg."""
        return self._hops.get(leg)

    def _index_hops(self, legs: Iterable[Leg]) -> None:
        for leg in legs:
            to, source = self.mac_of(self.peers[leg].end), self.mac_of(leg.end)
            if to and source:
                self._hops[leg] = to + source
                self._legs_by_hop[leg.uav, to + source] = leg

    def leg_taken(self, uav: str, action: Action) -> Leg | None:
        """The link on which a rule's packets reach a UAV that takes them."""
        if action.hop:
            leg = self._legs_by_hop.get((uav, action.hop))
            return leg if leg and leg.port == action.port else None
        legs = () if action.host_mac else self._legs_at.get((uav, action.port), ())
        return legs[0] if len(legs) == 1 and not self.is_shared(self.peers[legs[0]].end) else None

    def has_leg(self, leg: Leg) -> bool:
        if not leg.is_host:
            return leg in self.peers
        host = self.hosts.get(leg.to)
        return host is not None and host.ports.get(leg.uav) == leg.port

    def set_on_trial(self, leg: Leg, is_on: bool) -> None:
        self.on_trial[leg] += 1 if is_on else -1
        if not self.on_trial[leg]:
            del self.on_trial[leg]

    def set_unanswered(self, leg: Leg, since: float) -> None:
        if leg not in self.unanswered:
            self.unanswered[leg] = since
            self._touch()

    def set_answered(self, leg: Leg) -> None:
        if self.unanswered.pop(leg, None) is not None:
            self._touch()

    # Hosts

    def add_host(self, ip: str, mac: bytes, answers_arp: bool = True) -> Host:
        """The host with these addresses. Another MAC address is another machine, not yet placed."""
        host = self.hosts.setdefault(ip, Host(ip, mac, answers_arp=answers_arp))
        if host.mac != mac:
            self._unindex(host)
            host.mac = mac
            for uav in list(host.ports):
                self.detach(host, uav)
        host.answers_arp = host.answers_arp or answers_arp
        self.hosts_by_mac.setdefault(mac, []).extend({host} - {*self.hosts_by_mac.get(mac, ())})
        self._unsaved.note("host", ip)
        return host

    def forget_host(self, host: Host) -> None:
        del self.hosts[host.ip]
        self._unindex(host)
        self._unsaved.note("host", host.ip)

    def _unindex(self, host: Host) -> None:
        self.hosts_by_mac[host.mac].remove(host)
        if not self.hosts_by_mac[host.mac]:
            del self.hosts_by_mac[host.mac]

    def passengers(self, uav: str) -> list[Host]:
        """Its hosts but for its own computer, which leaves with it."""
        return [host for host in self.hosts_on[uav].values() if host.ports[uav] != LOCAL]

    def attach(self, host: Host, uav: str, port: int) -> None:
        if uav in host.ports:
            self.set_answered(host.leg(uav))
        host.ports[uav] = port
        self.hosts_on[uav][host.ip] = host
        self.uavs[uav].ports.add(port)
        self._unsaved.note("host", host.ip)
        self.version += 1

    def detach(self, host: Host, uav: str) -> None:
        self.set_answered(host.leg(uav))
        del host.ports[uav], self.hosts_on[uav][host.ip]
        self._unsaved.note("host", host.ip)
        self.version += 1

    def hosts_at(self, end: End) -> list[Host]:
        return [host for host in self.hosts_on[end[0]].values() if host.ports[end[0]] == end[1]]

    def has_host(self, end: End) -> bool:
        return any(host.ports[end[0]] == end[1] for host in self.hosts_on[end[0]].values())

    def is_open(self, end: End) -> bool:
        """We know of nothing behind this port."""
        return end[1] != LOCAL and not self.legs_at(end) and not self.has_host(end)

    def may_have_hosts(self, end: End) -> bool:
        return end not in self.trunks or self.is_shared(end)

    # As routing sees it

    def new_terrain(self) -> Terrain:
        """A terrain of the caller's own, to change at will. Its neighbours are not a copy."""
        terrain = Terrain(self.neighbours, set(), set(), weak=set(self.weak), costs=self.costs)
        terrain.replacements = dict(self.replacements)
        for name, uav in self.uavs.items():
            if uav.state == "released" or uav.forced:
                terrain.gone.add(name)
            elif uav.state in ("draining", "spare"):
                terrain.reserved.add(name)
            elif uav.state == "cordoned":
                terrain.cordoned.add(name)
            if not uav.ready:
                terrain.deaf.add(name)
        return terrain

    @property
    def terrain(self) -> Terrain:
        if self._terrain is None:
            self._terrain = self.new_terrain()
        return self._terrain

    @property
    def answering_terrain(self) -> Terrain:
        """The terrain without the links that markers have failed to cross."""
        if self._answering is None:
            self._answering = self.new_terrain()
            neighbours = self._answering.neighbours = dict(self._answering.neighbours)
            for leg in self.unanswered:
                for a, b in () if leg.is_host else ((leg.uav, leg.to), (leg.to, leg.uav)):
                    neighbours[a] = [other for other in neighbours[a] if other != b]
        return self._answering
