"""How much of the time each radio sends, by its port's counters.

Two radios that cannot hear each other collide at a third. That destroys broadcasts above all, for
they are not repeated. Such loss says nothing about the link, and leaving the link would not help.
"""

import math
from functools import partial
from typing import NamedTuple

from ryu_apps.core.loop import first
from ryu_apps.core.model import Hop, Interface, State
from ryu_apps.core.model.messages import PortCount, PortsReply, ReadPorts
from ryu_apps.core.switches.channels import Channels
from topologies import wifi

HALF_LIFE_S = 15.0  # longer than that of the loss which it explains
FRESH_S = 1.0
CROWDED_SHARE = 0.06  # of one radio's time, for long frames: about 0.4 Mbit/s
FULL_SHARE = 0.2  # the same: about 1.4 Mbit/s
SHORT_OCTETS = 200  # nearly all our own frames are shorter


class _Reading(NamedTuple):
    at: float
    counters: PortCount
    share: float = 0.0  # the highest of late
    long_share: float = 0.0  # of the latest interval, and only for what makes frames long


class Airtime:
    """The latest readings of all radios. No switch knows their rates, so the slowest is assumed."""

    def __init__(self, state: State, channels: Channels) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._readings: dict[Interface, _Reading] = {}

    @property
    def crowding(self) -> float:
        """Return how near the busiest radio is to crowding the air, from 0 to 1."""
        return min(self._long_share() / CROWDED_SHARE, 1.0)

    @property
    def is_crowded(self) -> bool:
        """Say whether some radio carries so much that our own frames would cost it packets."""
        return self._long_share() >= CROWDED_SHARE

    @property
    def is_full(self) -> bool:
        """Say whether some radio carries so much that the beacons around it tell nothing."""
        return self._long_share() >= FULL_SHARE

    def _long_share(self) -> float:
        shares = [
            reading.long_share
            for (uav, _), reading in self._readings.items()
            if self._mesh.neighbours[uav]
        ]
        return max(shares, default=0.0)

    def collisions(self, hop: Hop) -> float:
        """Return the share of a link's broadcasts that collisions may destroy."""
        there = sum(map(self._share, self._hidden_from(hop)))
        back = sum(map(self._share, self._hidden_from(self._mesh.reverse(hop))))
        return min(max(there, back), 1.0)

    def _hidden_from(self, hop: Hop) -> list[Interface]:
        """Return the radios that a hop's receiver hears, and its sender does not."""
        mesh = self._mesh
        sensed = {hop.uav, *mesh.neighbours[hop.uav]}
        heard = mesh.hops_at(mesh.reverse(hop).iface)
        return [mesh.reverse(one).iface for one in heard if one.to not in sensed]

    def _share(self, iface: Interface) -> float:
        reading = self._readings.get(iface)
        return reading.share if reading else 0.0

    async def refresh_around(self, hop: Hop) -> None:
        """Read the radios that may collide with a link. One that is slow to answer is left out."""
        loop = self._state.loop
        hidden = self._hidden_from(hop) + self._hidden_from(self._mesh.reverse(hop))
        reads = [loop.spawn(self.read(iface)) for iface in hidden]
        too_late = loop.sleep(FRESH_S)
        for read in reads:
            await first(read, too_late)

    async def read(self, iface: Interface) -> None:
        """Read a radio's counters, unless that has just been done."""
        uav, port = iface
        if self._is_fresh(iface) or not self._channels.is_responsive(uav):
            return
        if self._mesh.has_left(uav):
            return
        ask = partial(ReadPorts, port=port)
        replies: list[PortsReply] | None = await self._channels.ask(uav, ask)
        if replies and port in replies[0].counts and not self._is_fresh(iface):
            self._note(iface, replies[0].counts[port])

    def _is_fresh(self, iface: Interface) -> bool:
        reading = self._readings.get(iface)
        return reading is not None and self._state.now < reading.at + FRESH_S

    def _note(self, iface: Interface, count: PortCount) -> None:
        now = self._state.now
        earlier = self._readings.get(iface)
        if earlier is None or count.sent < earlier.counters.sent:
            self._readings[iface] = _Reading(now, count)
            return
        seconds = now - earlier.at
        frames = count.sent - earlier.counters.sent
        octets = count.sent_octets - earlier.counters.sent_octets
        share = (frames * _airtime_s(0) + _sending_s(octets)) / seconds
        remembered = earlier.share * math.pow(0.5, seconds / HALF_LIFE_S)
        # What the ground station receives shows a new stream soonest, for it is read most often.
        heard_frames = count.received - earlier.counters.received
        heard_octets = count.received_octets - earlier.counters.received_octets
        long_share = max(_long_s(frames, octets), _long_s(heard_frames, heard_octets)) / seconds
        self._readings[iface] = _Reading(now, count, max(share, remembered), long_share)


def _airtime_s(octets: int) -> float:
    return wifi.airtime_s(octets, wifi.BASIC_MBIT_S, is_unicast=True)


def _sending_s(octets: int) -> float:
    return _airtime_s(octets) - _airtime_s(0)


def _long_s(frames: int, octets: int) -> float:
    """Return the airtime by which these frames exceed short ones."""
    return _sending_s(max(octets - frames * SHORT_OCTETS, 0))
