"""The TCP segments of a control channel that the controller carries itself."""

import struct
from typing import NamedTuple

from ryu_apps.core.packets import checksum

_TCP = 6
_SYN = 2
_SYN_OR_FIN = 3
_RST = 4


class Segment(NamedTuple):
    """The fields of a TCP header that a lifeline needs."""

    source_port: int
    target_port: int
    draws_answer: bool
    is_reset: bool = False
    is_syn: bool = False


def read(frame: bytes) -> Segment | None:
    """Return the TCP header of a frame that `packets.parse` took for IPv4, if it has one."""
    start = 14 + 4 * (frame[14] & 15)
    end = 14 + int.from_bytes(frame[16:18], "big")
    is_later_fragment = frame[20] & 0x1F or frame[21]
    if frame[23] != _TCP or is_later_fragment or not 34 <= start <= end - 20:
        return None
    source, target, offset, flags = struct.unpack_from("!HH8xBB", frame, start)
    draws_answer = bool(flags & _SYN_OR_FIN) or start + 4 * (offset >> 4) < end
    return Segment(source, target, draws_answer, bool(flags & _RST), bool(flags & _SYN))


def with_dscp(frame: bytes, dscp: int, to_mac: bytes, from_mac: bytes) -> bytes:
    """Return the frame with this DSCP and these MAC addresses."""
    end = 14 + 4 * (frame[14] & 15)
    header = bytearray(frame[14:end])
    header[1] = dscp << 2 | header[1] & 3
    header[10:12] = bytes(2)
    header[10:12] = checksum(bytes(header))
    return to_mac + from_mac + frame[12:14] + bytes(header) + frame[end:]
