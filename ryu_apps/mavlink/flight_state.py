"""What a vehicle is doing, by its heartbeat and its landed state."""

from dataclasses import dataclass
from typing import Any

from pymavlink.dialects.v20 import common as mav

from ryu_apps.mavlink.modes import has_known_modes, mode_of

_EMERGENCIES = (mav.MAV_STATE_EMERGENCY, mav.MAV_STATE_FLIGHT_TERMINATION)
_ACTIVE = (mav.MAV_STATE_ACTIVE, mav.MAV_STATE_CRITICAL, *_EMERGENCIES)


@dataclass(frozen=True)
class FlightState:
    """An autopilot's latest word on itself."""

    heartbeat: Any
    heard_at: float
    landed_state: int = mav.MAV_LANDED_STATE_UNDEFINED

    @property
    def is_px4(self) -> bool:
        """Say whether the autopilot is PX4."""
        return bool(self.heartbeat.autopilot == mav.MAV_AUTOPILOT_PX4)

    @property
    def is_ardupilot(self) -> bool:
        """Say whether the autopilot is ArduPilot."""
        return bool(self.heartbeat.autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA)

    @property
    def is_in_failsafe(self) -> bool:
        """Say whether a failsafe has triggered. Its action may be none; only the mode tells."""
        return bool(self.heartbeat.system_status == mav.MAV_STATE_CRITICAL)

    @property
    def is_flying(self) -> bool:
        """Say whether the vehicle is armed and active, and not known to be on the ground."""
        is_armed = bool(self.heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        is_on_ground = self.landed_state == mav.MAV_LANDED_STATE_ON_GROUND
        return is_armed and self.heartbeat.system_status in _ACTIVE and not is_on_ground

    @property
    def leaving(self) -> str | None:
        """Say how the vehicle is leaving its post by itself, if it is."""
        if not self.is_flying:
            return None
        if self.heartbeat.system_status in _EMERGENCIES:
            return "in an emergency"
        if self.landed_state == mav.MAV_LANDED_STATE_LANDING:
            return "landing"
        if self.is_in_failsafe and not has_known_modes(self.heartbeat):
            return "in a failsafe"
        kind = mode_of(self.heartbeat).kind
        return kind if kind in ("returning", "landing") else None

    @property
    def objection(self) -> str | None:
        """Give the reason against a return to launch, unless it is known that there is none."""
        mode = mode_of(self.heartbeat)
        if not self.is_flying:
            return "it is not flying"
        if self.leaving:
            return f"it is {self.leaving} already"
        if self.landed_state == mav.MAV_LANDED_STATE_TAKEOFF:
            return "it is taking off"
        if mode.kind == "automatic":
            return None
        if mode.kind == "piloted":
            return f"its mode, {mode.name}, is a pilot's"
        return f"its mode, {mode.name}, is not known to be automatic"
