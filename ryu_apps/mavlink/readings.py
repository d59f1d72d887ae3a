"""One vehicle's MAVLink messages as readings."""

from dataclasses import replace
from typing import Any

from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.model import Reading
from ryu_apps.mavlink.flight_state import FlightState
from ryu_apps.mavlink.identity import Identity

NO_VOLTAGE = 65535
LEAST_MILLIVOLTS = 2000  # less than one flat cell: the monitor is dead, or there is no battery
FORGET_S = 10.0  # a battery that has gone quiet no longer counts
HEARTBEAT_LASTS_S = 3.0
_FLYING_ON = (
    mav.MAV_BATTERY_FUNCTION_UNKNOWN,
    mav.MAV_BATTERY_FUNCTION_ALL,
    mav.MAV_BATTERY_FUNCTION_PROPULSION,
)
_FAULTS = (
    mav.MAV_BATTERY_CHARGE_STATE_CRITICAL,
    mav.MAV_BATTERY_CHARGE_STATE_EMERGENCY,
    mav.MAV_BATTERY_CHARGE_STATE_FAILED,
)


def _is_dead(voltages: list[int]) -> bool:
    cells = [voltage for voltage in voltages if voltage != NO_VOLTAGE]
    return bool(cells) and sum(cells) < LEAST_MILLIVOLTS


def _percent(remaining: int, voltages: list[int]) -> int | None:
    return remaining if 0 <= remaining <= 100 and not _is_dead(voltages) else None


class Vehicle:
    """Several components and batteries may share one system id."""

    def __init__(self) -> None:
        self.identity = Identity()
        self.state: FlightState | None = None
        self.address: Any = None  # of its autopilot
        self.speaks_version_1 = False
        self._landed: tuple[int, float] = mav.MAV_LANDED_STATE_UNDEFINED, 0.0
        self._batteries: dict[tuple[int, int], tuple[bool, int | None, float]] = {}

    def is_heard(self, now: float) -> bool:
        return self.state is not None and now - self.state.heard_at < HEARTBEAT_LASTS_S

    def objection(self, now: float) -> str | None:
        """To a return-to-launch, once it `is_heard`."""
        return self.identity.ambiguity(now) or (self.state.objection if self.state else None)

    def read(self, uav: str, message: Any, now: float, sender: object = None) -> Reading | None:
        if self.identity.is_copy(message, sender, now):
            return None
        self.identity.note(message, sender, now)
        kind = message.get_type()
        self._batteries = {k: b for k, b in self._batteries.items() if now - b[2] < FORGET_S}
        if kind == "BATTERY_STATUS" and message.battery_function in _FLYING_ON:
            return self._read_battery(uav, message, now)
        if message.get_srcComponent() != self.identity.autopilot:
            return None
        if kind == "EXTENDED_SYS_STATE":
            self._landed = message.landed_state, now
            self.state = self.state and replace(self.state, landed_state=message.landed_state)
        elif Identity.is_autopilot(message):
            landed = self._landed[:1] if now - self._landed[1] < FORGET_S else ()
            self.state, self.address = FlightState(message, now, *landed), sender
            self.speaks_version_1 = message.get_msgbuf()[0] == mav.PROTOCOL_MARKER_V1
            return Reading(uav=uav, leaving=bool(self.state.leaving))
        elif kind == "SYS_STATUS" and not self._batteries:  # all that MAVLink 1 may have
            percent = _percent(message.battery_remaining, [message.voltage_battery])
            ailing = (
                message.onboard_control_sensors_enabled & ~message.onboard_control_sensors_health
            )
            is_failing = ailing & mav.MAV_SYS_STATUS_SENSOR_BATTERY and self._is_in_failsafe
            return Reading(uav=uav, battery_percent=percent, fault=bool(is_failing))
        elif kind == "GLOBAL_POSITION_INT" and not self.identity.ambiguity(now):
            return _position(uav, message)
        return None

    @property
    def _is_in_failsafe(self) -> bool:
        return self.state is not None and self.state.is_in_failsafe

    def _is_faulty(self, message: Any) -> bool:
        """ArduPilot calls every battery unhealthy while one monitor is dead, and sets no fault bit.

        It calls one low once its failsafe has fired. For PX4 that is only a warning.
        """
        if message.fault_bitmask and message.charge_state != mav.MAV_BATTERY_CHARGE_STATE_OK:
            return not _is_dead(message.voltages)
        is_low = message.charge_state == mav.MAV_BATTERY_CHARGE_STATE_LOW
        only_warns = self.state is not None and self.state.is_px4 and not self._is_in_failsafe
        has_fired = message.charge_state in _FAULTS or (is_low and not only_warns)
        return has_fired and not _is_dead(message.voltages)

    def _read_battery(self, uav: str, message: Any, now: float) -> Reading | None:
        """Only the weakest battery's own message counts, or the others would confirm its glitch."""
        key = (message.get_srcComponent(), message.id)
        percent = _percent(message.battery_remaining, message.voltages)
        fault = self._is_faulty(message)
        if message.charge_state == mav.MAV_BATTERY_CHARGE_STATE_CHARGING or (
            percent is None and not fault
        ):
            was_known = self._batteries.pop(key, None)
            return (
                Reading(uav=uav, battery_percent=None)
                if was_known and not self._batteries
                else None
            )
        self._batteries[key] = fault, percent, now
        weakest = min(
            self._batteries,
            key=lambda k: (not self._batteries[k][0], self._batteries[k][1] or 0, k),
        )
        return Reading(uav=uav, battery_percent=percent, fault=fault) if key == weakest else None


def _position(uav: str, message: Any) -> Reading | None:
    if not (0 < abs(message.lat) <= 90e7 and abs(message.lon) <= 180e7):
        return None
    return Reading(
        uav=uav,
        latitude_deg=message.lat / 1e7,
        longitude_deg=message.lon / 1e7,
        above_sea_m=message.alt / 1000,
        above_home_m=message.relative_alt / 1000,
    )
