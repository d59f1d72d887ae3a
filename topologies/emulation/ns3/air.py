"""The radios' side of the simulator: it carries their frames there and back, and counts drops."""

import math
import os
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from topologies.emulation.air import Air, Radio
from topologies.emulation.carrier import Way
from topologies.emulation.delivery import MOST_LATE_PERCENT
from topologies.emulation.helper import serve
from topologies.emulation.machine import EmulationError, favour
from topologies.emulation.queues import class_of
from topologies.emulation.traffic import identify
from topologies.scenario import Conditions

# A margin of 0 is the weakest signal that ns-3's radios lock on to: -82 dBm, of the 16 they send.
LOSS_AT_THRESHOLD_DB = 98.0
NO_SIGNAL_DB = -1000.0
QUEUE_S = 0.6  # ns-3 gives a frame up once it has been queued for half a second
WARNING_PAUSE_S = 30.0
_TRAILER = struct.Struct("!Hc")  # simulator.cc explains the messages


class Ns3Air(Air):
    """Air whose frames cross the simulator."""

    def __init__(self) -> None:
        super().__init__()
        self._numbers: dict[str, int] = {}
        self._by_number: list[Radio] = []
        self._told_db: dict[Way, float] = {}
        self._test_packet_at = -math.inf
        self._warned_at = -math.inf
        self._steps = 0
        self._late_steps = 0

    def start(self, program: Path, rate_control: str) -> None:
        """Start the simulator. It ends when this process does."""
        self._socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        for end in (self._socket, theirs):
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 << 20)
        options = [f"--rate-control={rate_control}", f"--promiscuous={self.is_promiscuous:d}"]
        with theirs:
            self._simulator = subprocess.Popen([program, *options], stdin=theirs.fileno())
        favour(self._simulator.pid)
        with suppress(OSError):  # or a burst of the switches' work would make it late
            os.sched_setscheduler(self._simulator.pid, os.SCHED_FIFO, os.sched_param(1))
        self._socket.setblocking(False)
        with self.lock:
            self.listen(self._socket, self._on_message)

    def open(self, name: str, namespace: str, mac: bytes) -> None:
        """Put a UAV's radio on the air."""
        self._numbers[name] = len(self._numbers)
        self._set(name, b"A", mac)
        super().open(name, namespace, mac)
        self._by_number.append(self.radios[name])

    def set_margins(self, margins_db: dict[Way, float]) -> None:
        """Set how well each pair of radios hear each other."""
        super().set_margins(margins_db)
        self._tell_margins()

    def set_power(self, node: str, is_on: bool) -> None:
        """Switch a radio on or off. One that is off acknowledges nothing."""
        super().set_power(node, is_on)
        self._tell_margins()

    def set_conditions(self, way: Way, conditions: Conditions) -> None:
        """Add a loss for each try on top of the simulator's, and a queue in front of it."""
        super().set_conditions(way, conditions)
        self._set_link(way, b"E", conditions.loss_percent / 100)

    def holds_test_packets(self) -> bool:
        """Say whether a test packet may still be on its way."""
        return time.monotonic() < self._test_packet_at + QUEUE_S or super().holds_test_packets()

    def take_late_percent(self) -> float:
        """Return and reset the share of the simulator's steps that came late."""
        if self._simulator.poll() is not None:
            raise EmulationError("the ns-3 simulator has ended")
        with self.lock:
            percent = 100 * self._late_steps / max(self._steps, 1)
            self._steps = 0
            self._late_steps = 0
        return percent

    def _tell_margins(self) -> None:
        wanted = {
            (a, b): margin_db
            for a, hearers in self.margins_db.items()
            for b, margin_db in hearers.items()
            if a < b and self.off.isdisjoint((a, b))
        }
        for way in wanted.keys() | self._told_db.keys():
            margin_db = wanted.get(way, NO_SIGNAL_DB)
            if margin_db != self._told_db.get(way):
                self._set_link(way, b"L", LOSS_AT_THRESHOLD_DB - margin_db)
        self._told_db = wanted

    def _set_link(self, way: Way, kind: bytes, value: float) -> None:
        self._set(way[0], kind, f"{self._numbers[way[1]]} {value}".encode())

    def _set(self, name: str, kind: bytes, payload: bytes) -> None:
        """Send a setting. Unlike a frame, it waits for room."""
        while True:
            with suppress(BlockingIOError):
                self._socket.send(payload + _TRAILER.pack(self._numbers[name], kind))
                return
            time.sleep(0.001)

    def transmit(self, radio: Radio, frame: bytes, to: str, conditions: Conditions) -> None:
        """Hand a frame to the simulator, once the queue that its link's conditions add lets it."""
        if self.name_of(frame[6:12]) != radio.name:
            return  # an ad hoc radio sends only in its own name
        leaves_at = radio.queues[to].admit(frame, conditions, time.monotonic())
        if leaves_at is None:
            self.drop(frame)
            return
        kind = b"F"
        if identify(frame):
            kind = b"T"
            self._test_packet_at = max(self._test_packet_at, leaves_at)
        message = frame + _TRAILER.pack(self._numbers[radio.name], kind)
        order = "to the simulator", class_of(frame, conditions)
        self.send_at(leaves_at, (radio.name, radio.name), self._socket, message, (to, order))

    def _on_message(self, message: bytes) -> None:
        payload = message[: -_TRAILER.size]
        number, kind = _TRAILER.unpack_from(message, len(payload))
        if kind == b"S":
            self._on_report(*map(int, payload.split()))
            return
        radio = self._by_number[number]
        if kind == b"F":
            self._deliver(radio, payload)
        elif kind == b"O":
            hearers = self.margins_db.get(radio.name, {}).items()
            around = [radio.name, *(name for name, margin_db in hearers if margin_db >= 0)]
            self.count_overhead(around, float(payload))
        elif self.off.isdisjoint((radio.name, self.name_of(payload[:6]))):
            self.drop(payload)

    def _deliver(self, radio: Radio, frame: bytes) -> None:
        way = self.name_of(frame[6:12]), radio.name
        arrival = time.monotonic() + self.conditions_of(way).delay_ms / 1000
        self.send_at(arrival, way, radio.antenna, frame)

    def _on_report(self, steps: int, late_steps: int) -> None:
        self._steps += steps
        self._late_steps += late_steps
        is_behind = late_steps == steps and 100 * self._late_steps > MOST_LATE_PERCENT * self._steps
        if is_behind and time.monotonic() > self._warned_at + WARNING_PAUSE_S:
            self._warned_at = time.monotonic()
            print("ns-3 is falling behind the clock, for it lacks processor time", file=sys.stderr)


if __name__ == "__main__":
    serve(Ns3Air())
