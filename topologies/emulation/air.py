"""Emulated shared air, with the loss, rate and airtime of `topologies.wifi`.

Each frame takes its airtime from its sender and from all who hear it. Frames do not collide.
"""

import socket
import time
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial

from topologies import wifi
from topologies.emulation.carrier import Carrier, Way, packet_socket
from topologies.emulation.helper import serve
from topologies.emulation.queues import Queue, class_of
from topologies.emulation.sandbox import ANTENNA
from topologies.emulation.traffic import identify
from topologies.scenario import Conditions

_PERFECT = Conditions()


@dataclass(eq=False)
class Radio:
    """One UAV's radio."""

    name: str
    antenna: socket.socket
    queued: deque[float] = field(default_factory=deque)  # when each frame will have been sent
    busy_until: float = 0.0  # of the air where it is
    queues: defaultdict[str, Queue] = field(default_factory=lambda: defaultdict(Queue))


class Air(Carrier):
    def __init__(self) -> None:
        super().__init__()
        self.radios: dict[str, Radio] = {}
        self._by_mac: dict[bytes, str] = {}
        self.margins_db: dict[str, dict[str, float]] = {}
        self._conditions: dict[Way, Conditions] = {}
        self.is_promiscuous = False
        self._overhead_s: dict[str, float] = {}

    def set_promiscuous(self, is_on: bool) -> None:
        """Say whether radios also receive the frames that are addressed to others."""
        self.is_promiscuous = is_on

    def open(self, name: str, namespace: str, mac: bytes) -> None:
        """Put a UAV's radio on the air."""
        antenna = packet_socket(namespace, ANTENNA, reads=True, hears_own=False)
        with self.lock:
            radio = self.radios[name] = Radio(name, antenna)
            self._by_mac[mac] = name
            self.listen(antenna, partial(self._send, radio))

    def set_margins(self, margins_db: dict[Way, float]) -> None:
        """Set how well each pair of radios hear each other."""
        heard: dict[str, dict[str, float]] = {}
        for (a, b), margin_db in margins_db.items():
            heard.setdefault(a, {})[b] = heard.setdefault(b, {})[a] = margin_db
        self.margins_db = heard

    def set_conditions(self, way: Way, conditions: Conditions) -> None:
        """Add a loss for each try on top of the SNR's, and limit the rate."""
        self._conditions[way] = conditions

    def take_overhead_s(self) -> dict[str, float]:
        """Return and reset how long other than test packets kept each radio's air busy."""
        with self.lock:
            overhead_s = self._overhead_s
            self._overhead_s = {}
        return overhead_s

    def count_overhead(self, names: Iterable[str], airtime_s: float) -> None:
        """Note that a frame which is no test packet has kept the air of these radios busy."""
        for name in names:
            self._overhead_s[name] = self._overhead_s.get(name, 0.0) + airtime_s

    def name_of(self, mac: bytes) -> str:
        """Return the radio that has this address, or else an empty name."""
        return self._by_mac.get(mac, "")

    def conditions_of(self, way: Way) -> Conditions:
        """Return the conditions of one direction of a link."""
        return self._conditions.get(way, _PERFECT)

    def _gets_through(self, way: Way, margin_db: float, is_unicast: bool) -> bool:
        more = self.conditions_of(way).loss_percent / 100
        return self.random.random() >= 1 - (1 - wifi.loss(margin_db, is_unicast)) * (1 - more)

    def _send(self, radio: Radio, frame: bytes) -> None:
        to = self.name_of(frame[:6])
        conditions = self.conditions_of((radio.name, to))
        if radio.name not in self.off and conditions.passes(frame):
            self.transmit(radio, frame, to, conditions)

    def transmit(self, radio: Radio, frame: bytes, to: str, conditions: Conditions) -> None:
        """Send a frame to the radio with this name, or to all who hear it."""
        now = time.monotonic()
        name = radio.name
        hearers = self.margins_db.get(radio.name, {})
        is_unicast = not frame[0] & 1
        while radio.queued and radio.queued[0] <= now:
            radio.queued.popleft()
        # The air itself serves in order, so any other discipline is a queue in front of it.
        is_fifo = conditions.queueing == "fifo"
        leaves_at = now if is_fifo else radio.queues[to].admit(frame, conditions, now)
        if leaves_at is None or len(radio.queued) >= conditions.queue_packets:
            self.drop(frame)
            return
        mbit_s = wifi.BASIC_MBIT_S
        tries = wifi.TRIES if is_unicast else 1
        has_arrived = False
        if to in hearers and to not in self.off:
            mbit_s = min(wifi.rate_mbit_s(hearers[to]), (is_fifo and conditions.rate_mbit_s) or 54)
            for tries in range(1, wifi.TRIES + 1):  # noqa: B007
                if has_arrived := self._gets_through((name, to), hearers[to], True):
                    break
        if to and not has_arrived and to not in self.off:
            self.drop(frame)
        sent_at = self._occupy(
            radio, now, tries * wifi.airtime_s(len(frame), mbit_s, is_unicast), frame
        )
        for other, margin_db in hearers.items():
            overhears = other != to and (self.is_promiscuous or not is_unicast)
            if (other == to and has_arrived) or (
                overhears and self._gets_through((name, other), margin_db, False)
            ):
                delay_s = self.conditions_of((name, other)).delay_ms / 1000
                arrival = max(sent_at, leaves_at) + delay_s
                antenna = self.radios[other].antenna
                self.send_at(arrival, (name, other), antenna, frame, class_of(frame, conditions))

    def _occupy(self, radio: Radio, now: float, airtime_s: float, frame: bytes) -> float:
        around = [radio, *map(self.radios.__getitem__, self.margins_db.get(radio.name, ()))]
        end = max(now, radio.busy_until) + airtime_s
        radio.queued.append(end)
        for one in around:
            one.busy_until = end if one is radio else max(one.busy_until, now) + airtime_s
        if not identify(frame):
            self.count_overhead((one.name for one in around), airtime_s)
        return end


if __name__ == "__main__":
    serve(Air())
