"""Autopilots for the long mission: batteries that drain at hover power, spoken as real MAVLink."""

import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

from pymavlink.dialects.v20 import common as mav

PERIOD_S = 0.1
WH_AT_100_W = 40.0  # a battery grows with the mass, and so with the power to the two thirds


@dataclass
class _Airframe:
    system_id: int
    power_w: float
    charge: float  # 0 to 1
    flying: bool = True

    @property
    def capacity_j(self) -> float:
        return 3600 * WH_AT_100_W * float((self.power_w / 100) ** (2 / 3))


class Fleet:
    """A context manager. `speed` is how many seconds of flight pass in one."""

    def __init__(self, port: int, speed: float) -> None:
        self._address, self._speed = ("127.0.0.1", port), speed
        self.airframes: dict[str, _Airframe] = {}
        self.sent_home: list[str] = []
        self.lowest_charge = 1.0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._fly, daemon=True)

    def __enter__(self) -> "Fleet":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def add(self, name: str, system_id: int, power_w: float, charge: float) -> None:
        self.airframes[name] = _Airframe(system_id, power_w, charge)

    def launch(self, name: str, like: str) -> int:
        """Take off with a full battery. Returns the system id."""
        if name not in self.airframes:
            taken = {airframe.system_id for airframe in self.airframes.values()}
            system_id = next(number for number in count(1) if number not in taken)
            self.add(name, system_id, self.airframes[like].power_w, 1.0)
        airframe = self.airframes[name]
        airframe.charge, airframe.flying = 1.0, True
        return airframe.system_id

    def _fly(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
            radio.bind(("127.0.0.1", 0))
            radio.setblocking(False)
            reader, last = mav.MAVLink(None), time.monotonic()
            while not self._done.wait(PERIOD_S):
                flown_s, last = (time.monotonic() - last) * self._speed, time.monotonic()
                with suppress(OSError):
                    while True:
                        for command in reader.parse_buffer(radio.recv(2048)) or ():
                            self._obey(radio, command)
                for airframe in list(self.airframes.values()):
                    if airframe.flying:
                        self._report(radio, airframe, flown_s)

    def _send(
        self, radio: socket.socket, airframe: _Airframe, message: mav.MAVLink_message
    ) -> None:
        writer = mav.MAVLink(None, airframe.system_id, mav.MAV_COMP_ID_AUTOPILOT1)
        radio.sendto(message.pack(writer), self._address)

    def _report(self, radio: socket.socket, airframe: _Airframe, flown_s: float) -> None:
        airframe.charge = max(airframe.charge - airframe.power_w * flown_s / airframe.capacity_j, 0)
        self.lowest_charge = min(self.lowest_charge, airframe.charge)
        heartbeat = mav.MAVLink_heartbeat_message(
            mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_GENERIC, 0, 0, mav.MAV_STATE_ACTIVE, 3
        )
        voltages = [int(13200 + 3600 * airframe.charge), *[65535] * 9]
        battery = mav.MAVLink_battery_status_message(
            0,
            mav.MAV_BATTERY_FUNCTION_ALL,
            0,
            32767,
            voltages,
            -1,
            -1,
            -1,
            int(100 * airframe.charge),
        )
        self._send(radio, airframe, heartbeat)
        self._send(radio, airframe, battery)

    def _obey(self, radio: socket.socket, command: mav.MAVLink_command_long_message) -> None:
        for name, airframe in list(self.airframes.items()):
            if airframe.system_id == command.target_system:
                ack = mav.MAVLink_command_ack_message(command.command, mav.MAV_RESULT_ACCEPTED)
                self._send(radio, airframe, ack)
                if airframe.flying:
                    airframe.flying = False
                    self.sent_home.append(name)
