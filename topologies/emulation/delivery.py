"""What became of the test packets."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

MOST_LATE_PERCENT = 1.0  # of a simulator's steps; a run with more means nothing


@dataclass(frozen=True)
class PacketTimes:
    """What became of the packets that were sent in one period, and arrived."""

    packets: int
    delay_ms: float  # the mean, one way
    most_delay_ms: float
    jitter_ms: float  # the mean difference between the delays of a flow's successive packets
    reordered: int  # that arrived after a later packet of their flow


@dataclass(frozen=True)
class Delivery:
    """Counts of test packets. A multicast packet counts once for each viewer."""

    sent: int
    lost: int  # but for those that the links dropped themselves
    duplicated: int
    dropped_by_links: int
    longest_loss: int = 0  # the most packets of one flow that were missing in a row, for any cause
    simulator_late_percent: float | None = None  # of the steps of ns-3, that came 10 ms late
    # Before the first retirement, from each one's request to its end, and at all later times.
    before: PacketTimes | None = None
    during: PacketTimes | None = None
    after: PacketTimes | None = None


class Arrival(NamedTuple):
    """The first copy of a packet. Its times are Unix times."""

    sent_at: float
    delay_s: float
    is_reordered: bool


Span = tuple[float, float]
PERIODS = "before", "during", "after"


@dataclass
class _Sums:
    packets: int = 0
    delay_s: float = 0.0
    most_delay_s: float = 0.0
    successions: int = 0
    jitter_s: float = 0.0
    reordered: int = 0

    def add(self, arrival: Arrival, previous: Arrival | None) -> None:
        self.packets += 1
        self.delay_s += arrival.delay_s
        self.most_delay_s = max(self.most_delay_s, arrival.delay_s)
        self.reordered += arrival.is_reordered
        if previous:
            self.successions += 1
            self.jitter_s += abs(arrival.delay_s - previous.delay_s)

    def times(self) -> PacketTimes:
        return PacketTimes(
            self.packets,
            1000 * self.delay_s / self.packets,
            1000 * self.most_delay_s,
            1000 * self.jitter_s / max(self.successions, 1),
            self.reordered,
        )


def times_by_period(
    flows: Iterable[Iterable[Arrival]], retirements: Sequence[Span]
) -> dict[str, PacketTimes]:
    """Sum up the periods that have a packet. Each flow's arrivals are in the order of sending."""
    sums: defaultdict[str, _Sums] = defaultdict(_Sums)
    for arrivals in flows:
        previous = None
        for arrival in arrivals:
            sums[_period_of(arrival.sent_at, retirements)].add(arrival, previous)
            previous = arrival
    return {period: one.times() for period, one in sums.items()}


def _period_of(time: float, retirements: Sequence[Span]) -> str:
    if not retirements or time < retirements[0][0]:
        return "before"
    return "during" if any(start <= time <= end for start, end in retirements) else "after"


def sum_up(
    arrivals: Mapping[int, bytes],
    viewers: Mapping[int, Sequence[int]],
    dropped: Iterable[tuple[int, int]],
) -> Delivery:
    """Sum up the results of `Traffic`. The links have `dropped` these packets of these flows."""
    by_links = sum(not arrivals[one][n] for flow, n in dropped for one in viewers.get(flow, ()))
    counts = b"".join(arrivals.values())
    missing = counts.count(0)
    gaps = (len(gap) for one in arrivals.values() for gap in re.findall(b"\0+", one))
    duplicated = sum(counts) - len(counts) + missing
    return Delivery(len(counts), missing - by_links, duplicated, by_links, max(gaps, default=0))
