"""The return-to-launch of released UAVs, repeated until it is answered."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pymavlink.dialects.v20 import common as mav

TRIES = 5
RETRY_S = 1.0
IN_PROGRESS_S = 30.0
FRESH_S = 1.5  # an older heartbeat may hide that a pilot has taken over


class Standing(NamedTuple):
    """What a vehicle's latest heartbeat showed."""

    heard_at: float = -math.inf
    objection: str | None = None
    is_returning: bool = False


@dataclass
class _Command:
    due: float
    sent: int = 0
    sent_at: float = -math.inf
    in_progress: bool = False


class Homecoming:
    """The pending returns. `send` takes a UAV and a count, and `report` a UAV and an outcome."""

    def __init__(
        self, send: Callable[[str, int], None], report: Callable[[str, str], None]
    ) -> None:
        self._send = send
        self._report = report
        self._open: dict[str, _Command] = {}

    def order(self, uav: str, now: float) -> None:
        """Begin to send a UAV home."""
        self._open[uav] = _Command(now)

    def tick(
        self, now: float, is_released: Callable[[str], bool], standing_of: Callable[[str], Standing]
    ) -> None:
        """Send, repeat or end each open command, by what its vehicle is doing now."""
        for uav, command in list(self._open.items()):
            if is_released(uav):
                self._advance(uav, command, standing_of(uav), now)
            else:
                self._end(uav, "withdrawn")

    def _advance(self, uav: str, command: _Command, standing: Standing, now: float) -> None:
        # Each try needs a heartbeat of its own, for a pilot may have answered the one before.
        is_fresh = standing.heard_at > max(command.sent_at, now - FRESH_S)
        if is_fresh and command.sent and standing.is_returning:  # only the answer was lost
            self._end(uav, "accepted")
        elif is_fresh and standing.objection:
            self._end(uav, f"withheld: {standing.objection}")
        elif now < command.due:
            return
        elif command.sent == TRIES or command.in_progress:
            self._end(uav, "unanswered")
        elif is_fresh:
            command.due = now + RETRY_S
            command.sent = command.sent + 1
            command.sent_at = now
            self._send(uav, command.sent - 1)
        elif now - command.due > TRIES * RETRY_S:
            unheard = "withheld: no autopilot's heartbeat is heard"
            self._end(uav, "unanswered" if command.sent else unheard)

    def on_ack(self, uav: str, result: int, now: float) -> None:
        """Take a vehicle's answer to the command."""
        command = self._open.get(uav)
        if command is None or not command.sent:
            return
        if result == mav.MAV_RESULT_IN_PROGRESS:
            command.due = now + IN_PROGRESS_S
            command.in_progress = True
        elif result == mav.MAV_RESULT_TEMPORARILY_REJECTED and command.sent < TRIES:
            command.due = now + RETRY_S
            command.in_progress = False
        else:
            self._end(uav, "accepted" if result == mav.MAV_RESULT_ACCEPTED else "refused")

    def _end(self, uav: str, outcome: str) -> None:
        del self._open[uav]
        self._report(uav, outcome)
