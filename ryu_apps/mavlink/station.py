"""The controller's MAVLink station. It never arms or launches a vehicle."""

import logging
import math
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

import eventlet
from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.model.outbox import Notice
from ryu_apps.mavlink.asking import Asking
from ryu_apps.mavlink.endpoint import Endpoint
from ryu_apps.mavlink.homecoming import Homecoming, Standing
from ryu_apps.mavlink.readings import Vehicle
from ryu_apps.runtime.driver import Driver

COMPONENT_ID = mav.MAV_COMP_ID_MISSIONPLANNER
HEARTBEAT_S = 1.0
ORDERS_S = 0.02
REMINDER_S = 10.0
# PX4 takes any heartbeat of the type GCS for its link to the ground, and ArduPilot any from the
# ground station's system id. Ours is neither, so it does not mask that link's loss or feign it.
_HEARTBEAT = mav.MAVLink_heartbeat_message(
    mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
)
log = logging.getLogger("handover")


class Station:
    """The station listens to the vehicles, asks for what is missing, and sends them home."""

    def __init__(self, driver: Driver, address: str) -> None:
        self._driver = driver
        self._mesh = driver.core.state.mesh
        self._endpoint = Endpoint(address, self._on_data)
        self._writer = mav.MAVLink(None, driver.settings.mavlink_system_id, COMPONENT_ID)
        # One reader for each sender, because a serial bridge may split a message anywhere.
        self._readers: dict[Any, Any] = {}
        self._vehicles: dict[str, Vehicle] = {}
        self._asking: dict[str, Asking] = {}
        self._systems: set[int] = set()
        self._warnings: dict[str, list[Notice]] = {}  # those that stand, by UAV
        self._pilots_told_at: dict[str, float] = {}  # of UAVs that only a pilot can take home
        self._homecoming = Homecoming(self._send_return, self._report)

    def start(self) -> None:
        """Begin to listen and to speak."""
        eventlet.spawn_n(self._endpoint.serve)
        eventlet.spawn_n(self._repeat, HEARTBEAT_S, self._keep_in_touch)
        if self._driver.settings.return_to_launch:
            self._driver.journal.listeners.append(self._on_notice)
            eventlet.spawn_n(self._repeat, ORDERS_S, self._give_orders)

    def _repeat(self, period_s: float, job: Callable[[], None]) -> None:
        while True:
            with self._driver.containing(job.__qualname__):
                job()
            eventlet.sleep(period_s)

    def _on_data(self, data: bytes, sender: Any) -> None:
        if len(self._readers) > 1000:
            self._readers.clear()
        if sender not in self._readers:
            self._readers[sender] = mav.MAVLink(None)
            self._readers[sender].robust_parsing = True
        messages: list[Any] = []
        with self._driver.containing("the reading of MAVLink"):
            messages = self._readers[sender].parse_buffer(data) or []
        for message in messages:
            if message.get_msgId() >= 0:
                with self._driver.containing("the handling of a MAVLink message"):
                    self._on_message(message, sender)

    def _on_message(self, message: Any, sender: Any) -> None:
        system = message.get_srcSystem()
        now = monotonic()
        is_beat = message.get_type() == "HEARTBEAT" and message.type != _HEARTBEAT.type
        if system == self._writer.srcSystem and not is_beat:
            return  # our own, which a router has sent back
        name = next((u.id for u in self._mesh.uavs.values() if u.node.system_id == system), None)
        if system not in self._systems:
            self._meet(system, name)
        if name is None:
            return
        if name not in self._vehicles:
            self._vehicles[name] = Vehicle(self._driver.settings.flight_batteries)
        vehicle = self._vehicles[name]
        reading = vehicle.read(name, message, now, sender)
        if message.get_srcComponent() == vehicle.identity.autopilot:
            if vehicle.state and name not in self._asking:
                needs_landed_state = self._driver.settings.return_to_launch
                self._asking[name] = Asking(now, needs_landed_state, vehicle.state.is_ardupilot)
            if name in self._asking:
                self._asking[name].heard(message.get_msgId(), now)
            is_ack = message.get_type() == "COMMAND_ACK" and message.target_system in (
                0,
                self._writer.srcSystem,
            )
            if is_ack and message.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                self._homecoming.on_ack(name, message.result, now)
        if reading:
            self._driver.call(partial(self._driver.core.parts.telemetry.report, [reading]))

    def _meet(self, system: int, name: str | None) -> None:
        self._systems.add(system)
        if name is None:
            log.info("MAVLink system %d is no UAV's system_id, and is ignored", system)
        taken = self._systems | {uav.node.system_id for uav in self._mesh.uavs.values()}
        if self._writer.srcSystem in taken:
            free = next((n for n in range(254, 0, -1) if n not in taken), self._writer.srcSystem)
            log.warning("MAVLink system %d is taken, so we are %d", self._writer.srcSystem, free)
            self._writer.srcSystem = free

    def _send(self, message: Any, peer: Any, in_version_1: bool = False) -> None:
        self._endpoint.send(message.pack(self._writer, force_mavlink1=in_version_1), peer)
        self._writer.seq = (self._writer.seq + 1) % 256

    def _keep_in_touch(self) -> None:
        now = monotonic()
        peers = dict.fromkeys(self._endpoint.greeted, False)
        for name, vehicle in list(self._vehicles.items()):
            self._warn(name, vehicle, now)
            if vehicle.is_heard(now):
                peers[vehicle.address] = vehicle.speaks_version_1
                for request in self._asking[name].requests(*self._target(name), now):
                    self._send(request, vehicle.address, vehicle.speaks_version_1)
        for peer, in_version_1 in peers.items():
            self._send(_HEARTBEAT, peer, in_version_1)

    def _warn(self, name: str, vehicle: Vehicle, now: float) -> None:
        """Report each doubt about a vehicle once, when it begins."""
        warnings = []
        reserve = self._driver.settings.reserve_percent
        if ambiguity := vehicle.identity.ambiguity(now):
            text = f"{name}: {ambiguity}"
            warnings.append(Notice("ambiguous", text, {"uav": name}, logging.WARNING))
        for number, pack in vehicle.packs.ignored().items():
            if reserve and (pack.fault or (pack.percent is not None and pack.percent < reserve)):
                text = (
                    f"{name}: battery {number} is low, and is taken for a payload's; "
                    "if the UAV flies on it, name it in UAV_FLIGHT_BATTERIES"
                )
                warnings.append(Notice("policy", text, {"uav": name}, logging.WARNING))
        for notice in warnings:
            if notice not in self._warnings.get(name, ()):
                self._driver.journal.add(notice)
        self._warnings[name] = warnings

    def _target(self, uav: str) -> tuple[int, int]:
        return self._mesh.uavs[uav].node.system_id or 0, self._vehicles[uav].identity.autopilot

    def _on_notice(self, notice: Notice) -> None:
        if notice.kind == "released":
            self._homecoming.order(notice.data["uav"], monotonic())

    def _give_orders(self) -> None:
        now = monotonic()
        self._homecoming.tick(now, self._is_released, self._standing)
        for uav, told_at in list(self._pilots_told_at.items()):
            if not self._is_released(uav):
                del self._pilots_told_at[uav]
            elif now - told_at >= REMINDER_S and self._vehicles[uav].is_waiting_for_pilot(now):
                self._pilots_told_at[uav] = now
                self._tell_pilot(uav)

    def _is_released(self, uav: str) -> bool:
        return self._mesh.uavs[uav].state == "released"

    def _standing(self, uav: str) -> Standing:
        return self._vehicles[uav].standing(monotonic()) if uav in self._vehicles else Standing()

    def _tell_pilot(self, uav: str) -> None:
        """Most ground stations show only their vehicle's messages, so one copy bears its id."""
        vehicle = self._vehicles[uav]
        text = f"{uav[:20]} is released and free to go".encode("ascii", "replace")
        message = mav.MAVLink_statustext_message(mav.MAV_SEVERITY_WARNING, text)
        self._send(message, vehicle.address, vehicle.speaks_version_1)
        as_vehicle = mav.MAVLink(None, self._target(uav)[0], COMPONENT_ID)
        self._endpoint.send(message.pack(as_vehicle, vehicle.speaks_version_1), vehicle.address)

    def _send_return(self, uav: str, confirmation: int) -> None:
        command = mav.MAVLink_command_long_message(
            *self._target(uav), mav.MAV_CMD_NAV_RETURN_TO_LAUNCH, confirmation, *[0] * 7
        )
        self._send(command, self._vehicles[uav].address, self._vehicles[uav].speaks_version_1)

    def _report(self, uav: str, verdict: str) -> None:
        outcome, _, reason = verdict.partition(": ")
        level = logging.INFO if outcome in ("accepted", "withdrawn") else logging.WARNING
        data = {"uav": uav, "outcome": outcome, "reason": reason or None}
        self._driver.journal.add(
            Notice("return_to_launch", f"{uav}: return to launch {verdict}", data, level)
        )
        if level == logging.WARNING and uav in self._vehicles:
            self._pilots_told_at[uav] = -math.inf  # that text may need the mesh for a while yet
        else:
            end_farewell = partial(self._driver.core.parts.departures.end_farewell, uav)
            eventlet.spawn_n(self._driver.call, end_farewell)
