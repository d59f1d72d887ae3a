"""The TCP segments of control channels, for when the controller carries them itself."""

import struct
from typing import NamedTuple

_ICMP, _TCP = 1, 6
_SYN_OR_FIN = 3
_HOST_UNREACHABLE = b"\3\1"


class Segment(NamedTuple):
    source_port: int
    target_port: int
    sequence: int
    acknowledged: int
    draws_answer: bool


def read(frame: bytes) -> Segment | None:
    """Of a frame that `frames.parse` took for IPv4."""
    start, end = 14 + 4 * (frame[14] & 15), 14 + int.from_bytes(frame[16:18], "big")
    if frame[23] != _TCP or frame[20] & 0x1F or frame[21] or not 34 <= start <= end - 20:
        return None
    source, target, sequence, acknowledged, offset, flags = struct.unpack_from(
        "!HHIIBB", frame, start
    )
    draws_answer = bool(flags & _SYN_OR_FIN) or start + 4 * (offset >> 4) < end
    return Segment(source, target, sequence, acknowledged, draws_answer)


def _checksum(data: bytes) -> bytes:
    return (-int.from_bytes(data, "big") % 0xFFFF).to_bytes(2, "big")


def with_dscp(frame: bytes, dscp: int, to_mac: bytes, from_mac: bytes) -> bytes:
    end = 14 + 4 * (frame[14] & 15)
    header = bytearray(frame[14:end])
    header[1], header[10:12] = dscp << 2 | header[1] & 3, bytes(2)
    header[10:12] = _checksum(bytes(header))
    return to_mac + from_mac + frame[12:14] + bytes(header) + frame[end:]


def _ip_header(protocol: int, octets: int, source: bytes, target: bytes) -> bytes:
    return struct.pack("!BxH4xBB2x4s4s", 0x45, 20 + octets, 64, protocol, source, target)


def report_of_loss(frame: bytes, segment: Segment) -> bytes:
    """For the receiver of this frame: what it sent next found no route. `with_dscp` completes it.

    Each such ICMP message halves the wait before Linux sends that data again (RFC 6069).
    """
    sender, receiver = frame[26:30], frame[30:34]
    lost = struct.pack("!HHI", segment.target_port, segment.source_port, segment.acknowledged)
    quoted = bytes(4) + _ip_header(_TCP, 20, receiver, sender) + lost
    message = _HOST_UNREACHABLE + _checksum(_HOST_UNREACHABLE + quoted) + quoted
    return frame[:14] + _ip_header(_ICMP, len(message), sender, receiver) + message
