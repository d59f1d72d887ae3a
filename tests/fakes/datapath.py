"""Fake switches, hosts and wires: flow tables with datapath lag, and where a packet would go."""

import struct
from collections import Counter, deque
from dataclasses import dataclass, field
from ipaddress import IPv4Address

COUNTER_LAG_S = 0.5


@dataclass(eq=False)
class Wire:
    """One direction of a link: a queue, a delay, and then some loss."""

    delay_s: float = 0.0
    gap_s: float = 0.0  # for sending one frame
    depth: int = 10
    loss: float = 0.0
    forbidden: bool = False  # it was silent before the request, so no flow may be turned onto it
    busy_until: float = 0.0
    last_arrival: float = 0.0

    def arrival(self, now, random):
        """None if the frame is lost."""
        if self.gap_s and self.busy_until - now > self.depth * self.gap_s:
            return None
        self.busy_until = max(self.busy_until, now) + self.gap_s
        if self.loss and random.random() < self.loss:
            return None
        self.last_arrival = max(self.last_arrival, self.busy_until + self.delay_s)
        return self.last_arrival


@dataclass(eq=False, repr=False)
class Switch:
    name: str
    dpid: int
    ports: dict = field(default_factory=dict)  # to (switch, port), or to a Host
    wires: dict = field(default_factory=dict)  # out of each port
    table: dict = field(default_factory=dict)
    foreign: dict = field(default_factory=dict)  # like the table, and outranking it
    hidden: dict = field(default_factory=dict)  # the same, and never reported
    stale: dict = field(default_factory=dict)  # what the datapath may still do, and until when
    packets: Counter = field(default_factory=Counter)  # by whether foreign, and pair
    counted: tuple = (0.0, Counter())  # those, as the table reports them
    received: Counter = field(default_factory=Counter)
    sent: Counter = field(default_factory=Counter)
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

    def change(self, pair, action, until):
        if pair in self.table:
            self.stale.setdefault(pair, []).append((self.table[pair], until))
        if action:
            self.table[pair] = action
        else:
            self.table.pop(pair, None)

    def options(self, pair, now):
        """The oldest first."""
        if action := self.hidden.get(pair) or self.foreign.get(pair):
            return [action]
        lagging = [action for action, until in self.stale.get(pair, ()) if until > now]
        return list(dict.fromkeys([*lagging, self.table.get(pair)]))

    def rule_counters(self, now):
        if now - self.counted[0] >= COUNTER_LAG_S:
            self.counted = now, self.packets.copy()
        return self.counted[1]

    def far_end(self, port):
        far = self.ports.get(port)
        if not self.alive or far is None or port in self.down:
            return None
        return far if isinstance(far, Host) or far[0].alive else None


@dataclass(eq=False, repr=False)
class Host:
    """Its uplinks form a learning bridge, as in the harness."""

    ip: str
    mac: bytes
    uplinks: list = field(default_factory=list)
    wires: dict = field(default_factory=dict)  # toward each uplink
    learned: dict = field(default_factory=dict)
    answers: bool = True

    def toward(self, mac):
        return [self.learned[mac]] if mac in self.learned else self.uplinks


def ipv4_frame(source, target):
    addresses = IPv4Address(source.ip).packed + IPv4Address(target.ip).packed
    header = struct.pack("!BBHIBBH", 0x45, 0, 20, 0, 64, 17, 0) + addresses
    return target.mac + source.mac + b"\x08\x00" + header


def silence(wire):
    return None if wire.loss < 1 else "forbidden" if wire.forbidden else "fault"


def fates(switch, pair, target, now, path=()):
    """Every (fate, path) that a packet entering here may meet, whichever rules are in effect."""
    if switch.name in path:
        yield "loop", (*path, switch.name)
        return
    path = (*path, switch.name)
    if not switch.alive:
        yield "fault", path
        return
    for action in switch.options(pair, now):
        far = switch.far_end(action.port) if action else None
        if action is None:
            yield "fault" if switch.wiped else "black hole", path
        elif far is None:
            yield "fault", path
        elif fate := silence(switch.wires[action.port]):
            yield fate, path
        elif isinstance(far, Host):
            yield "arrives" if far is target and action.host_mac == far.mac else "black hole", path
        else:
            yield from fates(far[0], pair, target, now, path)
