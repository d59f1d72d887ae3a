"""IGMP's reports, of versions 1 to 3, and its queries (RFC 2236 and RFC 3376)."""

import struct
from enum import IntEnum
from ipaddress import IPv4Address
from typing import NamedTuple

from ryu_apps.core.packets import MESH_MAC, checksum, group_mac

IGMP = 2
UDP = 17
ANSWER_S = 0.2
QUERY_INTERVAL_S = 60
_QUERY = 0x11
_V1_REPORT = 0x12
_V2_REPORT = 0x16
_V2_LEAVE = 0x17
_V3_REPORT = 0x22
_ADVERTISEMENT = 0x30
_ALL_HOSTS = "224.0.0.1"
_ALL_SNOOPERS = "224.0.0.106"
_ROUTER_ALERT = bytes.fromhex("94040000")


class Mode(IntEnum):
    """The types of a record in version 3."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    """Which of a group's sources a host wants."""

    group: str
    mode: int
    sources: frozenset[str] = frozenset()
    speaks_for_others: bool = False  # before version 3, hosts that hear it keep silent


def protocol_of(frame: bytes) -> int:
    """Return the protocol number of an IPv4 frame."""
    return frame[23]


def _dotted(data: bytes, start: int) -> str:
    return str(IPv4Address(data[start : start + 4]))


def read_report(frame: bytes) -> list[Record] | None:
    """Return the whole records of an IGMP frame, or None if it is no report."""
    data = frame[14 + 4 * (frame[14] & 15) : 14 + int.from_bytes(frame[16:18], "big")]
    if len(data) < 8 or any(checksum(data)):
        return None
    if data[0] in (_V1_REPORT, _V2_REPORT, _V2_LEAVE):
        mode = Mode.TO_INCLUDE if data[0] == _V2_LEAVE else Mode.IS_EXCLUDE
        return [Record(_dotted(data, 4), mode, speaks_for_others=True)]
    if data[0] != _V3_REPORT:
        return None
    records = list[Record]()
    count = int.from_bytes(data[6:8], "big")
    rest = data[8:]
    while len(records) < count and len(rest) >= 8:
        mode, more_words, sources = struct.unpack_from("!BBH", rest)
        end = 8 + 4 * sources
        if end > len(rest):
            break
        addresses = frozenset(_dotted(rest, start) for start in range(8, end, 4))
        records.append(Record(_dotted(rest, 4), mode, addresses))
        rest = rest[end + 4 * more_words :]
    return records


def is_query(frame: bytes) -> bool:
    """Say whether an IGMP frame is a query, as a router or a snooping switch sends it."""
    start = 14 + 4 * (frame[14] & 15)
    return frame[start : start + 1] == bytes([_QUERY])


def with_checksum(data: bytes, at: int) -> bytes:
    """Fill in the Internet checksum at this offset."""
    return data[:at] + checksum(data) + data[at + 2 :]


def query_frame(group: str) -> bytes:
    """Build a query for one group, from 0.0.0.0 as RFC 4541 advises.

    A general query from that address would make a Linux bridge on the host stop sending multicast.
    """
    fields = _QUERY, int(ANSWER_S * 10), IPv4Address(group).packed, 2, QUERY_INTERVAL_S
    return _frame(_ALL_HOSTS, struct.pack("!BB2x4sBB2x", *fields))


def advertisement_frame() -> bytes:
    """Build the message of RFC 4286, by which a snooping switch learns to send us all reports."""
    fields = _ADVERTISEMENT, QUERY_INTERVAL_S, QUERY_INTERVAL_S, 2
    return _frame(_ALL_SNOOPERS, struct.pack("!BB2xHH", *fields))


def _frame(group: str, message: bytes) -> bytes:
    fields = 0x46, 0xC0, 24 + len(message), 1, IGMP, IPv4Address(group).packed
    header = struct.pack("!BBH4xBB6x4s", *fields) + _ROUTER_ALERT
    packet = with_checksum(header, 10) + with_checksum(message, 2)
    return (group_mac(group) + MESH_MAC + b"\x08\x00" + packet).ljust(60, b"\0")
