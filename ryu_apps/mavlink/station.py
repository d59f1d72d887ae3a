"""The controller's MAVLink station. It listens, asks, and sends home; it never arms or launches."""

import logging
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Any

import eventlet
from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.model.outbox import Notice
from ryu_apps.mavlink.asking import Asking
from ryu_apps.mavlink.endpoint import Endpoint
from ryu_apps.mavlink.flight_state import RETURNING
from ryu_apps.mavlink.homecoming import Homecoming, Standing
from ryu_apps.mavlink.readings import Vehicle
from ryu_apps.runtime.driver import Driver

COMPONENT_ID = mav.MAV_COMP_ID_MISSIONPLANNER
HEARTBEAT_S, ORDERS_S = 1.0, 0.02
# PX4 takes any heartbeat of the type GCS for its link to the ground, and ArduPilot any from the
# ground station's system id. Ours is neither, so it does not mask that link's loss or feign it.
_HEARTBEAT = mav.MAVLink_heartbeat_message(
    mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
)
log = logging.getLogger("handover")


class Station:
    def __init__(self, driver: Driver, address: str) -> None:
        self._driver, self._mesh = driver, driver.core.state.mesh
        self._endpoint = Endpoint(address, self._on_data)
        self._writer = mav.MAVLink(None, driver.settings.mavlink_system_id, COMPONENT_ID)
        self._readers: dict[
            Any, Any
        ] = {}  # by sender: a serial bridge may split a message anywhere
        self._vehicles: dict[str, Vehicle] = {}
        self._asking: dict[str, Asking] = {}
        self._systems: set[int] = set()
        self._ambiguous: set[str] = set()
        self._homecoming = Homecoming(self._send_return, self._report)

    def start(self) -> None:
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
        system, now = message.get_srcSystem(), monotonic()
        is_beat = message.get_type() == "HEARTBEAT" and message.type != _HEARTBEAT.type
        if system == self._writer.srcSystem and not is_beat:
            return  # our own, which a router has sent back
        name = next((u.id for u in self._mesh.uavs.values() if u.node.system_id == system), None)
        if system not in self._systems:
            self._meet(system, name)
        if name is None:
            return
        vehicle = self._vehicles.setdefault(name, Vehicle())
        reading = vehicle.read(name, message, now, sender)
        if message.get_srcComponent() == vehicle.identity.autopilot:
            needs_landed_state = self._driver.settings.return_to_launch
            self._asking.setdefault(name, Asking(now, needs_landed_state)).heard(
                message.get_msgId(), now
            )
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
        now, peers = monotonic(), dict.fromkeys(self._endpoint.greeted, False)
        for name, vehicle in list(self._vehicles.items()):
            self._warn_if_ambiguous(name, vehicle.identity.ambiguity(now))
            if vehicle.is_heard(now):
                peers[vehicle.address] = vehicle.speaks_version_1
                for request in self._asking[name].requests(*self._target(name), now):
                    self._send(request, vehicle.address, vehicle.speaks_version_1)
        for peer, in_version_1 in peers.items():
            self._send(_HEARTBEAT, peer, in_version_1)

    def _warn_if_ambiguous(self, name: str, ambiguity: str | None) -> None:
        if ambiguity and name not in self._ambiguous:
            notice = Notice("ambiguous", f"{name}: {ambiguity}", {"uav": name}, logging.WARNING)
            self._driver.journal.add(notice)
        (self._ambiguous.add if ambiguity else self._ambiguous.discard)(name)

    def _target(self, uav: str) -> tuple[int, int]:
        return self._mesh.uavs[uav].node.system_id or 0, self._vehicles[uav].identity.autopilot

    def _on_notice(self, notice: Notice) -> None:
        if notice.kind == "released":
            self._homecoming.order(notice.data["uav"], monotonic())

    def _give_orders(self) -> None:
        self._homecoming.tick(monotonic(), self._is_released, self._standing)

    def _is_released(self, uav: str) -> bool:
        return self._mesh.uavs[uav].state == "released"

    def _standing(self, uav: str) -> Standing:
        vehicle, now = self._vehicles.get(uav), monotonic()
        if vehicle is None or vehicle.state is None or not vehicle.is_heard(now):
            return Standing(is_heard=False)
        return Standing(True, vehicle.objection(now), vehicle.state.leaving == RETURNING)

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
        eventlet.spawn_n(
            self._driver.call, partial(self._driver.core.parts.departures.end_farewell, uav)
        )
