"""Telemetry logs: each MAVLink frame follows its time, as eight bytes of microseconds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import common as mav

STAMP = 8


def read_tlog(path: Path) -> Iterator[tuple[float, Any]]:
    """Each message of the common dialect, with its seconds since the first. Damage is skipped."""
    data, reader = path.read_bytes(), mav.MAVLink(None)
    first, at = None, STAMP
    while at + 3 <= len(data):
        if data[at] == mav.PROTOCOL_MARKER_V1:
            length = data[at + 1] + 8
        else:
            length = data[at + 1] + 12 + mav.MAVLINK_SIGNATURE_BLOCK_LEN * (data[at + 2] & 1)
        try:
            is_frame = data[at] in (mav.PROTOCOL_MARKER_V1, mav.PROTOCOL_MARKER_V2)
            message = reader.decode(bytearray(data[at : at + length])) if is_frame else None
        except mav.MAVError:
            message = None
        if message is None or message.get_msgId() < 0:  # no checksum vouches for its length
            at += 1
            continue
        seconds = int.from_bytes(data[at - STAMP : at], "big") / 1e6
        first = seconds if first is None else first
        yield seconds - first, message
        at += length + STAMP
