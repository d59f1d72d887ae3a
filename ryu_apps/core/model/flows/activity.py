"""Whether a flow is in use, and how much it sends."""

from collections.abc import Iterable
from dataclasses import field
from typing import NamedTuple

from ryu_apps.core.model.messages import TableEntry
from ryu_apps.core.ownership import OwnedDict, owned

RATE_HALF_LIFE_S = 4.0


class RuleCounter(NamedTuple):
    """What the reads of one rule's counters have shown."""

    packets: int
    since: float  # the first read that gave this count
    read_at: float
    octets: int = 0
    recent_octets: float = 0.0  # these two fade together
    recent_s: float = 0.0


@owned
class Activity:
    """The signs of one flow's packets."""

    active_at: float = 0.0
    broken_at: float = 0.0
    declared_mbit_s: float = 0.0
    counters: OwnedDict[str, RuleCounter] = field(default_factory=dict)  # by UAV
    expired: bool = False

    def saw_packet(self, now: float) -> None:
        """Note that the flow is in use."""
        self.active_at = now
        self.expired = False

    def saw_counter(self, uav: str, entry: TableEntry, asked_at: float, now: float) -> None:
        """Note what a table read gave as a rule's counters."""
        old = self.counters.get(uav)
        counter = RuleCounter(entry.packets, now, asked_at, entry.octets)
        if old and old.packets == entry.packets:
            counter = counter._replace(since=old.since)
        else:
            self.active_at = now
        if old and entry.octets >= old.octets:
            fading = 0.5 ** ((asked_at - old.read_at) / RATE_HALF_LIFE_S)
            counter = counter._replace(
                recent_octets=old.recent_octets * fading + entry.octets - old.octets,
                recent_s=old.recent_s * fading + asked_at - old.read_at,
            )
        self.counters[uav] = counter

    def set_expired(self, expired: bool) -> None:
        """Note whether the flow has been idle for so long that its rules should go."""
        self.expired = expired

    def rate_mbit_s(self, uavs: Iterable[str]) -> float:
        """Return the rate as declared, or as counted on one of these UAVs if that is more."""
        rate = self.declared_mbit_s
        for uav in uavs:
            counter = self.counters.get(uav)
            if counter and counter.recent_s:
                rate = max(rate, counter.recent_octets * 8e-6 / counter.recent_s)
        return rate
