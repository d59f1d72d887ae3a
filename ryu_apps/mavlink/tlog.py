"""Telemetry logs: each MAVLink frame follows its time, as eight bytes of microseconds."""

import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import common as mav

from topologies.fields import InputError

STAMP = 8
LONGEST_PAUSE_S = 10.0  # a longer one is cut to this


def read_tlog(path: Path) -> Iterator[tuple[float, Any]]:
    """Each message of the common dialect, with its seconds since the first. Damage is skipped."""
    found = list(_frames(path.read_bytes()))
    without = sum(
        start - end < STAMP for (_, end, _, _), (start, *_) in pairwise([(0, 0, 0, 0), *found])
    )
    if without > len(found) / 2:
        raise InputError(f"{path}: MAVLink with no timestamps; give the .tlog, not the .tlog.raw")
    stamps, seconds = [stamp for _, _, stamp, _ in found], 0.0
    # A stamp that agrees with neither neighbour is damaged.
    sound = [a for a, b in pairwise(stamps) if 0 <= b - a <= LONGEST_PAUSE_S][:1]
    last = sound[0] if sound else None
    for (_, _, stamp, message), following in zip(found, [*stamps[1:], -math.inf], strict=False):
        if last is not None and (
            0 <= stamp - last <= 1 or 0 <= following - stamp <= LONGEST_PAUSE_S
        ):
            seconds, last = seconds + min(max(stamp - last, 0.0), LONGEST_PAUSE_S), stamp
        yield seconds, message


def _frames(data: bytes) -> Iterator[tuple[int, int, float, Any]]:
    """Where each begins and ends, the time that stands before it, and the message."""
    reader, at = mav.MAVLink(None), 0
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
        yield at, at + length, int.from_bytes(data[max(at - STAMP, 0) : at], "big") / 1e6, message
        at += length
