"""One vehicle's MAVLink messages as readings."""

from typing import Any

from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.state.request_bodies import Reading

NO_VOLTAGE = 65535
FORGET_S = 10.0  # a battery that has gone quiet no longer counts
_FLYING_ON = (
    mav.MAV_BATTERY_FUNCTION_UNKNOWN,
    mav.MAV_BATTERY_FUNCTION_ALL,
    mav.MAV_BATTERY_FUNCTION_PROPULSION,
)
_FAULTS = (
    mav.MAV_BATTERY_CHARGE_STATE_CRITICAL,
    mav.MAV_BATTERY_CHARGE_STATE_EMERGENCY,
    mav.MAV_BATTERY_CHARGE_STATE_FAILED,
    mav.MAV_BATTERY_CHARGE_STATE_UNHEALTHY,
)


def _percent(remaining: int, voltages: list[int]) -> int | None:
    absent = remaining == 0 and 0 in voltages and set(voltages) <= {0, NO_VOLTAGE}
    return remaining if 0 <= remaining <= 100 and not absent else None


class Vehicle:
    """Several components and batteries may share one system id."""

    def __init__(self) -> None:
        self.autopilot: int = mav.MAV_COMP_ID_AUTOPILOT1
        self._batteries: dict[tuple[int, int], tuple[bool, int | None, float]] = {}

    def read(self, uav: str, message: Any, now: float) -> Reading | None:
        kind, component = message.get_type(), message.get_srcComponent()
        self._batteries = {k: b for k, b in self._batteries.items() if now - b[2] < FORGET_S}
        if kind == "HEARTBEAT" and message.autopilot != mav.MAV_AUTOPILOT_INVALID:
            self.autopilot = component
        elif kind == "BATTERY_STATUS" and message.battery_function in _FLYING_ON:
            return self._read_battery(uav, message, now)
        elif component != self.autopilot:
            return None
        elif kind == "SYS_STATUS" and not self._batteries:  # all that MAVLink 1 may have
            percent = _percent(message.battery_remaining, [message.voltage_battery])
            return Reading(uav=uav, battery_percent=percent)
        elif (
            kind == "GLOBAL_POSITION_INT"
            and 0 < abs(message.lat) <= 90e7
            and abs(message.lon) <= 180e7
        ):
            return Reading(
                uav=uav,
                latitude_deg=message.lat / 1e7,
                longitude_deg=message.lon / 1e7,
                altitude_m=message.alt / 1000,
            )
        return None

    def _read_battery(self, uav: str, message: Any, now: float) -> Reading | None:
        """Only the weakest battery's own message counts, or the others would confirm its glitch."""
        key = (message.get_srcComponent(), message.id)
        percent = _percent(message.battery_remaining, message.voltages)
        fault = message.charge_state in _FAULTS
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
