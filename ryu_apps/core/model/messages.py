"""The messages between the core and the switches."""

from dataclasses import dataclass, field
from enum import IntEnum
from ipaddress import IPv4Address
from typing import NamedTuple

from ryu_apps.core.model.standing.rules import LOCAL as LOCAL
from ryu_apps.core.model.standing.rules import Rule, StandingPart

HostPair = tuple[str, str]  # source and destination IPv4 address: what a flow's rules match
Fields = tuple[tuple[str, object], ...]  # OpenFlow's match fields, each with its value
# These name our fixed rules, which other rules of ours need. The core only compares the names.
FixedRules = frozenset[object]


class Action(NamedTuple):
    """What a flow's rule does: it sets the MAC addresses, and sends out of a port."""

    port: int
    host_mac: bytes | None = None  # set on the last rule, which delivers
    macs: bytes | None = None  # of the next UAV and of this one; old rules have none
    group: str | None = None  # the address that the last rule of a multicast flow puts back


class SourceRule(NamedTuple):
    """A rule that turns a host's packets for a group into bundles.

    With no sets it drops them, or reports them for the controller to carry.
    """

    port: int
    host_mac: bytes
    stream: int = 0  # its number in the aliases
    sets: int = 0
    reports: bool = False


class Backup(NamedTuple):
    """While this slot is down, a flow's rule hands its packets to the tunnel with this label."""

    slot: int
    label: int


class TunnelRule(NamedTuple):
    """One switch's part of a tunnel. The last part delivers, and has no next label."""

    action: Action
    next_label: int = 0


class BeaconCount(NamedTuple):
    """The beacons that a rule has counted, and its age by its switch's clock."""

    beacons: int
    age_s: float


@dataclass(slots=True)
class FailoverRules:
    """The rules for heartbeats and tunnels in a part of a table."""

    slots: list[tuple[int, Action | None]] = field(default_factory=list)  # one for each rule
    beacons_sent: BeaconCount | None = None
    beacons_heard: dict[tuple[int, bytes], BeaconCount] = field(default_factory=dict)  # port, MAC
    beacon_ports: frozenset[int] = frozenset()
    tunnels: dict[int, TunnelRule] = field(default_factory=dict)  # by label, as is the next
    tunnel_packets: dict[int, int] = field(default_factory=dict)
    beacon_needs: FixedRules = frozenset()


class Sharing(IntEnum):
    """How a port's frames are told apart. The value is the number of its rules."""

    NONE = 0
    HAIRPIN = 1  # those addressed to the port may leave by it again
    FILTERED = 5  # and all others are only overheard


class TableEntry(NamedTuple):
    """A rule with our cookie. `pair` is None if it is not shaped like a flow's rule."""

    pair: HostPair | None
    action: Action
    packets: int = 0
    raw: object = None
    octets: int = 0
    backup: Backup | None = None
    bundle: int | None = None
    needs: FixedRules = frozenset()


class ForeignRule(NamedTuple):
    """Someone else's rule, which may forward packets or take them from ours."""

    name: str
    ports: frozenset[int] | None  # that it sends out of; None where it may be any
    outranks: bool = True  # it may take packets from a flow's rule
    source: tuple[int, int] = (0, 0)  # the IPv4 address and mask that it matches
    target: tuple[int, int] = (0, 0)
    packets: int = 0
    fields: Fields = ()  # what it matches beside those addresses
    table: int = 0

    @property
    def forwards(self) -> bool:
        """Say whether the rule may send a packet out of a port."""
        return self.ports != frozenset()

    def may_match(self, pair: HostPair) -> bool:
        """Say whether the rule's addresses admit this flow. Its other fields are not looked at."""
        ends = zip(pair, (self.source, self.target), strict=True)
        return all(int(IPv4Address(ip)) & mask == value & mask for ip, (value, mask) in ends)


class Count(NamedTuple):
    """A number of packets, with their total size."""

    packets: int = 0
    octets: int = 0

    def minus(self, other: "Count") -> "Count":
        """Return the difference of two counts."""
        return Count(self.packets - other.packets, self.octets - other.octets)


class WatchRule(NamedTuple):
    """A temporary rule that notices the IPv4 packets that fit it, and changes nothing."""

    pair: HostPair | None  # None for the packets of any flow
    fields: Fields = ()
    but_from: frozenset[str] = frozenset()  # source addresses that it ignores
    longer_than: int = 0  # in bytes; such packets are reported, for a switch cannot count them
    other_than: Fields = ()  # packets that lack these fields are reported

    @property
    def reports(self) -> bool:
        """Say whether the watch reports its packets, and does not count them."""
        return bool(self.longer_than or self.other_than)


class Onboarding(NamedTuple):
    """What the rules of the onboarding script say of their switch."""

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
    """One port's packet counters."""

    received: int
    sent: int
    sent_octets: int = 0
    sent_by_us: int = 0
    received_octets: int = 0


@dataclass(slots=True)
class Message:
    """Every message belongs to one connection of one switch."""

    conn: int


@dataclass(slots=True)
class Numbered(Message):
    """A request and its reply have the same transaction id."""

    xid: int


@dataclass(slots=True)
class SwitchUp(Message):
    """The news that a switch has connected, with these ports up."""

    dpid: int
    ports: list[int]
    macs: dict[int, bytes] = field(default_factory=dict)
    slots: dict[int, bool] = field(default_factory=dict)  # whether each is live


@dataclass(slots=True)
class SwitchDown(Message):
    """The news that a switch's connection has closed."""


@dataclass(slots=True)
class PortChanged(Message):
    """The news that a port has come up, gone down or been removed."""

    port: int
    up: bool
    removed: bool = False
    mac: bytes | None = None


@dataclass(slots=True)
class SlotChanged(Message):
    """The news that a slot has come or gone, or that its heartbeats have begun or stopped."""

    slot: int
    is_live: bool
    removed: bool = False


@dataclass(slots=True)
class BarrierReply(Numbered):
    """A switch's word that it has handled all that was sent before this barrier."""


@dataclass(slots=True)
class ErrorReply(Numbered):
    """An error, or a message that could not be read and so may have been one."""

    text: str


@dataclass(slots=True)
class TableReply(Numbered):
    """One part of a switch's table. `base_rules` counts those of `InstallBase`."""

    entries: list[TableEntry]
    base_rules: int
    foreign: list[ForeignRule]
    is_last: bool = True
    port_rules: list[tuple[int, bytes | None]] = field(default_factory=list)  # port and address
    answers: list[ArpRule] = field(default_factory=list)
    onboarding: Onboarding | None = None
    watches: dict[int, int] = field(default_factory=dict)  # packets, by each watch's number
    failover: FailoverRules = field(default_factory=FailoverRules)
    sources: dict[HostPair, tuple[SourceRule, int]] = field(default_factory=dict)  # with packets
    fixed: FixedRules = frozenset()
    standing: StandingPart = field(default_factory=StandingPart)


@dataclass(slots=True)
class PortsReply(Numbered):
    """One part of a switch's port counters."""

    counts: dict[int, PortCount]
    is_last: bool = True
    heartbeats: dict[int, int] = field(default_factory=dict)  # that each slot has sent


@dataclass(slots=True)
class CountReply(Numbered):
    """A number of rules, or of the broadcasts that the switch has dropped."""

    count: int
    is_last: bool = True
    packets: int | None = None  # that those rules have counted, if the switch says


@dataclass(slots=True)
class WatchReport(Message):
    """The report of a watch that it has seen a packet."""

    number: int
    to_mac: bytes = b""  # of that packet


@dataclass(slots=True)
class PacketIn(Message):
    """The switch reports a frame that came in on this port."""

    port: int
    data: bytes
    is_notice: bool = False  # a copy of a frame that the standing rules have forwarded


Reply = TableReply | PortsReply | CountReply
Report = PortChanged | SlotChanged | PacketIn | WatchReport
SwitchEvent = SwitchDown | BarrierReply | ErrorReply | Reply | Report
BASE_RULES = 6
RULES_A_SLOT = 2
MOST_WATCHES = 0x7FFFFF  # the highest number of one


@dataclass(slots=True)
class RuleMod(Numbered):
    """A change of a flow's rule. The new rule has no backup, and is in no bundle."""

    kind: str  # insert, modify or delete
    pair: HostPair
    action: Action | None


@dataclass(slots=True)
class SetBackup(Numbered):
    """The backup and the bundle of a flow's rule, with the rule's action repeated."""

    pair: HostPair
    action: Action
    backup: Backup | None
    bundle: int | None = None


@dataclass(slots=True)
class SetSource(Numbered):
    """The source rule for a sender and a group, or its deletion."""

    pair: HostPair
    rule: SourceRule | None
    port_mac: bytes = b""


@dataclass(slots=True)
class SetStanding(Numbered):
    """An order to install or delete a standing rule."""

    rule: Rule
    is_on: bool


@dataclass(slots=True)
class SetTunnel(Numbered):
    """The tunnel rule with one label, or its deletion."""

    label: int
    rule: TunnelRule | None


@dataclass(slots=True)
class SetSlot(Numbered):
    """The way of a slot's heartbeats to a neighbour and back, or the freeing of the slot."""

    slot: int
    toward: Action | None


@dataclass(slots=True)
class SetBeacon(Numbered):
    """The switch counts beacons, and on these ports it sends its own and takes tunnels in."""

    macs: dict[int, bytes]  # by port


@dataclass(slots=True)
class ForgetBeacons(Message):
    """An order to drop the count of a neighbour's beacons, so that its next one is reported."""

    port: int
    mac: bytes


@dataclass(slots=True)
class AddWatch(Numbered):
    """An order to install a watch, under a number above 0."""

    number: int
    rule: WatchRule


@dataclass(slots=True)
class DeleteWatch(Message):
    """An order to delete the watch with this number."""

    number: int


@dataclass(slots=True)
class InstallBase(Message):
    """The rules that report ARP, IPv4 and probes, and the deletion of all watches."""

    broadcasts_per_s: int


@dataclass(slots=True)
class SharePort(Message):
    """A shared port's rules. `Sharing.NONE` takes them away."""

    port: int
    mac: bytes
    sharing: Sharing


@dataclass(slots=True)
class SetArpRule(Message):
    """A rule that answers ARP, or its deletion."""

    answer: ArpRule
    is_on: bool


@dataclass(slots=True)
class Divert(Message):
    """For a few seconds, the ground station reports what the controller sends to this switch."""

    switch: Onboarding
    is_on: bool


@dataclass(slots=True)
class Listen(Message):
    """For a few seconds, the switch reports the lifeline packets addressed to this port."""

    port: int
    mac: bytes
    ground: Onboarding


@dataclass(slots=True)
class CountDropped(Numbered):
    """A request for what the meters have dropped of the broadcasts for the tree, or for us."""

    by_tree: bool = False


@dataclass(slots=True)
class DropEntry(Message):
    """The deletion of a rule that has our cookie, and that no flow needs."""

    entry: TableEntry


@dataclass(slots=True)
class MutePort(Message):
    """For a second, the switch drops what this port would send to the controller."""

    port: int


@dataclass(slots=True)
class Barrier(Numbered):
    """A request that is answered once all that came before it is handled."""


@dataclass(slots=True)
class ReadTable(Numbered):
    """A request for all rules. Without the standing ones, a few foreign ones may be left out."""

    with_standing: bool = True


@dataclass(slots=True)
class CountStanding(Numbered):
    """A request for the number of rules that a `ReadTable` without the standing ones leaves out."""


@dataclass(slots=True)
class ReadWatches(Numbered):
    """A request for the watches, which a `TableReply` answers."""


@dataclass(slots=True)
class CountPackets(Numbered):
    """A request for the counter of one flow's rule, which a `CountReply` answers."""

    pair: HostPair


@dataclass(slots=True)
class ReadBeacons(Numbered):
    """A request for the rules that count beacons. A `TableReply` answers it."""


@dataclass(slots=True)
class ReadPorts(Numbered):
    """A request for the counters of one port, or of all."""

    port: int | None = None


@dataclass(slots=True)
class CountRules(Numbered):
    """A request for the number of rules."""

    only_ours: bool


@dataclass(slots=True)
class PacketOut(Message):
    """A frame to send out of a port."""

    port: int
    data: bytes
    is_probe: bool = False  # our own, which can wait for airtime


@dataclass(slots=True)
class Disconnect(Message):
    """The order to close a connection."""


Counting = CountRules | CountStanding | CountPackets | CountDropped
Query = ReadTable | ReadWatches | ReadBeacons | ReadPorts | Counting
FailoverMod = SetBackup | SetTunnel | SetSlot | SetBeacon
LIFELINE_RULE_S = 5
Lifeline = Divert | Listen
Maintenance = InstallBase | SharePort | SetArpRule | Lifeline | DropEntry | MutePort | ForgetBeacons
WatchMod = AddWatch | DeleteWatch
SetRule = FailoverMod | SetSource | SetStanding
ToSwitch = RuleMod | SetRule | WatchMod | Maintenance | Barrier | Query | PacketOut
