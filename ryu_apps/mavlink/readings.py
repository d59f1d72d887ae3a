"""One vehicle's MAVLink messages, as readings for the core."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.model import Reading
from ryu_apps.mavlink.flight_state import FlightState
from ryu_apps.mavlink.homecoming import Standing
from ryu_apps.mavlink.identity import Identity
from ryu_apps.mavlink.packs import FORGET_S, Packs, percent_of

HEARTBEAT_LASTS_S = 3.0
SETTLING_S = 2.5  # by which a second radio may lag, and so still show the mode before
SLOWEST_PACK_S = 8.0  # between two BATTERY_STATUS of a PX4 on a full link


class Vehicle:
    """One system id, which several components and battery packs may share."""

    def __init__(self, flight_batteries: Collection[int] = ()) -> None:
        self.identity = Identity()
        self.packs = Packs(flight_batteries)
        self.state: FlightState | None = None
        self.address: Any = None  # of its autopilot
        self.speaks_version_1 = False
        self._landed: tuple[int, float] = mav.MAV_LANDED_STATE_UNDEFINED, 0.0
        self._first_heard_at = math.inf
        self._objected_at = -math.inf

    def is_heard(self, now: float) -> bool:
        """Say whether the autopilot's heartbeat has come lately."""
        return self.state is not None and now - self.state.heard_at < HEARTBEAT_LASTS_S

    def objection(self, now: float) -> str | None:
        """Give the reason against a return to launch, unless it is known that there is none."""
        if self.state is None:
            return "no autopilot's heartbeat is heard"
        return self.identity.ambiguity(now) or self.state.objection

    def standing(self, now: float) -> Standing:
        """Return what is known for a return to launch. That is nothing while the mode settles."""
        objection = self.objection(now)
        if self.state is None or (not objection and now - self._objected_at < SETTLING_S):
            return Standing()
        return Standing(self.state.heard_at, objection, self.state.leaving == "returning")

    def is_waiting_for_pilot(self, now: float) -> bool:
        """Say whether it is surely this vehicle that flies on, and is not leaving by itself."""
        if self.state is None or not self.is_heard(now) or self.identity.ambiguity(now):
            return False
        return self.state.is_flying and not self.state.leaving

    def read(self, uav: str, message: Any, now: float, sender: object = None) -> Reading | None:
        """Take a message, and return the reading that it makes, if any."""
        if self.identity.is_copy(message, sender, now):
            return None
        self.identity.note(message, sender, now)
        self._first_heard_at = min(self._first_heard_at, now)
        kind = message.get_type()
        if kind == "BATTERY_STATUS":
            return self._read_pack(uav, message, now)
        if message.get_srcComponent() != self.identity.autopilot:
            return None
        if kind == "EXTENDED_SYS_STATE":
            self._landed = message.landed_state, now
            self.state = self.state and replace(self.state, landed_state=message.landed_state)
        elif Identity.is_autopilot(message):
            self.state = FlightState(message, now)
            self.address = sender
            if now - self._landed[1] < FORGET_S:
                self.state = replace(self.state, landed_state=self._landed[0])
            if self.state.objection:
                self._objected_at = now
            self.speaks_version_1 = message.get_msgbuf()[0] == mav.PROTOCOL_MARKER_V1
            return Reading(uav=uav, leaving=bool(self.state.leaving))
        elif kind == "SYS_STATUS" and self._needs_system_status(now):
            return self._read_system_status(uav, message)
        elif kind == "GLOBAL_POSITION_INT" and not self.identity.ambiguity(now):
            return _position(uav, message)
        return None

    def _read_pack(self, uav: str, message: Any, now: float) -> Reading | None:
        if not self.packs.add(message, self.identity.autopilot, self.state, now):
            return None
        if pack := self.packs.weakest(now):
            return Reading(uav=uav, battery_percent=pack.percent, fault=pack.fault)
        return Reading(uav=uav, battery_percent=None)

    def _needs_system_status(self, now: float) -> bool:
        """SYS_STATUS shows ArduPilot's first pack, but PX4's emptiest, which may be a payload's."""
        if self.state and self.state.is_px4:
            return not self.packs and now - self._first_heard_at > SLOWEST_PACK_S
        return self.packs.weakest(now) is None

    def _read_system_status(self, uav: str, message: Any) -> Reading:
        percent = percent_of(message.battery_remaining, [message.voltage_battery])
        ailing = message.onboard_control_sensors_enabled & ~message.onboard_control_sensors_health
        is_in_failsafe = self.state is not None and self.state.is_in_failsafe
        fault = bool(ailing & mav.MAV_SYS_STATUS_SENSOR_BATTERY) and is_in_failsafe
        return Reading(uav=uav, battery_percent=percent, fault=fault)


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
