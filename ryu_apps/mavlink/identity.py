"""Which component is a MAVLink system's autopilot, and whether two airframes share its id."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mav

RECENT_S = 10.0
FLIPS = 3  # A, B, A, B, A: one glitch makes only one
_EQUIPMENT = {mav.MAV_TYPE_ANTENNA_TRACKER, mav.MAV_TYPE_GCS, mav.MAV_TYPE_ONBOARD_CONTROLLER}
_EQUIPMENT |= {26, 27, 28, *range(30, 35), *range(36, 43)}  # gimbals, cameras, batteries and such
_FIRST_PERIPHERAL = mav.MAV_COMP_ID_CAMERA  # from here on, companion computers among them


class _Flips:
    """A count of how often a value goes back and forth between two tracks."""

    def __init__(self, follows: Callable[[Any, Any], bool]) -> None:
        self._follows = follows
        self._tracks: list[Any] = []
        self._flips: deque[float] = deque(maxlen=FLIPS)

    def add(self, value: Any, now: float) -> None:
        goes_on = [self._follows(earlier, value) for earlier in self._tracks]
        if goes_on[:1] == [True]:
            self._tracks[0] = value
            return
        if any(goes_on):
            self._flips.append(now)
        self._tracks = [value, *self._tracks[:1]]

    def is_torn(self, now: float) -> bool:
        return len(self._flips) == FLIPS and now - self._flips[0] < RECENT_S


_FOLLOWS: dict[str, Callable[[Any, Any], bool]] = {
    "clocks": lambda a, b: abs(a - b) < 3,
    "batteries": lambda a, b: abs(a - b) <= 5,
    "positions": lambda a, b: math.dist(a, b) < 3000,  # some 30 m
    "modes": lambda a, b: bool(a == b),
    "sequence numbers": lambda a, b: (b - a + 4) % 256 < 20,
    "senders": lambda a, b: bool(a == b),
}


class Identity:
    """The judgement of who is speaking under one system id."""

    def __init__(self) -> None:
        self._claims: dict[int, float] = {}  # components whose heartbeat names an autopilot
        self._flips: dict[tuple[str, object], _Flips] = {}
        self._booted_at: dict[object, float] = {}  # by sender
        self._told_apart_at = -math.inf  # when a clock or a position last came
        self._frames: dict[bytes, tuple[object, float]] = {}

    @staticmethod
    def is_autopilot(message: Any) -> bool:
        """Say whether a message is the heartbeat of an autopilot."""
        return (
            message.get_type() == "HEARTBEAT"
            and message.autopilot != mav.MAV_AUTOPILOT_INVALID
            and message.type not in _EQUIPMENT
            and message.get_srcComponent() < _FIRST_PERIPHERAL
        )

    @property
    def autopilot(self) -> int:
        """Return the autopilot's component id."""
        usual: int = mav.MAV_COMP_ID_AUTOPILOT1
        return usual if usual in self._claims else min(self._claims, default=usual)

    def is_copy(self, message: Any, sender: object, now: float) -> bool:
        """Say whether a router has already brought this frame by another way."""
        self._frames = {frame: one for frame, one in self._frames.items() if now - one[1] < 0.3}
        return self._frames.setdefault(bytes(message.get_msgbuf()), (sender, now))[0] != sender

    def note(self, message: Any, sender: object, now: float) -> None:
        """Take the evidence that a message gives."""
        kind = message.get_type()
        component = message.get_srcComponent()
        if self.is_autopilot(message):
            self._claims = {c: at for c, at in self._claims.items() if now - at < RECENT_S}
            self._claims[component] = now
        if component != self.autopilot:
            return
        if len(self._flips) > 100:  # senders come and go
            self._flips = {}
            self._booted_at = {}
        signs: dict[tuple[str, object], object] = {("sequence numbers", sender): message.get_seq()}
        if self.is_autopilot(message):
            signs["senders", None] = sender
            signs["modes", None] = message.type, message.autopilot, message.custom_mode
        elif kind in ("SYS_STATUS", "BATTERY_STATUS") and message.battery_remaining > 0:
            signs["batteries", kind if kind == "SYS_STATUS" else message.id] = (
                message.battery_remaining
            )
        elif kind == "GLOBAL_POSITION_INT" and message.lat:
            signs["positions", None] = message.lat, message.lon
        if kind in ("GLOBAL_POSITION_INT", "SYSTEM_TIME", "ATTITUDE") and message.time_boot_ms:
            signs["clocks", kind] = self._booted_at[sender] = now - message.time_boot_ms / 1000
        if any(what in ("clocks", "positions") for what, _ in signs):
            self._told_apart_at = now
        for sign, value in signs.items():
            self._flips.setdefault(sign, _Flips(_FOLLOWS[sign[0]])).add(value, now)

    def ambiguity(self, now: float) -> str | None:
        """Give the reason to doubt that one autopilot is speaking, if there is one."""
        if len([at for at in self._claims.values() if now - at < RECENT_S]) > 1:
            return "several of its components claim to be the autopilot"
        for (what, _), flips in self._flips.items():
            if flips.is_torn(now) and not self._may_be_two_radios(what, now):
                return f"two airframes seem to share its system id, for its {what} alternate"
        return None

    def _may_be_two_radios(self, what: str, now: float) -> bool:
        """Each radio of one airframe has its own address and its own sequence numbers.

        Two airframes would also differ in their clocks or positions, if those are heard.
        """
        if what == "sequence numbers":
            return now - self._told_apart_at < RECENT_S
        clocks = list(self._booted_at.values())[-2:]
        return what == "senders" and len(clocks) == 2 and abs(clocks[0] - clocks[1]) < 0.5
