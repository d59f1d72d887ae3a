"""The controller's MAVLink endpoint, on UDP."""

import logging
import socket
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import eventlet
from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.state.outbox import Notice
from ryu_apps.mavlink.homecoming import Homecoming
from ryu_apps.mavlink.readings import Vehicle
from ryu_apps.runtime.driver import Driver
from topologies.addresses import host_and_port
from topologies.fields import InputError

SYSTEM_ID, COMPONENT_ID = 254, mav.MAV_COMP_ID_MISSIONPLANNER  # 255 is the pilot's ground station
log = logging.getLogger("handover")


class Station:
    def __init__(self, driver: Driver, address: str) -> None:
        self._driver, self._mesh = driver, driver.core.world.mesh
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(host_and_port(address))
        except (OSError, InputError) as error:
            raise InputError(f"UAV_MAVLINK: cannot listen on {address}: {error}") from None
        self._writer = mav.MAVLink(None, SYSTEM_ID, COMPONENT_ID)
        self._vehicles: dict[str, Vehicle] = {}
        self._heard_from: dict[str, tuple[Any, bool]] = {}  # the address, and whether MAVLink 1
        self._strangers: set[int] = set()
        self._homecoming = Homecoming(self._send_return, self._report)

    def start(self) -> None:
        eventlet.spawn_n(self._listen)
        if self._driver.settings.return_to_launch:
            self._driver.journal.listeners.append(self._on_notice)
            eventlet.spawn_n(self._keep_ordering)

    def _listen(self) -> None:
        readers: dict[Any, Any] = {}  # by sender: a serial bridge may split a message anywhere
        while True:
            with suppress(OSError):
                data, sender = self._socket.recvfrom(65535)
                if len(readers) > 1000:
                    readers.clear()
                if sender not in readers:
                    readers[sender] = mav.MAVLink(None)
                    readers[sender].robust_parsing = True
                for message in readers[sender].parse_buffer(data) or ():
                    if message.get_msgId() >= 0:
                        self._on_message(message, sender)
            eventlet.sleep(0)

    def _on_message(self, message: Any, sender: Any) -> None:
        system, now = message.get_srcSystem(), monotonic()
        name = next((u.id for u in self._mesh.uavs.values() if u.node.system_id == system), None)
        if name is None:
            if system not in self._strangers:
                self._strangers.add(system)
                log.info("MAVLink system %d is no UAV's system_id, and is ignored", system)
            return
        vehicle = self._vehicles.setdefault(name, Vehicle())
        reading = vehicle.read(name, message, now)
        if message.get_srcComponent() == vehicle.autopilot:
            self._heard_from[name] = sender, message.get_msgbuf()[0] == mav.PROTOCOL_MARKER_V1
            is_ack = message.get_type() == "COMMAND_ACK" and message.target_system in (0, SYSTEM_ID)
            if is_ack and message.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                self._homecoming.on_ack(name, message.result, now)
        if reading:
            self._driver.call(partial(self._driver.core.telemetry.report, [reading]))

    def _on_notice(self, notice: Notice) -> None:
        if notice.kind == "released":
            self._homecoming.order(notice.data["uav"], monotonic())

    def _keep_ordering(self) -> None:
        while True:
            self._homecoming.tick(monotonic(), lambda uav: self._mesh.uavs[uav].state == "released")
            eventlet.sleep(0.02)

    def _send_return(self, uav: str, confirmation: int) -> None:
        if uav not in self._heard_from:
            return
        address, old_protocol = self._heard_from[uav]
        command = self._writer.command_long_encode(
            self._mesh.uavs[uav].node.system_id or 0,
            self._vehicles[uav].autopilot,
            mav.MAV_CMD_NAV_RETURN_TO_LAUNCH,
            confirmation,
            *[0] * 7,
        )
        with suppress(OSError):  # as good as lost on the air, and retried like that
            self._socket.sendto(command.pack(self._writer, force_mavlink1=old_protocol), address)
        self._writer.seq = (self._writer.seq + 1) % 256

    def _report(self, uav: str, outcome: str) -> None:
        self._driver.call(partial(self._driver.core.dismiss, uav))
        level = logging.INFO if outcome in ("accepted", "withdrawn") else logging.WARNING
        text = f"{uav}: return to launch {outcome}"
        self._driver.journal.add(
            Notice("return_to_launch", text, {"uav": uav, "outcome": outcome}, level)
        )
