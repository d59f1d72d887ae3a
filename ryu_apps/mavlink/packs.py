"""The weakest of the battery packs that a vehicle flies on."""

from collections.abc import Collection
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common as mav

from ryu_apps.mavlink.flight_state import FlightState

NO_VOLTAGE = 65535
LEAST_MILLIVOLTS = 2000  # less than one flat cell: the monitor is dead, or there is no battery
FORGET_S = 30.0  # a pack that has gone quiet no longer counts; PX4 may report every 7 s
_UNSPECIFIC = (mav.MAV_BATTERY_FUNCTION_UNKNOWN, mav.MAV_BATTERY_FUNCTION_ALL)
_SMART_BATTERIES = (mav.MAV_COMP_ID_BATTERY, mav.MAV_COMP_ID_BATTERY2)
_FAULTS = (
    mav.MAV_BATTERY_CHARGE_STATE_CRITICAL,
    mav.MAV_BATTERY_CHARGE_STATE_EMERGENCY,
    mav.MAV_BATTERY_CHARGE_STATE_FAILED,
)


class Pack(NamedTuple):
    """One pack's latest report."""

    percent: int | None
    fault: bool
    heard_at: float
    is_propulsion: bool  # by its own word


class Packs:
    """The packs. No autopilot says what each is for, so the first counts, or those named."""

    def __init__(self, flight_ids: Collection[int]) -> None:
        self._flight_ids = flight_ids
        self._packs: dict[tuple[int, int], Pack] = {}  # by component and id

    def __bool__(self) -> bool:
        return bool(self._packs)

    def add(self, message: Any, autopilot: int, state: FlightState | None, now: float) -> bool:
        """Take a BATTERY_STATUS, and say whether it is news of the weakest flight pack.

        Only that pack's own messages count, or those of the others would confirm its glitch.
        """
        key = message.get_srcComponent(), message.id
        is_propulsion = message.battery_function == mav.MAV_BATTERY_FUNCTION_PROPULSION
        may_power_motors = key[0] in (autopilot, *_SMART_BATTERIES)  # a camera's pack does not
        if not is_propulsion and not (may_power_motors and message.battery_function in _UNSPECIFIC):
            return False
        before = self._weakest_key(now)
        is_new = key not in self._packs
        percent = percent_of(message.battery_remaining, message.voltages)
        if message.charge_state == mav.MAV_BATTERY_CHARGE_STATE_CHARGING:
            self._packs[key] = Pack(None, False, now, is_propulsion)
        else:
            self._packs[key] = Pack(percent, _is_faulty(message, state), now, is_propulsion)
        if is_new and message.id and not (self._flight_ids or is_propulsion):
            return False  # a pack with a lower id may not have had its turn yet
        after = self._weakest_key(now)
        return key == after or (key == before and after is None)

    def weakest(self, now: float) -> Pack | None:
        """Return the weakest flight pack that has lately given a charge or a fault."""
        key = self._weakest_key(now)
        return self._packs[key] if key else None

    def ignored(self) -> dict[int, Pack]:
        """Return, by id, the packs that are only assumed not to power the motors."""
        if self._flight_ids:
            return {}
        flight = self._flight_keys()
        return {key[1]: pack for key, pack in self._packs.items() if key not in flight}

    def _flight_keys(self) -> list[tuple[int, int]]:
        if self._flight_ids:
            return [key for key in self._packs if key[1] in self._flight_ids]
        declared = [key for key, pack in self._packs.items() if pack.is_propulsion]
        return declared or sorted(self._packs)[:1]

    def _weakest_key(self, now: float) -> tuple[int, int] | None:
        ranks = {}
        for key in self._flight_keys():
            pack = self._packs[key]
            if now - pack.heard_at < FORGET_S and (pack.fault or pack.percent is not None):
                ranks[key] = not pack.fault, pack.percent or 0, key
        return min(ranks, key=ranks.__getitem__, default=None)


def percent_of(remaining: int, voltages: list[int]) -> int | None:
    """Return the charge that a monitor reports, unless it cannot be believed."""
    return remaining if 0 <= remaining <= 100 and not _is_dead(voltages) else None


def _is_dead(voltages: list[int]) -> bool:
    cells = [voltage for voltage in voltages if voltage != NO_VOLTAGE]
    return bool(cells) and sum(cells) < LEAST_MILLIVOLTS


def _is_faulty(message: Any, state: FlightState | None) -> bool:
    """ArduPilot calls every battery unhealthy while one monitor is dead, and sets no fault bit.

    It calls one low once its failsafe has fired. For PX4 that is only a warning.
    """
    if _is_dead(message.voltages):
        return False
    if message.fault_bitmask and message.charge_state != mav.MAV_BATTERY_CHARGE_STATE_OK:
        return True
    is_low = message.charge_state == mav.MAV_BATTERY_CHARGE_STATE_LOW
    only_warns = state is not None and state.is_px4 and not state.is_in_failsafe
    return message.charge_state in _FAULTS or (is_low and not only_warns)
