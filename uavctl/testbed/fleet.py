"""Simulated autopilots for the long mission, which speak real MAVLink in wall-clock time."""

import random
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from pymavlink.dialects.v20 import common as mav

PERIOD_S = 0.1
SPREAD = 0.1  # by which a flight's endurance may differ from the stated one
# ArduPilot's modes
GUIDED = 4
RETURNING = 6


@dataclass
class _Flight:
    empty_at: float  # when it is down to its reserve
    endurance_s: float
    trip_s: float
    lands_at: float | None = None


class Fleet:
    """A context manager. Each flight starts on a full battery, whose endurance only it knows."""

    def __init__(self, port: int, endurance_s: float, reserve_percent: float) -> None:
        self._address = ("127.0.0.1", port)
        self._endurance_s = endurance_s
        self._reserve = reserve_percent
        self._random = random.Random(1)
        self._writers: dict[str, mav.MAVLink] = {}
        self._flights: dict[str, _Flight] = {}
        self.sent_home: list[str] = []
        self.lowest_percent = 100.0
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._fly, daemon=True)

    def __enter__(self) -> "Fleet":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def add(self, name: str, system_id: int) -> None:
        """Add an airframe, which stays on the ground."""
        self._writers[name] = mav.MAVLink(None, system_id, mav.MAV_COMP_ID_AUTOPILOT1)

    def launch(self, name: str, trip_s: float, flown_s: float = 0.0) -> None:
        """Begin a flight on a full battery, of which `flown_s` have passed already."""
        endurance_s = self._endurance_s * self._random.uniform(1 - SPREAD, 1 + SPREAD)
        self._flights[name] = _Flight(time.monotonic() + endurance_s - flown_s, endurance_s, trip_s)

    def _fly(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
            radio.connect(self._address)
            radio.setblocking(False)
            reader = mav.MAVLink(None)
            while not self._done.wait(PERIOD_S):
                with suppress(OSError):
                    while True:
                        for message in reader.parse_buffer(radio.recv(2048)) or ():
                            if getattr(message, "command", 0) == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                                self._go_home(radio, message)
                for name, flight in list(self._flights.items()):
                    self._report(radio, name, flight)

    def _send(self, radio: socket.socket, name: str, message: mav.MAVLink_message) -> None:
        writer = self._writers[name]
        with suppress(OSError):
            radio.send(message.pack(writer))
        writer.seq = (writer.seq + 1) % 256

    def _report(self, radio: socket.socket, name: str, flight: _Flight) -> None:
        now = min(time.monotonic(), flight.lands_at or time.monotonic())
        percent = (
            self._reserve + (100 - self._reserve) * (flight.empty_at - now) / flight.endurance_s
        )
        self.lowest_percent = min(self.lowest_percent, percent := max(percent, 0.0))
        if flight.lands_at and now >= flight.lands_at:
            self._report_once_more(radio, name, flight)
            return
        mode = RETURNING if flight.lands_at else GUIDED
        self._send(
            radio, name, _heartbeat(mav.MAV_MODE_FLAG_SAFETY_ARMED, mode, mav.MAV_STATE_ACTIVE)
        )
        self._send(radio, name, _battery(percent))

    def _report_once_more(self, radio: socket.socket, name: str, flight: _Flight) -> None:
        """Report a landed airframe, before it is switched off to get a new battery."""
        if self._flights.get(name) is flight:
            del self._flights[name]
            self._send(radio, name, _heartbeat(0, GUIDED, mav.MAV_STATE_STANDBY))

    def _go_home(self, radio: socket.socket, command: mav.MAVLink_command_long_message) -> None:
        for name, flight in list(self._flights.items()):
            if self._writers[name].srcSystem == command.target_system:
                ack = mav.MAVLink_command_ack_message(command.command, mav.MAV_RESULT_ACCEPTED)
                self._send(radio, name, ack)
                if flight.lands_at is None:
                    flight.lands_at = time.monotonic() + flight.trip_s
                    self.sent_home.append(name)


def _heartbeat(base_mode: int, mode: int, status: int) -> mav.MAVLink_message:
    kind = mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_ARDUPILOTMEGA
    return mav.MAVLink_heartbeat_message(*kind, base_mode, mode, status, 3)


def _battery(percent: float) -> mav.MAVLink_message:
    voltages = [int(13200 + 36 * percent), *[65535] * 9]
    function = mav.MAV_BATTERY_FUNCTION_ALL
    return mav.MAVLink_battery_status_message(
        0, function, 0, 32767, voltages, -1, -1, -1, int(percent)
    )
