"""What an autopilot is doing, by its heartbeat."""

from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import common as mav

RETURNING, LANDING = "returning", "landing"
# ArduPilot's mode numbers. RTL, SmartRTL and Auto RTL; Land and Autorotate.
_COPTER = dict.fromkeys((6, 21, 27), RETURNING) | dict.fromkeys((9, 26), LANDING)
# RTL and QRTL; QLand, Loiter to QLand and Autoland.
_PLANE = dict.fromkeys((11, 21), RETURNING) | dict.fromkeys((20, 25, 26), LANDING)
_ROVER = dict.fromkeys((11, 12), RETURNING)
# PX4's main mode and sub-mode. Return; Land, Precision Land and Termination.
_PX4 = {(4, 5): RETURNING} | dict.fromkeys(((4, 6), (4, 9), (10, 0)), LANDING)
_WINGED = (mav.MAV_TYPE_FIXED_WING, *range(19, 26))  # the latter take off vertically
_ON_A_SURFACE = (mav.MAV_TYPE_GROUND_ROVER, mav.MAV_TYPE_SURFACE_BOAT)
_DOOMED = (mav.MAV_STATE_EMERGENCY, mav.MAV_STATE_FLIGHT_TERMINATION)


@dataclass(frozen=True)
class FlightState:
    heartbeat: Any
    heard_at: float
    landed_state: int = mav.MAV_LANDED_STATE_UNDEFINED

    @property
    def is_px4(self) -> bool:
        return bool(self.heartbeat.autopilot == mav.MAV_AUTOPILOT_PX4)

    @property
    def is_in_failsafe(self) -> bool:
        return bool(self.heartbeat.system_status == mav.MAV_STATE_CRITICAL)

    @property
    def _modes(self) -> dict[Any, str] | None:
        if self.heartbeat.autopilot != mav.MAV_AUTOPILOT_ARDUPILOTMEGA:
            return _PX4 if self.is_px4 else None
        kind = self.heartbeat.type
        return _PLANE if kind in _WINGED else _ROVER if kind in _ON_A_SURFACE else _COPTER

    @property
    def is_flying(self) -> bool:
        is_armed = self.heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED
        is_active = self.heartbeat.system_status in (
            mav.MAV_STATE_ACTIVE,
            mav.MAV_STATE_CRITICAL,
            *_DOOMED,
        )
        return bool(is_armed and is_active) and self.landed_state != mav.MAV_LANDED_STATE_ON_GROUND

    @property
    def leaving(self) -> str | None:
        """How it is leaving by itself. A failsafe alone may mean only that the remote is off."""
        if not self.is_flying:
            return None
        mode = self.heartbeat.custom_mode
        if self.heartbeat.system_status in _DOOMED:
            return "in an emergency"
        if self.landed_state == mav.MAV_LANDED_STATE_LANDING:
            return LANDING
        if self._modes is None:
            return "in a failsafe" if self.is_in_failsafe else None
        return self._modes.get((mode >> 16 & 0xFF, mode >> 24) if self.is_px4 else mode)

    @property
    def objection(self) -> str | None:
        """To a return-to-launch, which would make a vehicle that is coming down climb again."""
        if not self.is_flying:
            return "it is not flying"
        if self.leaving:
            return f"it is {self.leaving} already"
        return "its own failsafe is in charge" if self.is_in_failsafe else None
