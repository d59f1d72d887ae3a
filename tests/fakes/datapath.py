"""Fake switches, hosts and wires: flow tables with datapath lag, and where a packet would go."""

import struct
from collections import Counter, deque
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from itertools import count

from ryu_apps.core.model.messages import Action, Count, Sharing
from tests.fakes.standing import StandingTable

COUNTER_LAG_S = 0.5
PACKET_OCTETS = 1250
NOWHERE = Action(99)  # out of a port that no switch has


@dataclass(eq=False)
class Wire:
    """One direction of a link: a queue, a delay, and then some loss."""

    delay_s: float = 0.0
    gap_s: float = 0.0  # for sending one frame
    depth: int = 10
    loss: float = 0.0
    queueing: str = "fifo"  # or "priority", where our frames pass all data, or "fair", by flow
    counts_on_leaving: bool = False  # else its port counts a packet as sent while it is queued
    longest: int = 1514  # longer frames vanish
    drops_data: bool = False  # and passes our own frames, as a filter below the switch might
    needed: int = PACKET_OCTETS  # the longest packet that the judge expects it to pass
    forbidden: bool = False  # it was silent before the request, so no flow may be turned onto it
    busy_until: Counter = field(default_factory=Counter)  # by queue, as is the next
    last_arrival: Counter = field(default_factory=Counter)

    def arrival(self, now, random, size, pair, on_leaving):
        """None if the frame is lost. `pair` is None for all but data."""
        queue = {"fifo": None, "priority": bool(pair), "fair": pair}[self.queueing]
        gap_s = self.gap_s if pair or self.queueing == "fifo" else 0.0
        if gap_s and self.busy_until[queue] - now > self.depth * gap_s:
            return None
        self.busy_until[queue] = max(self.busy_until[queue], now) + gap_s
        if self.counts_on_leaving and pair:
            on_leaving(self.busy_until[queue])
        if size > self.longest or (pair and self.drops_data):
            return None
        if self.loss and random.random() < self.loss:
            return None
        arrival = max(self.last_arrival[queue], self.busy_until[queue] + self.delay_s)
        self.last_arrival[queue] = arrival
        return arrival


@dataclass(eq=False, repr=False)
class Outlet:
    """One of those who hear a port."""

    far: object  # (switch, port), or a Host
    wire: Wire = field(default_factory=Wire)

    @property
    def name(self):
        return self.far.ip if isinstance(self.far, Host) else self.far[0].name

    @property
    def mac(self):
        return self.far.mac if isinstance(self.far, Host) else self.far[0].macs[self.far[1]]


@dataclass(eq=False, repr=False)
class Switch:
    name: str
    dpid: int
    ports: dict = field(default_factory=dict)  # each with its outlets
    macs: dict = field(default_factory=dict)
    sharing: dict = field(default_factory=dict)
    table: dict = field(default_factory=dict)
    foreign: dict = field(default_factory=dict)  # like the table, and outranking it
    hidden: dict = field(default_factory=dict)  # the same, and never reported
    filters: list = field(default_factory=list)  # foreign rules that drop what they match
    watches: dict = field(default_factory=dict)  # by number
    answers: set = field(default_factory=set)
    stale: dict = field(default_factory=dict)  # what the datapath may still do, and until when
    # By "ours", "foreign" or a watch's number, and by pair.
    counts: dict = field(default_factory=dict)
    counted: tuple = (0.0, None)  # those, as the table reports them, and since when
    received: Counter = field(default_factory=Counter)
    sent: Counter = field(default_factory=Counter)
    sent_octets: Counter = field(default_factory=Counter)
    inbox: deque = field(default_factory=deque)
    outbox: deque = field(default_factory=deque)
    conn: int | None = None
    alive: bool = True
    reachable: bool = True
    has_base: bool = False
    full: bool = False
    ignores_barriers: bool = False
    down: set = field(default_factory=set)
    wiped: bool = False
    can_watch: bool = True
    loses_readings: int = 0  # so many of the next queries get no answer
    slots: dict = field(default_factory=dict)  # each with the action of its heartbeats, or None
    live: set = field(default_factory=set)
    heartbeats: Counter = field(default_factory=Counter)  # sent, by slot
    beacons: dict = field(default_factory=dict)  # by (port, MAC) or None: count, since, latest
    beacon_ports: frozenset = frozenset()
    backups: dict = field(default_factory=dict)  # by pair
    tunnels: dict = field(default_factory=dict)  # by label, as is the next
    tunnel_packets: Counter = field(default_factory=Counter)
    sources: dict = field(default_factory=dict)  # by pair, as is the next
    bundles: dict = field(default_factory=dict)
    bundle_ways: dict = field(default_factory=dict)
    standing: StandingTable = field(default_factory=StandingTable)

    def empty(self):
        self.table = {}
        self.stale = {}
        self.has_base = False
        self.wiped = True
        self.foreign = {}
        self.sharing = {}
        self.answers = set()
        self.filters = []
        self.watches = {}
        self.slots = dict.fromkeys(self.slots)
        self.beacon_ports = frozenset()
        self.backups = {}
        self.tunnels = {}
        self.beacons = {}
        self.sources = {}
        self.bundles = {}
        self.standing = StandingTable()

    def in_effect(self, pair):
        """The action of the flow's rule, or the label of its tunnel if it has failed over."""
        backup = self.backups.get(pair)
        return backup.label if backup and backup.slot not in self.live else self.table.get(pair)

    def change(self, pair, action, until, backup=None):
        if pair in self.table:
            self.stale.setdefault(pair, []).append((self.in_effect(pair), until))
        self.backups.pop(pair, None)
        self.bundles.pop(pair, None)
        if backup:
            self.backups[pair] = backup
        if action:
            self.table[pair] = action
        else:
            self.table.pop(pair, None)

    def count(self, rule, pair, size):
        packets, octets = self.counts.get((rule, pair), Count())
        self.counts[rule, pair] = Count(packets + 1, octets + size)

    def reset(self, rule, pair):
        for counts in (self.counts, self.counted[1] or {}):
            counts.pop((rule, pair), None)

    def show_to_watches(self, pair, fields, size):
        """Return the numbers of the watches that report this packet."""
        reporting = []
        for number, rule in self.watches.items():
            is_its_flow = rule.pair in (None, pair) and pair[0] not in rule.but_from
            if is_its_flow and matches(rule.fields, fields):
                self.count(number, None, size)
                is_other = rule.other_than and not matches(rule.other_than, fields)
                if 0 < rule.longer_than < size or is_other:
                    reporting.append(number)
        return reporting

    def drops(self, pair, fields):
        for number, rule in enumerate(self.filters):
            if rule.may_match(pair) and matches(rule.fields, fields):
                self.filters[number] = rule._replace(packets=rule.packets + 1)
                return True
        return False

    def options(self, pair, now):
        """The oldest first."""
        if action := self.hidden.get(pair) or self.foreign.get(pair):
            return [action]
        lagging = [action for action, until in self.stale.get(pair, ()) if until > now]
        return list(dict.fromkeys([*lagging, self.in_effect(pair)]))

    def rule_counters(self, now):
        if now - self.counted[0] >= COUNTER_LAG_S:
            self.counted = now, self.counts.copy()
        return self.counted[1]

    def add_port(self):
        port = next(number for number in count(1) if number not in self.ports)
        self.ports[port] = []
        self.macs[port] = struct.pack("!BIB", 6, self.dpid, port)
        return port

    def outlets(self, port):
        """Those that are alive."""
        outlets = self.ports.get(port, ()) if self.alive and port not in self.down else ()
        return [one for one in outlets if isinstance(one.far, Host) or one.far[0].alive]

    def links(self):
        every = ((port, one) for port in self.ports for one in self.outlets(port))
        return [(port, one) for port, one in every if not isinstance(one.far, Host)]

    def admits(self, port, to_mac):
        """None if the frame is dropped; else the port that it may not leave by."""
        sharing = self.sharing.get(port, Sharing.NONE)
        if sharing and to_mac == self.macs[port]:
            return 0
        return None if sharing is Sharing.FILTERED else port


@dataclass(eq=False, repr=False)
class Host:
    """Its uplinks form a learning bridge, as in the harness."""

    ip: str
    mac: bytes
    uplinks: list = field(default_factory=list)
    wires: dict = field(default_factory=dict)  # toward each uplink
    learned: dict = field(default_factory=dict)
    answers: bool = True
    next_hop_macs: dict = field(default_factory=dict)  # its ARP table
    arp_heard: deque = field(default_factory=lambda: deque(maxlen=100))
    is_station: bool = False  # it has one radio, which all its uplinks hear

    def toward(self, mac):
        return [self.learned[mac]] if mac in self.learned and not self.is_station else self.uplinks


def matches(wanted, fields):
    return all(fields.get(name) == value for name, value in wanted)


def address_of(action):
    return action.host_mac or (action.macs and action.macs[:6])


def ipv4_frame(source, target, pair=None):
    addresses = b"".join(IPv4Address(ip).packed for ip in pair or (source.ip, target.ip))
    header = struct.pack("!BBHIBBH", 0x45, 0, 20, 0, 64, 17, 0) + addresses
    return target.mac + source.mac + b"\x08\x00" + header


def silence(wire):
    if wire.loss >= 1:
        return "forbidden" if wire.forbidden else "fault"
    if wire.longest < wire.needed:
        return "obstacle"
    return "fault" if wire.drops_data else None


def tunnel_fate(switch, label, target, path):
    """The (fate, path) of a packet in a tunnel. `path` ends with this switch."""
    for _ in range(20):
        rule = switch.tunnels.get(label)
        if rule is None:
            return "fault" if switch.wiped else "black hole", path
        outlets = switch.outlets(rule.action.port)
        outlet = next((one for one in outlets if one.mac == address_of(rule.action)), None)
        if outlet is None or silence(outlet.wire):
            return "fault", path  # nothing is known of a backup's links but that they were up
        if isinstance(outlet.far, Host):
            return "arrives" if outlet.far is target else "black hole", path
        (switch, port) = outlet.far
        label = rule.next_label
        path = (*path, switch.name)
        if port not in switch.beacon_ports:
            return "fault" if switch.wiped else "black hole", path
    return "loop", path


def fates(switch, pair, target, now, barred=None, path=()):
    """Every (fate, path) that a packet entering here may meet, whichever rules are in effect."""
    if switch.name in path:
        yield "loop", (*path, switch.name)
        return
    path = (*path, switch.name)
    if not switch.alive:
        yield "fault", path
        return
    is_dropped = any(rule.may_match(pair) and not rule.fields for rule in switch.filters)
    if is_dropped or switch.foreign.get(pair) == NOWHERE:
        yield "obstacle", path
        return
    for action in switch.options(pair, now):
        if isinstance(action, int):
            yield tunnel_fate(switch, action, target, path)
            continue
        if action is None or action.port == barred:
            is_back = action is not None and len(path) > 1
            yield "fault" if switch.wiped else "loop" if is_back else "black hole", path
            continue
        to_mac = address_of(action)
        is_taken = False
        for outlet in switch.outlets(action.port):
            if isinstance(outlet.far, Host):
                if outlet.far.mac == to_mac:
                    is_taken = True
                    yield (
                        silence(outlet.wire)
                        or ("arrives" if outlet.far is target else "black hole"),
                        path,
                    )
                continue
            far, port = outlet.far
            barred_there = far.admits(port, to_mac)
            if to_mac in (None, far.macs[port]) and barred_there is not None:
                is_taken = True
                fate = silence(outlet.wire)
                yield from (
                    [(fate, path)] if fate else fates(far, pair, target, now, barred_there, path)
                )
            elif barred_there is not None and pair in far.table and far.table[pair].port != port:
                yield (
                    "fault" if far.wiped else "loop",
                    (*path, far.name),
                )  # it forwards what it overhears
        if not is_taken:
            yield "fault", path
