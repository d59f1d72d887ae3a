"""The kinds of standing rule. Of two rules with the same `key`, a switch holds only one."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

Key = tuple[object, ...]
FIXED_RULES = 19  # of OpenFlow, that a `Base` stands for; each other kind stands for one
GENERATIONS = range(2, 4095)  # of the broadcast tree, each of which is a VLAN id
LOCAL = 0xFFFFFFFE  # the port of the computer that the switch runs on


class NextHop(NamedTuple):
    """The port and the MAC addresses with which a frame leaves a switch."""

    port: int
    to_mac: bytes
    from_mac: bytes = b""  # empty where the frame goes to a host


@dataclass(frozen=True, slots=True)
class Base:
    """The fixed rules and the meters that all other standing rules need."""

    broadcasts_per_s: int
    broadcast_kbit_s: int  # 0 for no limit
    notices_per_s: int

    @property
    def key(self) -> Key:
        """Return the key, of which there is only one."""
        return (Base,)


@dataclass(frozen=True, slots=True)
class Arrival:
    """A rule that accepts the packets which neighbours send to a port by standing routes."""

    port: int
    mac: bytes

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return Arrival, self.port, self.mac


@dataclass(frozen=True, slots=True)
class Route:
    """A switch's standing route to one host."""

    ip: str
    next_hop: NextHop

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return Route, self.ip


@dataclass(frozen=True, slots=True)
class Answer:
    """A rule that answers ARP requests for one host."""

    ip: str
    mac: bytes

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return Answer, self.ip


@dataclass(frozen=True, slots=True)
class NoAnswer:
    """A rule that leaves the ARP requests on a host's own port for that host to answer."""

    ip: str
    port: int

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return NoAnswer, self.ip, self.port


@dataclass(frozen=True, slots=True)
class ProxyAnswer:
    """A rule that puts a shared port's own address into the ARP answers on that port."""

    port: int
    mac: bytes

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return ProxyAnswer, self.port


@dataclass(frozen=True, slots=True)
class Branch:
    """A rule of the broadcast tree, for the frames from one neighbour.

    The *root* rule has no sender. It takes the frames of the switch's own hosts, and gives them its
    generation.
    """

    generation: int
    sender: NextHop | None  # as a frame would go back to it
    onward: tuple[NextHop, ...]
    outlets: tuple[int, ...]  # the ports on which hosts get the frame

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return (Branch, self.generation, self.sender) if self.sender else ROOT

    @property
    def relays(self) -> bool:
        """Say whether the rule sends to anyone but the switch's own computer."""
        return bool(self.onward) or any(port != LOCAL for port in self.outlets)


ROOT: Key = (Branch,)


class Mode(IntEnum):
    """What an uplink does with a host's broadcasts."""

    TAKE = 1  # into the tree; this uplink also answers the host's ARP requests
    DROP = 2
    REPORT = 3  # for the controller to carry, as an uplink with no inlet does


@dataclass(frozen=True, slots=True)
class Inlet:
    """A rule that offers a known host's frames to the other standing rules."""

    port: int
    mac: bytes
    mode: Mode
    is_admitted: bool = False  # it is for the frames that are addressed to a shared port

    @property
    def key(self) -> Key:
        """Return what the rule matches."""
        return Inlet, self.port, self.mac, self.is_admitted


Rule = Base | Arrival | Route | Answer | NoAnswer | ProxyAnswer | Branch | Inlet


@dataclass(slots=True)
class StandingPart:
    """The standing rules in one part of a switch's table."""

    rules: list[Rule] = field(default_factory=list)
    fixed_rules: int = 0
    counts: dict["Counted", int] = field(default_factory=dict)


class Counted(Enum):
    """The packets that a switch's standing rules count."""

    RELAYED = 1  # for anyone but the switch's own computer
    OWN = 2  # that its own computer has sent
    BROADCAST = 3  # that its hosts have offered to the tree
