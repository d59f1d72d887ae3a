"""Fake switches and hosts: flow tables with datapath lag, and where a packet would go."""

import struct
from collections import deque
from dataclasses import dataclass, field
from ipaddress import IPv4Address


@dataclass(eq=False, repr=False)
class Switch:
    name: str
    dpid: int
    ports: dict = field(default_factory=dict)  # to (switch, port), or to a Host
    table: dict = field(default_factory=dict)
    stale: dict = field(default_factory=dict)  # what the datapath may still do, and until when
    packets: dict = field(default_factory=dict)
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
        lagging = [action for action, until in self.stale.get(pair, ()) if until > now]
        return {self.table.get(pair), *lagging}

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
    learned: dict = field(default_factory=dict)
    answers: bool = True

    def toward(self, mac):
        return [self.learned[mac]] if mac in self.learned else self.uplinks


def ipv4_frame(source, target):
    addresses = IPv4Address(source.ip).packed + IPv4Address(target.ip).packed
    header = struct.pack("!BBHIBBH", 0x45, 0, 20, 0, 64, 17, 0) + addresses
    return target.mac + source.mac + b"\x08\x00" + header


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
        elif isinstance(far, Host):
            yield "arrives" if far is target and action.host_mac == far.mac else "black hole", path
        else:
            yield from fates(far[0], pair, target, now, path)
