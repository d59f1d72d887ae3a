"""Asking an autopilot for the messages that it does not send. ArduPilot begins with none.

What arrives is never asked for, so the rates that a ground station has set stay as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import common as mav

GRACE_S = 2.0  # in which a ground station may ask first
MISSING_S = 6.0
LONGEST_PAUSE_S = 30.0
RATE_HZ = 2
MOST_RESTARTS = 2  # then someone is turning it off, and we poll for single messages instead


@dataclass
class _Need:
    messages: tuple[int, ...]  # any of which will do
    stream: int  # for firmware that knows only these groups
    due_at: float
    tries: int = 0
    restarts: int = 0


class Asking:
    def __init__(self, now: float, needs_landed_state: bool) -> None:
        battery = mav.MAVLINK_MSG_ID_BATTERY_STATUS, mav.MAVLINK_MSG_ID_SYS_STATUS
        wanted: list[tuple[tuple[int, ...], int]] = [
            (battery, mav.MAV_DATA_STREAM_EXTENDED_STATUS),
            ((mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,), mav.MAV_DATA_STREAM_POSITION),
        ]
        wanted += [((mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,), 0)] * needs_landed_state
        self._needs = [_Need(*need, now + GRACE_S) for need in wanted]

    def heard(self, message_id: int, now: float) -> None:
        for need in self._needs:
            if message_id in need.messages:
                need.restarts += bool(need.tries)
                need.tries = 0
                need.due_at = now + (1.0 if need.restarts > MOST_RESTARTS else MISSING_S)

    def requests(self, system: int, component: int, now: float) -> Iterator[Any]:
        def command(kind: int, message_id: int, interval_us: float = 0) -> Any:
            return mav.MAVLink_command_long_message(
                system, component, kind, 0, message_id, interval_us, *[0] * 5
            )

        for need in [need for need in self._needs if now >= need.due_at]:
            need.tries += 1
            need.due_at = now + min(2.0 ** min(need.tries - 1, 9), LONGEST_PAUSE_S)
            if need.restarts >= MOST_RESTARTS:
                yield from (command(mav.MAV_CMD_REQUEST_MESSAGE, one) for one in need.messages)
            elif need.tries % 3 or not need.stream:
                interval = mav.MAV_CMD_SET_MESSAGE_INTERVAL
                yield from (command(interval, one, 1e6 / RATE_HZ) for one in need.messages)
            else:
                yield mav.MAVLink_request_data_stream_message(
                    system, component, need.stream, RATE_HZ, 1
                )
