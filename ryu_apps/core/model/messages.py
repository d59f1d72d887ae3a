"""These messages pass between the core and the switches.

`conn` numbers one connection of one switch, and `xid` pairs a request with its reply.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from ipaddress import IPv4Address
from typing import NamedTuple

LOCAL = 0xFFFFFFFE  # the port of the computer that the switch runs on
HostPair = tuple[str, str]  # source and destination IPv4 address: what a flow's rules match


class Action(NamedTuple):
    """An action is what a flow's rule does: it sets the MAC addresses, and sends out of a port."""

    port: int
    host_mac: bytes | None = None  # set on the last rule, which delivers
    macs: bytes | None = None  # of the next UAV and of this one; old rules have none


class Sharing(IntEnum):
    """This says how a port's frames are told apart. The value is the number of its rules."""

    NONE = 0
    HAIRPIN = 1  # those addressed to the port may leave by it again
    FILTERED = 5  # and all others are only overheard


class TableEntry(NamedTuple):
    """This is a rule with our cookie. `pair` is None if it is not shaped like a flow's rule."""

    pair: HostPair | None
    action: Action
    packets: int = 0
    raw: object = None
    octets: int = 0


class ForeignRule(NamedTuple):
    """A foreign rule is someone else's, and may send packets out of a port."""

    name: str
    ports: frozenset[int] | None  # None where it may be any
    outranks: bool = True  # it may take packets from a flow's rule
    source: tuple[int, int] = (0, 0)  # the IPv4 address and mask that it matches
    target: tuple[int, int] = (0, 0)
    packets: int = 0

    def may_match(self, pair: HostPair) -> bool:
        """Say whether the rule's addresses admit this flow. Its other fields are not looked at."""
        ends = zip(pair, (self.source, self.target), strict=True)
        return all(int(IPv4Address(ip)) & mask == value & mask for ip, (value, mask) in ends)


class Onboarding(NamedTuple):
    """This is what the rules of the onboarding script say of their switch."""

    address: str
    controller: str
    port: int

    @property
    def is_ground(self) -> bool:
        """Say whether the controller runs on this switch's own computer."""
        return self.address == self.controller

    @property
    def pairs(self) -> tuple[HostPair, HostPair]:
        """Return the addresses of its control flows: to the controller, and from it."""
        return (self.address, self.controller), (self.controller, self.address)


class ArpRule(NamedTuple):
    """By this rule a switch answers one host's ARP requests for one peer."""

    port: int
    host: str
    host_mac: bytes
    peer: str
    next_hop_mac: bytes
    only_confirms: bool  # it takes just the requests that are sent to that address


class PortCount(NamedTuple):
    """These are one port's packet counters."""

    received: int
    sent: int
    sent_octets: int = 0
    sent_by_us: int = 0
    reported: int = 0  # of those received


@dataclass(slots=True)
class SwitchUp:
    conn: int
    dpid: int
    ports: list[int]
    macs: dict[int, bytes] = field(default_factory=dict)


@dataclass(slots=True)
class SwitchDown:
    conn: int


@dataclass(slots=True)
class PortChanged:
    conn: int
    port: int
    up: bool
    removed: bool = False
    mac: bytes | None = None


@dataclass(slots=True)
class BarrierReply:
    conn: int
    xid: int


@dataclass(slots=True)
class ErrorReply:
    """This is an error, or a message that could not be read and so may have been one."""

    conn: int
    xid: int
    text: str


@dataclass(slots=True)
class TableReply:
    """This is one part of a switch's table. `base_rules` counts those of `InstallBase`."""

    conn: int
    xid: int
    entries: list[TableEntry]
    base_rules: int
    foreign: list[ForeignRule]
    is_last: bool = True
    port_rules: list[tuple[int, bytes | None]] = field(default_factory=list)  # port and address
    answers: list[ArpRule] = field(default_factory=list)
    onboarding: Onboarding | None = None


@dataclass(slots=True)
class PortsReply:
    conn: int
    xid: int
    counts: dict[int, PortCount]
    is_last: bool = True


@dataclass(slots=True)
class CountReply:
    """This gives a number of rules, or of the broadcasts that the switch has dropped."""

    conn: int
    xid: int
    count: int
    is_last: bool = True


@dataclass(slots=True)
class PacketIn:
    conn: int
    port: int
    data: bytes


Reply = TableReply | PortsReply | CountReply
SwitchEvent = SwitchDown | PortChanged | BarrierReply | ErrorReply | Reply | PacketIn
BASE_RULES = 6


@dataclass(slots=True)
class RuleMod:
    conn: int
    xid: int
    kind: str  # insert, modify or delete
    pair: HostPair
    action: Action | None


@dataclass(slots=True)
class InstallBase:
    conn: int
    broadcasts_per_s: int


@dataclass(slots=True)
class SharePort:
    """This installs a shared port's rules. `Sharing.NONE` takes them away."""

    conn: int
    port: int
    mac: bytes
    sharing: Sharing


@dataclass(slots=True)
class SetArpRule:
    conn: int
    answer: ArpRule
    is_on: bool


@dataclass(slots=True)
class Divert:
    """For a few seconds, the ground station reports what the controller sends to this switch."""

    conn: int
    switch: Onboarding
    is_on: bool


@dataclass(slots=True)
class Listen:
    """For a few seconds, the switch reports the lifeline packets addressed to this port."""

    conn: int
    port: int
    mac: bytes
    ground: Onboarding


@dataclass(slots=True)
class CountDropped:
    conn: int
    xid: int


@dataclass(slots=True)
class DropEntry:
    conn: int
    entry: TableEntry


@dataclass(slots=True)
class MutePort:
    """For a second, the switch drops what this port would send to the controller."""

    conn: int
    port: int


@dataclass(slots=True)
class Barrier:
    conn: int
    xid: int


@dataclass(slots=True)
class ReadTable:
    conn: int
    xid: int


@dataclass(slots=True)
class ReadPorts:
    conn: int
    xid: int


@dataclass(slots=True)
class CountRules:
    conn: int
    xid: int
    only_ours: bool


@dataclass(slots=True)
class PacketOut:
    conn: int
    port: int
    data: bytes


@dataclass(slots=True)
class Disconnect:
    conn: int


Query = ReadTable | ReadPorts | CountRules | CountDropped
LIFELINE_RULE_S = 5
Maintenance = InstallBase | SharePort | SetArpRule | Divert | Listen | DropEntry | MutePort
ToSwitch = RuleMod | Maintenance | Barrier | Query | PacketOut
