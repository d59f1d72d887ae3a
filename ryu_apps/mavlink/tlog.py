"""Telemetry logs, in which each MAVLink frame follows its time in microseconds."""

import math
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pymavlink.dialects.v20 import common as mav

from topologies.fields import InputError

STAMP_BYTES = 8
LONGEST_FRAME = 280
CHUNK_BYTES = 1 << 16
SAMPLE = 200  # frames, by which a log is judged
LONGEST_PAUSE_S = 10.0  # a longer one is cut to this


class _Frame(NamedTuple):
    message: Any
    stamp: float
    has_stamp: bool = True


def read_tlog(path: Path) -> Iterator[tuple[float, Any]]:
    """Yield each message of the common dialect, with its seconds since the first.

    The file is read as a stream, and damage in it is skipped.
    """
    with path.open("rb") as file:
        frames = _frames(file)
        sample = list(islice(frames, SAMPLE))
        if sum(frame.has_stamp for frame in sample) < len(sample) / 2:
            advice = "give the .tlog, not the .tlog.raw"
            raise InputError(f"{path}: MAVLink with no timestamps; {advice}")
        seconds = 0.0
        last = math.inf
        for frame, following in pairwise(chain(sample, frames, [_Frame(None, -math.inf)])):
            # A stamp that agrees with neither neighbour is damaged.
            step_s = frame.stamp - last
            next_step_s = following.stamp - frame.stamp
            if 0 <= step_s <= 1 or 0 <= next_step_s <= LONGEST_PAUSE_S:
                seconds = seconds + min(max(step_s, 0.0), LONGEST_PAUSE_S)
                last = frame.stamp
            yield seconds, frame.message


def _frames(file: BinaryIO) -> Iterator[_Frame]:
    reader = mav.MAVLink(None)
    data = b""
    at = 0
    skipped = 0
    while True:
        if len(data) - at < LONGEST_FRAME and (chunk := file.read(CHUNK_BYTES)):
            kept = min(at, STAMP_BYTES)
            data = data[at - kept :] + chunk
            at = kept
        if len(data) - at < 3:
            return
        message = _decode(reader, data, at)
        if message is None:
            at = at + 1
            skipped = skipped + 1
            continue
        stamp = int.from_bytes(data[max(at - STAMP_BYTES, 0) : at], "big") / 1e6
        yield _Frame(message, stamp, skipped >= STAMP_BYTES)
        at = at + len(message.get_msgbuf())
        skipped = 0


def _decode(reader: Any, data: bytes, at: int) -> Any:
    """Return the message that begins here, if its checksum vouches for it."""
    if data[at] == mav.PROTOCOL_MARKER_V1:
        length = data[at + 1] + 8
    elif data[at] == mav.PROTOCOL_MARKER_V2:
        length = data[at + 1] + 12 + mav.MAVLINK_SIGNATURE_BLOCK_LEN * (data[at + 2] & 1)
    else:
        return None
    try:
        message = reader.decode(bytearray(data[at : at + length]))
    except mav.MAVError:
        return None
    return message if message.get_msgId() >= 0 else None
