"""Return-to-launch commands, with acknowledgement and retries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from pymavlink.dialects.v20 import common as mav

TRIES = 5
RETRY_S = 1.0
IN_PROGRESS_S = 30.0


class Standing(NamedTuple):
    is_heard: bool = True
    objection: str | None = None
    is_returning: bool = False


@dataclass
class _Command:
    due: float
    sent: int = 0
    in_progress: bool = False


class Homecoming:
    """`send` takes a UAV and the confirmation count; `report` a UAV and the outcome."""

    def __init__(
        self, send: Callable[[str, int], None], report: Callable[[str, str], None]
    ) -> None:
        self._send, self._report = send, report
        self._open: dict[str, _Command] = {}

    def order(self, uav: str, now: float) -> None:
        self._open[uav] = _Command(now)

    def tick(
        self,
        now: float,
        is_released: Callable[[str], bool],
        standing_of: Callable[[str], Standing] = lambda _: Standing(),
    ) -> None:
        """The vehicle is looked at before each try, for it may have begun to land meanwhile."""
        for uav, command in list(self._open.items()):
            if not is_released(uav):
                self._end(uav, "withdrawn")
            elif now >= command.due:
                self._try(uav, command, standing_of(uav), now)

    def _try(self, uav: str, command: _Command, standing: Standing, now: float) -> None:
        if command.sent and standing.is_returning:  # only its acknowledgement was lost
            self._end(uav, "accepted")
        elif command.sent == TRIES or command.in_progress:
            self._end(uav, "unanswered")
        elif standing.objection:
            self._end(uav, f"withheld: {standing.objection}")
        elif standing.is_heard:
            command.due, command.sent = now + RETRY_S, command.sent + 1
            self._send(uav, command.sent - 1)
        elif now - command.due > TRIES * RETRY_S:
            self._end(
                uav, "unanswered" if command.sent else "withheld: no autopilot's heartbeat is heard"
            )

    def on_ack(self, uav: str, result: int, now: float) -> None:
        command = self._open.get(uav)
        if command is None or not command.sent:
            return
        if result == mav.MAV_RESULT_IN_PROGRESS:
            command.due, command.in_progress = now + IN_PROGRESS_S, True
        elif result == mav.MAV_RESULT_TEMPORARILY_REJECTED and command.sent < TRIES:
            command.due, command.in_progress = now + RETRY_S, False
        else:
            self._end(uav, "accepted" if result == mav.MAV_RESULT_ACCEPTED else "refused")

    def _end(self, uav: str, outcome: str) -> None:
        del self._open[uav]
        self._report(uav, outcome)
