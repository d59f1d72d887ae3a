"""Requests to an autopilot for the messages that it does not send.

A missing message does not show that its stream is off: PX4 sends no position before its fix. So a
rate is set only on ArduPilot, which begins with none. Others are polled.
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
    """The time at which each message of one vehicle counts as missing."""

    def __init__(self, now: float, needs_landed_state: bool, may_set_rates: bool) -> None:
        self._may_set_rates = may_set_rates
        self._asked_at = now
        battery = mav.MAVLINK_MSG_ID_BATTERY_STATUS, mav.MAVLINK_MSG_ID_SYS_STATUS
        wanted: list[tuple[tuple[int, ...], int]] = [
            (battery, mav.MAV_DATA_STREAM_EXTENDED_STATUS),
            ((mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,), mav.MAV_DATA_STREAM_POSITION),
        ]
        if needs_landed_state:
            wanted.append(((mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,), 0))
        self._needs = [_Need(*need, now + GRACE_S) for need in wanted]

    def heard(self, message_id: int, now: float) -> None:
        """Note that a message has come."""
        for need in self._needs:
            if message_id in need.messages:
                if need.tries and self._may_set_rates:
                    need.restarts += 1
                need.tries = 0
                need.due_at = now + (1.0 if need.restarts > MOST_RESTARTS else MISSING_S)

    def requests(self, system: int, component: int, now: float) -> Iterator[Any]:
        """Yield the requests that are due. Call it each second in which the vehicle is heard."""

        def command(kind: int, message_id: int, interval_us: float = 0) -> Any:
            return mav.MAVLink_command_long_message(
                system, component, kind, 0, message_id, interval_us, *[0] * 5
            )

        if now - self._asked_at > GRACE_S:  # the link was down, so all messages were missing
            for need in self._needs:
                need.due_at = max(need.due_at, now + GRACE_S)
        self._asked_at = now
        for need in [need for need in self._needs if now >= need.due_at]:
            need.tries += 1
            need.due_at = now + min(2.0 ** min(need.tries - 1, 9), LONGEST_PAUSE_S)
            if need.restarts >= MOST_RESTARTS or not self._may_set_rates:
                yield from (command(mav.MAV_CMD_REQUEST_MESSAGE, one) for one in need.messages)
            elif need.tries % 3 or not need.stream:
                interval = mav.MAV_CMD_SET_MESSAGE_INTERVAL
                yield from (command(interval, one, 1e6 / RATE_HZ) for one in need.messages)
            else:
                yield mav.MAVLink_request_data_stream_message(
                    system, component, need.stream, RATE_HZ, 1
                )
