"""The smoothed figures of one link, with how sure we are of them."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

HALF_LIFE_S = 10.0
RECENT_HALF_LIFE_S = 1.0
SIGMAS = 2.5
LEAST_LOST = 2  # by the counters, to which a packet that is under way looks lost too


class Range(NamedTuple):
    """An estimate with its confidence interval."""

    least: float
    likely: float
    most: float

    def less(self, share: float) -> "Range":
        """Return the range of a loss, less a share that has another cause."""
        return Range(*(max(bound - share, 0.0) for bound in self))


@dataclass(slots=True)
class Ratio:
    """The ratio of two sums, in which what is old counts for less."""

    part: float = 0.0
    whole: float = 0.0
    at: float = 0.0

    def add(self, part: float, whole: float, now: float, half_life_s: float = HALF_LIFE_S) -> None:
        """Add one sample to both sums."""
        fading = 0.5 ** ((now - self.at) / half_life_s)
        self.part = self.part * fading + part
        self.whole = self.whole * fading + whole
        self.at = now

    @property
    def value(self) -> float:
        """Return the ratio, or 0 if there is no sample."""
        return max(self.part / self.whole, 0.0) if self.whole > 0 else 0.0

    def as_share(self) -> Range:
        """Return the ratio with Wilson's interval, which is wide while there are few samples."""
        share = min(self.value, 1.0)
        samples = max(self.whole, 0.0)
        z_squared = SIGMAS**2
        middle = (share * samples + z_squared / 2) / (samples + z_squared)
        spread = math.sqrt(share * (1 - share) * samples + z_squared / 4)
        half = SIGMAS * spread / (samples + z_squared)
        return Range(max(middle - half, 0.0), share, min(middle + half, 1.0))


@dataclass(slots=True)
class Direction:
    """What the counters say of one direction of a link."""

    loss: Ratio = field(default_factory=Ratio)
    octets: Ratio = field(default_factory=Ratio)  # and seconds

    @property
    def load_mbit_s(self) -> float:
        """Return the direction's recent load."""
        return self.octets.value * 8e-6


@dataclass(slots=True)
class LinkEstimate:
    """All that has been measured of one link."""

    probes: Ratio = field(default_factory=Ratio)  # lost, of probes and beacons sent
    recent_beacons: Ratio = field(default_factory=Ratio)  # the same for beacons, and short-lived
    delay_s: Ratio = field(default_factory=Ratio)
    latest: deque[float] = field(default_factory=lambda: deque(maxlen=3))
    directions: dict[str, Direction] = field(default_factory=dict)  # by the sending UAV

    @property
    def latest_delay_s(self) -> float:
        """Return the delay of the latest probe."""
        return self.latest[-1] if self.latest else 0.0

    def add_delay(self, delay_s: float, now: float) -> None:
        """Add a delay. The least of three counts, for a busy controller only adds to it."""
        self.latest.append(max(delay_s, 0.0))
        if len(self.latest) == self.latest.maxlen:
            self.delay_s.add(min(self.latest), 1, now)

    def loss(self) -> Range:
        """Return the loss by probes or by counters, whichever is worse."""
        least, likely, most = self.probes.as_share()
        for direction in self.directions.values():
            if direction.loss.part >= LEAST_LOST:
                counted = direction.loss.as_share()
                least = max(least, counted.least)
                likely = max(likely, counted.likely)
        return Range(least, likely, max(most, likely))
