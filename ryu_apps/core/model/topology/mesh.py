"""What the controller knows of UAVs, links and hosts."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import field

from ryu_apps.core.model.messages import LOCAL, Action, ForeignRule, HostPair, Onboarding, Sharing
from ryu_apps.core.model.outbox import Unsaved
from ryu_apps.core.model.topology.health import IN_DOUBT, Health, HopHealth, Sign
from ryu_apps.core.model.topology.nodes import Hop, Host, Interface, Uav, UavState
from ryu_apps.core.ownership import OwnedDict, OwnedList, OwnedSet, owned
from ryu_apps.planning.routing import Costs, RoutingGraph, link_key
from topologies.layout import Node
from topologies.physics import Position

UNKNOWN_SWITCH_S = 5.0  # for which an unknown switch counts after its last answer


@owned
class Mesh:
    """The owner of every `Uav` and `Host`. `version` rises with each change that routing reads."""

    _unsaved: Unsaved
    uavs: OwnedDict[str, Uav] = field(default_factory=dict)
    by_dpid: OwnedDict[int, Uav] = field(default_factory=dict)
    standing_in: OwnedDict[str, Uav] = field(default_factory=dict)  # are to replace another UAV
    replacements: OwnedDict[str, str] = field(default_factory=dict)  # of the draining UAVs
    in_farewell: OwnedSet[str] = field(default_factory=set)  # released, but perhaps not told so
    outranked: OwnedSet[str] = field(default_factory=set)  # have a foreign rule above ours
    onboarded: OwnedDict[str, Uav] = field(default_factory=dict)  # by address, but for the next
    ground: Uav | None = None  # whose own computer runs the controller

    peers: OwnedDict[Hop, Hop] = field(default_factory=dict)  # each hop of a link, and the way back
    neighbours: OwnedDict[str, OwnedDict[str, int]] = field(default_factory=dict)  # with ports
    trunks: OwnedSet[Interface] = field(default_factory=set)  # ports that have had a link
    costs: Costs = field(default_factory=dict)
    health: OwnedDict[Hop, HopHealth] = field(default_factory=dict)  # of all but sound hops

    hosts: OwnedDict[str, Host] = field(default_factory=dict)
    hosts_by_mac: OwnedDict[bytes, OwnedList[Host]] = field(default_factory=dict)
    hosts_on: OwnedDict[str, OwnedDict[str, Host]] = field(default_factory=dict)

    version: int = 0
    links_version: int = 0
    _port_macs: dict[bytes, Interface] = field(default_factory=dict)
    _unknown_switches: dict[Interface, float] = field(default_factory=dict)  # when one answered
    _hops_at: dict[Interface, list[Hop]] = field(default_factory=dict)
    _macs: dict[Hop, bytes] = field(default_factory=dict)
    _hops_by_macs: dict[tuple[str, bytes], Hop] = field(default_factory=dict)
    _graph: RoutingGraph | None = None
    _working_graph: RoutingGraph | None = None

    def _touch(self) -> None:
        self.version += 1
        self._graph = self._working_graph = None

    # UAVs

    def add(self, node: Node) -> Uav:
        """Add a UAV that has not connected yet."""
        uav = Uav(node, "spare" if node.replaces else "active", node.replaces, node.position_m)
        self.uavs[node.id] = self.by_dpid[node.dpid] = uav
        self.neighbours[node.id] = {}
        self.hosts_on[node.id] = {}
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
        """Change a UAV's state."""
        uav.state = state
        self._unsaved.note("uav", uav.id, urgent=True)
        self._touch()

    def adopt(self, uav: Uav, wanted: Uav) -> None:
        """Give a UAV the stored fields of a changed copy."""
        uav.node = wanted.node
        uav.staged = wanted.staged
        uav.lacked = wanted.lacked
        self._set_replaces(uav, wanted.replaces)
        self.set_state(uav, wanted.state)

    def start_draining(self, uav: Uav, spare: str | None, forced: bool) -> None:
        """Mark a UAV as draining, and put its spare in service."""
        uav.forced = uav.forced or forced
        self.set_state(uav, "draining")
        if spare:
            self.replacements[uav.id] = spare
            self.set_state(self.uavs[spare], "active")

    def keep_cordoned(self, uav: Uav) -> None:
        """Stop draining a UAV. It stays cordoned, and its spare is a spare again."""
        uav.forced = False
        if spare := self.replacements.pop(uav.id, None):
            self.set_state(self.uavs[spare], "spare")
        self.set_state(uav, "cordoned")

    def release(self, uav: Uav, lacked: Sequence[str]) -> None:
        """Mark a UAV as released, which begins its farewell."""
        uav.forced = uav.staged = False
        uav.lacked = lacked
        uav.times_released += 1
        self.replacements.pop(uav.id, None)
        self.set_state(uav, "released")
        self.in_farewell.add(uav.id)
        for other in self._spares_of(uav.id):
            self._set_replaces(other, None)

    def assign(self, spare: Uav, name: str | None) -> None:
        """Make this the one spare of the named UAV, or of none."""
        for other in self._spares_of(name):
            self._set_replaces(other, None)
        self._set_replaces(spare, name)

    def _spares_of(self, name: str | None) -> list[Uav]:
        return [uav for uav in self.standing_in.values() if uav.replaces == name]

    def place(self, uav: Uav, position_m: Position | None) -> None:
        """Set a UAV's position."""
        uav.position_m = position_m

    def set_connected(self, uav: Uav, connected: bool) -> None:
        """Note that a UAV's control channel has opened or closed."""
        uav.connected = connected
        uav.ready = False
        self._touch()

    def set_foreign(self, uav: Uav, rules: Sequence[ForeignRule]) -> None:
        """Note the foreign rules that a UAV's table holds."""
        uav.foreign = [rule for rule in rules if rule.forwards]
        uav.above_ours = [rule for rule in rules if rule.outranks and not rule.table]
        if any(rule.outranks for rule in uav.foreign):
            self.outranked.add(uav.id)
        else:
            self.outranked.discard(uav.id)

    def set_onboarding(self, uav: Uav, onboarding: Onboarding | None) -> None:
        """Note what the onboarding script's rules say of a UAV, or that it has none."""
        if onboarding != uav.onboarding:
            uav.onboarding = onboarding
            self._unsaved.note("uav", uav.id)
            self.onboarded = {ip: other for ip, other in self.onboarded.items() if other is not uav}
            if self.ground is uav:
                self.ground = None
        if onboarding and onboarding.is_ground:
            self.ground = uav
        elif onboarding:
            self.onboarded[onboarding.address] = uav

    def is_control(self, pair: HostPair) -> bool:
        """Say whether these are the addresses of a control flow."""
        ends = (uav.onboarding for ip in pair if (uav := self.onboarded.get(ip)))
        return any(one and pair in one.pairs for one in ends)

    def end_farewell(self, name: str) -> None:
        """Note that a released UAV has been told to leave, or has had the time for that."""
        self.in_farewell.discard(name)

    def has_left(self, name: str) -> bool:
        """Say whether a UAV's farewell is over. Its own traffic then holds no other UAV."""
        return self.uavs[name].state == "released" and name not in self.in_farewell

    def is_out_of_reach(self, name: str) -> bool:
        """Say whether a UAV has no channel, and is released or has no link either."""
        uav = self.uavs[name]
        return not uav.connected and (uav.state == "released" or not self.neighbours[name])

    def set_ready(self, uav: Uav) -> None:
        """Note that a connected UAV's table has been read."""
        uav.ready = uav.seen = True
        self._touch()

    def spare_of(self, name: str) -> Uav | None:
        """Return a UAV's spare. One that the scenario only implies counts once it connects."""
        spares = self._spares_of(name)
        return next((uav for uav in spares if uav.connected or not uav.node.implied), None)

    # Ports and links

    def add_ports(self, uav: Uav, ports: Iterable[int]) -> None:
        """Note that these ports are up."""
        uav.ports.update(ports)

    def set_mac(self, uav: Uav, port: int, mac: bytes) -> None:
        """Note a port's own MAC address."""
        if uav.macs.get(port) != mac:
            uav.macs[port] = mac
            for hop in self.hops_at((uav.id, port)):
                self._index_macs((hop, self.peers[hop]))
            self._unsaved.note("uav", uav.id)
        if port != LOCAL:  # that address is the computer's, and so a host's
            self._port_macs[mac] = uav.id, port

    def is_from_a_switch(self, iface: Interface, source_mac: bytes) -> bool:
        """Say whether another switch's port sent this frame, and not a host.

        A computer that sends on one of its own switch's ports has that port's address, and is a
        host.
        """
        return iface[1] != LOCAL and self._port_macs.get(source_mac, iface) != iface

    def set_sharing(self, uav: Uav, port: int, sharing: Sharing) -> None:
        """Note which of the rules for shared ports a port has."""
        uav.sharing[port] = sharing
        self.version += 1

    def is_shared(self, iface: Interface) -> bool:
        """Say whether a port has several neighbours behind it, as a radio has."""
        return self.uavs[iface[0]].sharing.get(iface[1]) is Sharing.FILTERED

    def drop_port(self, uav: Uav, port: int, for_good: bool) -> None:
        """Note that a port is down. `for_good` also forgets what is known of it."""
        uav.ports.discard(port)
        self._unknown_switches.pop((uav.id, port), None)
        if for_good:
            self.trunks.discard((uav.id, port))
            uav.sharing.pop(port, None)
            mac = uav.macs.pop(port, b"")
            # A released UAV may go on sending, and must not be taken for a host.
            if uav.state != "released" and self._port_macs.get(mac) == (uav.id, port):
                del self._port_macs[mac]
            self._unsaved.note("uav", uav.id)

    def link(self, one: Interface, other: Interface) -> None:
        """Add the link between two ports."""
        for (uav, port), (far, far_port) in ((one, other), (other, one)):
            hop = Hop(uav, port, far)
            self.peers[hop] = Hop(far, far_port, uav)
            self._hops_at.setdefault((uav, port), []).append(hop)
            self.neighbours[uav].setdefault(far, port)
            self.trunks.add((uav, port))
            self._unknown_switches.pop((uav, port), None)
            self.uavs[uav].ports.add(port)
            self._unsaved.note("uav", uav)
        self._index_macs((hop, self.peers[hop]))
        self.links_version += 1
        self._touch()

    def unlink(self, one: Hop) -> None:
        """Remove the link of this hop, in both directions."""
        both = (one, self.peers[one])
        self.links_version += 1
        for hop in both:
            del self.peers[hop], self.neighbours[hop.uav][hop.to]
            self._hops_at[hop.iface].remove(hop)
            self._hops_by_macs.pop((hop.uav, self._macs.pop(hop, b"")), None)
            self.health.pop(hop, None)
            self._unsaved.note("uav", hop.uav)
        for hop in both:  # a parallel link may remain
            for port in sorted(self.uavs[hop.uav].ports):
                if Hop(hop.uav, port, hop.to) in self.peers:
                    self.neighbours[hop.uav].setdefault(hop.to, port)
        self._touch()

    def set_costs(self, costs: Costs) -> None:
        """Set what the imperfect links cost a route."""
        self.costs = costs
        self._touch()

    def saw_unknown_switch(self, iface: Interface, now: float) -> None:
        """Note that a switch answered on this port, though we know of no link to it."""
        self._unknown_switches[iface] = now

    def unknown_switches_at(self, uavs: Container[str], now: float) -> Iterator[Interface]:
        """Yield the ports of these UAVs on which an unknown switch has lately answered."""
        for iface, answered_at in self._unknown_switches.items():
            if iface[0] in uavs and now - answered_at < UNKNOWN_SWITCH_S:
                yield iface

    # Hops

    def links(self) -> list[tuple[str, int, str]]:
        """Return each pair of neighbours once, with the port of the first."""
        neighbours = self.neighbours.items()
        return [(a, port, b) for a, ports in neighbours for b, port in ports.items() if a < b]

    def hops_at(self, iface: Interface) -> Sequence[Hop]:
        """Return the hops that lead from this port to other UAVs."""
        return self._hops_at.get(iface, ())

    def reverse(self, hop: Hop) -> Hop:
        """Return the other direction of a link."""
        return self.peers[hop]

    def hop_between(self, uav: str, neighbour: str) -> Hop:
        """Return the hop from a UAV to its neighbour."""
        return Hop(uav, self.neighbours[uav][neighbour], neighbour)

    def hops_of(self, link: tuple[str, str]) -> list[Hop]:
        """Return all hops between two UAVs, in both directions."""
        there = [hop for hop in self.links_from(link[0]) if hop.to == link[1]]
        return [*there, *map(self.reverse, there)]

    def links_from(self, uav: str) -> list[Hop]:
        """Return the hops that lead from this UAV to others."""
        return [hop for port in sorted(self.uavs[uav].ports) for hop in self.hops_at((uav, port))]

    def mac_of(self, iface: Interface) -> bytes:
        """Return a port's address. It is empty if we know the port only from an old store."""
        return self.uavs[iface[0]].macs.get(iface[1], b"")

    def macs_of(self, hop: Hop) -> bytes | None:
        """Return the destination and source addresses of a frame on this hop."""
        return self._macs.get(hop)

    def _index_macs(self, hops: Iterable[Hop]) -> None:
        for hop in hops:
            to = self.mac_of(self.peers[hop].iface)
            source = self.mac_of(hop.iface)
            if to and source:
                self._macs[hop] = to + source
                self._hops_by_macs[hop.uav, to + source] = hop

    def hop_taken(self, uav: str, action: Action) -> Hop | None:
        """Return the link on which this rule's packets reach a UAV that accepts them."""
        if action.macs:
            hop = self._hops_by_macs.get((uav, action.macs))
            return hop if hop and hop.port == action.port else None
        hops = self.hops_at((uav, action.port))
        if action.host_mac or len(hops) != 1 or self.is_shared(self.peers[hops[0]].iface):
            return None
        return hops[0]

    def uav_addressed_by(self, action: Action) -> str | None:
        """Return the UAV to which a rule addresses its packets, whether or not a link is known."""
        return self.uav_with_mac(action.macs[:6]) if action.macs else None

    def uav_with_mac(self, mac: bytes) -> str | None:
        """Return the UAV whose port has this address, or had it when the UAV left."""
        iface = self._port_macs.get(mac)
        return iface[0] if iface else None

    def has_hop(self, hop: Hop) -> bool:
        """Say whether the link or the host's uplink still exists."""
        if not hop.is_host:
            return hop in self.peers
        host = self.hosts.get(hop.to)
        return host is not None and host.ports.get(hop.uav) == hop.port

    # Health

    def observe(self, hop: Hop, sign: Sign) -> None:
        """Change a hop's health as this sign demands."""
        old = self.health.get(hop, HopHealth())
        new = old.after(sign)
        if new == old or not self.has_hop(hop):
            return
        if new == HopHealth():
            del self.health[hop]
        else:
            self.health[hop] = new
        if new.settled != old.settled:
            self.links_version += 1
        if new.settled != old.settled or Health.SILENT in (old.state, new.state):
            self._touch()

    def health_of(self, hop: Hop) -> HopHealth:
        """Return a hop's health."""
        return self.health.get(hop, HopHealth())

    def is_in_doubt(self, hop: Hop) -> bool:
        """Say whether a hop may be dead."""
        return self.health_of(hop).state in IN_DOUBT

    def is_silent(self, hop: Hop) -> bool:
        """Say whether markers have failed to cross a hop."""
        return self.health_of(hop).state is Health.SILENT

    def silent_hops(self) -> list[Hop]:
        """Return the hops that markers have failed to cross."""
        return [hop for hop in self.health if self.is_silent(hop)]

    def unsound_links(self) -> dict[tuple[str, str], Health]:
        """Return the links that flows should leave, each with its state."""
        return {
            link_key(hop.uav, hop.to): health.settled
            for hop, health in self.health.items()
            if health.settled is not Health.SOUND
        }

    # Hosts

    def add_host(self, ip: str, mac: bytes, answers_arp: bool = True) -> Host:
        """Return the host with these addresses. A new MAC address takes it off all its UAVs."""
        host = self.hosts.setdefault(ip, Host(ip, mac, answers_arp=answers_arp))
        if host.mac != mac:
            self._unindex(host)
            host.mac = mac
            for uav in list(host.ports):
                self.detach(host, uav)
        host.answers_arp = host.answers_arp or answers_arp
        if host not in self.hosts_by_mac.setdefault(mac, []):
            self.hosts_by_mac[mac].append(host)
        self._unsaved.note("host", ip)
        return host

    def host_behind(self, ip: str, mac: bytes) -> Host | None:
        """Return the host with this address, or else the gateway that it lies behind."""
        return self.hosts.get(ip) or next(iter(self.hosts_by_mac.get(mac, ())), None)

    def forget_host(self, host: Host) -> None:
        """Remove a host that no UAV reaches."""
        del self.hosts[host.ip]
        self._unindex(host)
        self._unsaved.note("host", host.ip)

    def _unindex(self, host: Host) -> None:
        self.hosts_by_mac[host.mac].remove(host)
        if not self.hosts_by_mac[host.mac]:
            del self.hosts_by_mac[host.mac]

    def attached_hosts(self, uav: str) -> list[Host]:
        """Return a UAV's hosts, except its own computer, which leaves with it."""
        return [host for host in self.hosts_on[uav].values() if host.ports[uav] != LOCAL]

    def attach(self, host: Host, uav: str, port: int) -> None:
        """Note that a UAV reaches a host on this port."""
        if uav in host.ports:
            self.observe(host.hop(uav), Sign.ANSWERED)
        host.ports[uav] = port
        self.hosts_on[uav][host.ip] = host
        self.uavs[uav].ports.add(port)
        self._unsaved.note("host", host.ip)
        self.version += 1

    def detach(self, host: Host, uav: str) -> None:
        """Note that a UAV no longer reaches a host."""
        self.observe(host.hop(uav), Sign.ANSWERED)
        del host.ports[uav], self.hosts_on[uav][host.ip]
        self._unsaved.note("host", host.ip)
        self.version += 1

    def hosts_at(self, iface: Interface) -> list[Host]:
        """Return the hosts behind a port."""
        return [
            host for host in self.hosts_on[iface[0]].values() if host.ports[iface[0]] == iface[1]
        ]

    def has_host(self, iface: Interface) -> bool:
        """Say whether any host is behind a port."""
        return any(host.ports[iface[0]] == iface[1] for host in self.hosts_on[iface[0]].values())

    def is_open(self, iface: Interface) -> bool:
        """Say whether we know of nothing behind a port."""
        return iface[1] != LOCAL and not self.hops_at(iface) and not self.has_host(iface)

    def may_have_hosts(self, iface: Interface) -> bool:
        """Say whether hosts are expected on a port. On a cable to another UAV they are not."""
        return iface not in self.trunks or self.is_shared(iface)

    # As routing sees it

    def new_graph(self) -> RoutingGraph:
        """Return a routing graph that the caller may change, except for its neighbours."""
        graph = RoutingGraph(
            self.neighbours, set(), set(), unsound=set(self.unsound_links()), costs=self.costs
        )
        graph.replacements = dict(self.replacements)
        for name, uav in self.uavs.items():
            if uav.state == "released" or uav.forced:
                graph.gone.add(name)
            elif uav.state in ("draining", "spare"):
                graph.reserved.add(name)
            elif uav.state == "cordoned":
                graph.cordoned.add(name)
            if not uav.ready:
                graph.unreachable.add(name)
        return graph

    @property
    def graph(self) -> RoutingGraph:
        """Return the routing graph of the present mesh."""
        if self._graph is None:
            self._graph = self.new_graph()
        return self._graph

    @property
    def working_graph(self) -> RoutingGraph:
        """Return the routing graph without the links that markers have failed to cross."""
        if self._working_graph is None:
            self._working_graph = self.new_graph()
            neighbours = self._working_graph.neighbours = dict(self._working_graph.neighbours)
            for hop in self.silent_hops():
                if not hop.is_host:
                    for a, b in ((hop.uav, hop.to), (hop.to, hop.uav)):
                        neighbours[a] = [other for other in neighbours[a] if other != b]
        return self._working_graph
