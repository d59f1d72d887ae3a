"""Smoothed figures of one link, and how sure we are of them."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

HALF_LIFE_S = 10.0
FAILURES_HALF_LIFE_S = 60.0
SIGMAS = 2.5


class Range(NamedTuple):
    least: float
    likely: float
    most: float


@dataclass(slots=True)
class Ratio:
    """Two sums, in which what is old counts for less."""

    part: float = 0.0
    whole: float = 0.0
    at: float = 0.0

    def add(self, part: float, whole: float, now: float, half_life_s: float = HALF_LIFE_S) -> None:
        fading = 0.5 ** ((now - self.at) / half_life_s)
        self.part, self.whole, self.at = self.part * fading + part, self.whole * fading + whole, now

    @property
    def value(self) -> float:
        return max(self.part / self.whole, 0.0) if self.whole > 0 else 0.0

    def as_share(self) -> Range:
        """With Wilson's interval, which is wide while there are few samples."""
        share, n, z2 = min(self.value, 1.0), max(self.whole, 0.0), SIGMAS**2
        middle = (share * n + z2 / 2) / (n + z2)
        half = SIGMAS * math.sqrt(share * (1 - share) * n + z2 / 4) / (n + z2)
        return Range(max(middle - half, 0.0), share, min(middle + half, 1.0))


@dataclass(slots=True)
class Direction:
    """From the counters of a cable's two ends, or from those of the flows on a radio link."""

    loss: Ratio = field(default_factory=Ratio)
    octets: Ratio = field(default_factory=Ratio)  # and seconds

    @property
    def load_mbit_s(self) -> float:
        return self.octets.value * 8e-6


@dataclass(slots=True)
class LinkEstimate:
    probes: Ratio = field(default_factory=Ratio)  # lost, of crossings tried
    delay_s: Ratio = field(default_factory=Ratio)
    latest: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    directions: dict[str, Direction] = field(default_factory=dict)  # by the sending UAV

    @property
    def latest_delay_s(self) -> float:
        return self.latest[-1] if self.latest else 0.0

    @property
    def has_lost(self) -> bool:
        return self.probes.part > 0 or any(one.loss.part > 0 for one in self.directions.values())

    def add_delay(self, delay_s: float, now: float) -> None:
        """The least of three in a row, for a busy controller only ever adds to a delay."""
        self.latest.append(max(delay_s, 0.0))
        if len(self.latest) == self.latest.maxlen:
            self.delay_s.add(min(self.latest), 1, now)

    def loss(self) -> Range:
        """Counters miss what is dropped before it is counted, so the worse figure stands."""
        least, likely, most = self.probes.as_share()
        for direction in self.directions.values():
            counted = direction.loss.as_share()
            least = max(least, counted.least)
            likely = max(likely, counted.likely if counted.least else 0.0)
        return Range(least, likely, max(most, likely))
