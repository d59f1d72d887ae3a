"""The things that a mesh is made of. `Mesh` owns them, but for what `Failover` does."""

from collections.abc import Sequence
from dataclasses import field
from typing import Literal, NamedTuple

from ryu_apps.core.model.messages import LOCAL, Action, ForeignRule, Onboarding, Sharing, TunnelRule
from ryu_apps.core.ownership import OwnedDict, OwnedSet, owned
from topologies.layout import Node
from topologies.physics import Position

Interface = tuple[str, int]  # a UAV and one of its ports
UavState = Literal["active", "spare", "cordoned", "draining", "released"]


class Hop(NamedTuple):
    """One direction of a link, or both directions between a UAV and a host."""

    uav: str
    port: int
    to: str  # a UAV, or the host's address
    is_host: bool = False

    @property
    def iface(self) -> Interface:
        """Return the interface that the hop leaves by."""
        return self.uav, self.port

    @property
    def name(self) -> str:
        """Return the words by which a sentence names the hop."""
        if self.is_host:
            return f"the uplink between {self.uav} and host {self.to}"
        return f"the link from {self.uav} to {self.to}"

    @property
    def silence(self) -> str:
        """Return a sentence for the case that no marker crosses the hop."""
        if self.is_host:
            return f"host {self.to} does not answer through {self.uav}"
        return f"no packet gets from {self.uav} to {self.to}"


@owned
class Slot:
    """A slot lets a switch watch one neighbour by heartbeats, as `topologies/slots.py` explains."""

    number: int
    is_live: bool
    changed_at: float
    toward: Action | None = None  # how its heartbeats leave; None while it is free
    has_failed: bool = False  # it was live toward this neighbour, and is no longer


@owned
class Uav:
    """One switch of the mesh, with its aircraft."""

    node: Node
    state: UavState
    replaces: str | None = None
    position_m: Position | None = None
    staged: bool = False  # its spare gets its rules ahead of the retirement
    forced: bool = False  # draining whatever it strands
    lacked: Sequence[str] | None = None  # by its latest release; None if that is not on record
    connected: bool = False
    ready: bool = False  # connected, and its table has been read
    seen: bool = False  # its table has been read at some time since the controller started
    ports: OwnedSet[int] = field(default_factory=set)
    macs: OwnedDict[int, bytes] = field(default_factory=dict)  # by port, while it is down too
    sharing: OwnedDict[int, Sharing] = field(default_factory=dict)
    foreign: Sequence[ForeignRule] = ()  # as last read: those that forward
    above_ours: Sequence[ForeignRule] = ()  # and those that see a packet before a flow's rule does
    onboarding: Onboarding | None = None
    times_released: int = 0
    slots: OwnedDict[int, Slot] = field(default_factory=dict)  # `Failover` owns these four
    beacon_ports: frozenset[int] = frozenset()
    tunnels: OwnedDict[int, TunnelRule] = field(default_factory=dict)  # by label
    used_tunnels: frozenset[int] = frozenset()

    @property
    def id(self) -> str:
        """Return the UAV's name."""
        return self.node.id


@owned
class Host:
    """A machine with an IPv4 address, which one or more UAVs reach."""

    ip: str
    mac: bytes
    ports: OwnedDict[str, int] = field(default_factory=dict)  # by UAV; a spare makes it two
    answers_arp: bool = True  # false for an address that has only been seen in packets
    group: str | None = None  # only in the copy of a host that stands for a listener
    group_mac: bytes | None = None  # the same, if all hosts on its port are to get the stream

    @property
    def runs_on(self) -> str | None:
        """Return the UAV whose own computer this host is, if there is one."""
        return next((uav for uav, port in self.ports.items() if port == LOCAL), None)

    def delivery(self, uav: str) -> Action | None:
        """Return the rule by which this UAV delivers to the host, if it reaches the host."""
        if uav not in self.ports:
            return None
        return Action(self.ports[uav], self.group_mac or self.mac, group=self.group)

    def hop(self, uav: str) -> Hop:
        """Return the hop between this UAV and the host."""
        return Hop(uav, self.ports[uav], self.ip, True)
