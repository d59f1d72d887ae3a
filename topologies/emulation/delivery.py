"""This sums up what became of the test packets."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

MOST_LATE_PERCENT = 1.0  # of a simulator's steps; a run with more means nothing


@dataclass(frozen=True)
class Delivery:
    """These are counts of test packets. A multicast packet counts once for each viewer."""

    sent: int
    lost: int  # but for those that the links dropped themselves
    duplicated: int
    dropped_by_links: int
    longest_loss: int = 0  # the most packets of one flow that were missing in a row, for any cause
    simulator_late_percent: float | None = None  # of the steps of ns-3, that came 10 ms late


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
