"""What passes between the core and the switches. `conn` numbers one connection of one switch."""

from dataclasses import dataclass
from typing import NamedTuple

HostPair = tuple[str, str]  # source and destination IPv4 address: what a flow's rules match


class Action(NamedTuple):
    port: int
    host_mac: bytes | None = None  # set on the last rule, which delivers


class TableEntry(NamedTuple):
    """A rule with our cookie. `pair` is None where it has no shape that we would give it."""

    pair: HostPair | None
    action: Action
    packets: int = 0
    raw: object = None


@dataclass(slots=True)
class SwitchUp:
    conn: int
    dpid: int
    ports: list[int]


@dataclass(slots=True)
class SwitchDown:
    conn: int


@dataclass(slots=True)
class PortChanged:
    conn: int
    port: int
    up: bool
    removed: bool = False


@dataclass(slots=True)
class BarrierReply:
    conn: int
    xid: int


@dataclass(slots=True)
class ErrorReply:
    conn: int
    xid: int
    text: str


@dataclass(slots=True)
class TableReply:
    """One part of a switch's table. `base_rules` counts those that `InstallBase` put there."""

    conn: int
    entries: list[TableEntry]
    base_rules: int


@dataclass(slots=True)
class PacketIn:
    conn: int
    port: int
    data: bytes


SwitchEvent = SwitchDown | PortChanged | BarrierReply | ErrorReply | TableReply | PacketIn
BASE_RULES = 4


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


@dataclass(slots=True)
class DropEntry:
    conn: int
    entry: TableEntry


@dataclass(slots=True)
class MutePort:
    """For a second, drop what this port would send to the controller."""

    conn: int
    port: int


@dataclass(slots=True)
class Barrier:
    conn: int
    xid: int


@dataclass(slots=True)
class ReadTable:
    conn: int


@dataclass(slots=True)
class PacketOut:
    conn: int
    port: int
    data: bytes


@dataclass(slots=True)
class Disconnect:
    conn: int


ToSwitch = RuleMod | InstallBase | DropEntry | MutePort | Barrier | ReadTable | PacketOut
