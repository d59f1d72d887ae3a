"""What the controller knows of the mesh: UAVs, links and hosts."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ryu_apps.core.state.switch_messages import ForeignRule
from ryu_apps.core.state.unsaved import Unsaved
from ryu_apps.planning.routing import Terrain, link_key
from topologies.layout import Node
from topologies.physics import Position

STRANGER_S = 5.0
End = tuple[str, int]  # a UAV and one of its ports
UavState = Literal["active", "spare", "cordoned", "draining", "released"]


class Leg(NamedTuple):
    """One direction of a link, or both directions between a UAV and a host."""

    uav: str
    port: int
    to: str  # a UAV, or the host's address
    is_host: bool = False

    @property
    def silence(self) -> str:
        if self.is_host:
            return f"host {self.to} does not answer through {self.uav}"
        return f"no packet gets from {self.uav} to {self.to}"


@dataclass(eq=False)
class Uav:
    node: Node
    state: UavState
    replaces: str | None = None
    position_m: Position | None = None
    staged: bool = False  # its spare gets its rules ahead of the retirement
    forced: bool = False  # draining whatever it strands
    connected: bool = False
    ready: bool = False  # connected, and its table has been read
    seen: bool = False  # its table has been read at some time since the controller started
    ports: set[int] = field(default_factory=set)
    trunks: set[int] = field(default_factory=set)  # its share of `Mesh.trunks`
    foreign: Sequence[ForeignRule] = ()  # as last read

    @property
    def id(self) -> str:
        return self.node.id


@dataclass(eq=False)
class Host:
    ip: str
    mac: bytes
    ports: dict[str, int] = field(default_factory=dict)  # by UAV; a spare makes it two

    def leg(self, uav: str) -> Leg:
        return Leg(uav, self.ports[uav], self.ip, True)


class Mesh:
    """The owner of every `Uav` and `Host`. `version` rises with each change that routing reads."""

    def __init__(self, unsaved: Unsaved) -> None:
        self._unsaved = unsaved
        self.uavs: dict[str, Uav] = {}
        self.by_dpid: dict[int, Uav] = {}
        self.peers: dict[End, End] = {}
        self.neighbours: dict[str, dict[str, int]] = {}  # the port toward each neighbour
        self.trunks: set[End] = set()  # ports that have had a link, and so have no host
        self.weak: set[tuple[str, str]] = set()
        self.hosts: dict[str, Host] = {}
        self.hosts_on: dict[str, dict[str, Host]] = {}
        self.replacements: dict[str, str] = {}  # of the draining UAVs
        self.unanswered: dict[Leg, float] = {}  # since when no marker has crossed it
        self.on_trial: Counter[Leg] = Counter()  # suspected of being dead
        self.strangers: dict[End, float] = {}  # when a switch that is not linked last answered
        self.version = 0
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
        self._unsaved.note("uav", uav.id)
        self._touch()
        return uav

    def set_state(self, uav: Uav, state: UavState) -> None:
        uav.state = state
        self._unsaved.note("uav", uav.id, pressing=True)
        self._touch()

    def adopt(self, uav: Uav, wanted: Uav) -> None:
        """Take on the stored fields of a changed copy."""
        uav.node, uav.staged, uav.replaces = wanted.node, wanted.staged, wanted.replaces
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
        for other in self.uavs.values():
            if other.replaces == uav.id:
                self.assign(other, None)

    def assign(self, spare: Uav, name: str | None) -> None:
        """Make this the one spare of a UAV, or of none."""
        for uav in self.uavs.values():
            if uav is spare or (name and uav.replaces == name):
                uav.replaces = name if uav is spare else None
                self._unsaved.note("uav", uav.id)

    def place(self, uav: Uav, position_m: Position | None) -> None:
        uav.position_m = position_m

    def set_connected(self, uav: Uav, connected: bool) -> None:
        uav.connected, uav.ready = connected, False
        self._touch()

    def set_foreign(self, uav: Uav, rules: Sequence[ForeignRule]) -> None:
        uav.foreign = rules

    def set_ready(self, uav: Uav) -> None:
        uav.ready = uav.seen = True
        self._touch()

    def spare_of(self, name: str) -> Uav | None:
        """A twin that the scenario only implies counts once its switch has turned up."""
        spares = (uav for uav in self.uavs.values() if uav.replaces == name)
        return next((uav for uav in spares if uav.connected or not uav.node.implied), None)

    # Ports and links

    def add_ports(self, uav: Uav, ports: Iterable[int]) -> None:
        uav.ports.update(ports)

    def drop_port(self, uav: Uav, port: int, for_good: bool) -> None:
        uav.ports.discard(port)
        self.strangers.pop((uav.id, port), None)
        if for_good:
            self.trunks.discard((uav.id, port))
            uav.trunks.discard(port)

    def link(self, one: End, other: End) -> None:
        for (uav, port), far in ((one, other), (other, one)):
            self.peers[uav, port] = far
            self.neighbours[uav].setdefault(far[0], port)
            self.trunks.add((uav, port))
            self.uavs[uav].trunks.add(port)
            self.strangers.pop((uav, port), None)
            self.uavs[uav].ports.add(port)
            self._unsaved.note("uav", uav)
        self._touch()

    def unlink(self, one: End) -> End:
        other = self.peers.pop(one)
        del self.peers[other]
        for (uav, port), (far, _) in ((one, other), (other, one)):
            del self.neighbours[uav][far]
            self.unanswered.pop(Leg(uav, port, far), None)
            self._unsaved.note("uav", uav)
        self.weak.discard(link_key(one[0], other[0]))
        for port in self.uavs[one[0]].ports:  # a parallel link may remain
            if (parallel := self.peers.get((one[0], port))) and parallel[0] == other[0]:
                self.link((one[0], port), parallel)
        self._touch()
        return other

    def set_weak(self, link: tuple[str, str], is_weak: bool) -> None:
        if is_weak != (link in self.weak):
            self.weak ^= {link}
            self._touch()

    def saw_stranger(self, end: End, now: float) -> None:
        self.strangers[end] = now

    def strangers_at(self, uavs: Container[str], now: float) -> Iterator[End]:
        """Their ports behind which a switch forwards that we have no link to."""
        return (
            end for end, at in self.strangers.items() if end[0] in uavs and now - at < STRANGER_S
        )

    # Legs

    def leg(self, uav: str, port: int) -> Leg | None:
        peer = self.peers.get((uav, port))
        return Leg(uav, port, peer[0]) if peer else None

    def reverse(self, leg: Leg) -> Leg:
        return Leg(*self.peers[leg.uav, leg.port], leg.uav)

    def links_from(self, uav: str) -> list[Leg]:
        return [leg for port in sorted(self.uavs[uav].ports) if (leg := self.leg(uav, port))]

    def has_leg(self, leg: Leg) -> bool:
        if not leg.is_host:
            return self.leg(leg.uav, leg.port) == leg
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

    def add_host(self, ip: str, mac: bytes) -> Host:
        """The host with these addresses. Another MAC address is another machine, not yet placed."""
        host = self.hosts.setdefault(ip, Host(ip, mac))
        if host.mac != mac:
            host.mac = mac
            for uav in list(host.ports):
                self.detach(host, uav)
        self._unsaved.note("host", ip)
        return host

    def forget_host(self, host: Host) -> None:
        del self.hosts[host.ip]
        self._unsaved.note("host", host.ip)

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

    def edge_ports(self, uav: Uav) -> list[int]:
        return [port for port in sorted(uav.ports) if (uav.id, port) not in self.trunks]

    # As routing sees it

    def new_terrain(self) -> Terrain:
        """A terrain of the caller's own, to change at will. Its neighbours are not a copy."""
        terrain = Terrain(self.neighbours, set(), set(), weak=set(self.weak))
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
