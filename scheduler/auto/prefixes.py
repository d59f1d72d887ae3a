"""The subset recursion on only those prefixes that may beat the best order.

Where more than `width` of them remain, the most promising go on and the rest bound the optimum.
"""

import numpy as np

from scheduler.auto.beam import retrace
from scheduler.auto.relaxation import Relaxation
from scheduler.budget import Budget
from scheduler.instance import Bools, Floats, Instance, Ints

CHUNK = 512  # prefixes priced between looks at the clock
WORK_A_CHUNK = 50_000_000  # fewer of them, where that would take more multiplications


class PrefixSearch:
    """The search over the prefixes that respect the relaxation's decided pairs."""

    def __init__(self, instance: Instance, relaxation: Relaxation) -> None:
        self._instance = instance
        self._crosses = instance.crosses.astype(np.float64)
        self._before = relaxation.before.astype(np.float32)
        self._one, self._other = np.nonzero(np.triu(~(relaxation.before | relaxation.before.T), 1))
        pairs = len(self._one)
        groups = len(instance.time)
        group = relaxation.group
        first = relaxation.first
        second = relaxation.second
        column = np.full(relaxation.before.shape, -1)
        column[self._one, self._other] = np.arange(pairs)
        column[self._other, self._one] = pairs + np.arange(pairs)
        is_open = column[first, second] >= 0
        decided = relaxation.before[first, second]
        self._open = np.zeros((groups, 2 * pairs))
        self._open[group[is_open], column[first, second][is_open]] = relaxation.share[is_open]
        self._decided = np.bincount(group[decided], relaxation.share[decided], groups)

    def _price(self, gone: Bools, budget: Budget) -> tuple[Floats, Floats, Floats] | None:
        """For each prefix: its time, the time each UAV would add, and a bound on the rest."""
        # What has gone in all these prefixes adds nothing, and is most of a late layer.
        all_gone = np.asarray(gone.all(axis=0))
        groups = np.flatnonzero(self._crosses @ all_gone == 0)
        pairs = np.flatnonzero(~all_gone[self._one] & ~all_gone[self._other])
        shares = self._open[groups][:, np.concatenate([pairs, len(self._one) + pairs])]
        chunk = min(CHUNK, WORK_A_CHUNK // (shares.size + 1) + 1)
        parts = []
        for start in range(0, len(gone), chunk):
            if budget.remaining_s() <= 0:
                return None
            parts.append(self._price_chunk(gone[start : start + chunk], groups, shares))
        clock, added, rest = (np.concatenate(part) for part in zip(*parts, strict=True))
        return clock, added, rest

    def _price_chunk(
        self, gone: Bools, groups: Ints, open_shares: Floats
    ) -> tuple[Floats, Floats, Floats]:
        instance = self._instance
        waiting = (gone @ self._crosses.T == 0).astype(np.float64)
        clock = (1 - waiting) @ instance.time
        added = (waiting * instance.time) @ self._crosses
        cheaper = np.minimum(*np.hsplit(waiting[:, groups] @ open_shares, 2))
        rest = (~gone * (clock[:, None] + added)) @ instance.power
        # A pair with a UAV that has gone has no waiting group on that side, so it adds 0.
        return clock, added, rest + waiting @ self._decided + cheaper.sum(axis=1)

    def _candidates(self, gone: Bools, added: Floats) -> tuple[Ints, Ints]:
        allowed = ~gone & ((~gone).astype(np.float32) @ self._before == 0)
        free = allowed & (added == 0)
        rows = np.flatnonzero(free.any(axis=1))  # a UAV with nothing left to move goes at once
        allowed[rows] = False
        allowed[rows, free[rows].argmax(axis=1)] = True
        parent, uav = np.nonzero(allowed)
        return parent, uav

    def run(self, ceiling: float, width: int, budget: Budget) -> tuple[Ints | None, float]:
        """Return an order that costs less than `ceiling`, if one is found, and a lower bound."""
        gone = np.zeros((1, self._instance.size), np.bool_)
        cost = np.zeros(1)
        clock = np.zeros(1)
        added = self._instance.workload[None]
        trail: list[tuple[Ints, Ints]] = []
        bound = ceiling
        reached = 0.0
        for _ in range(self._instance.size):
            parent, uav = self._candidates(gone, added)
            cost = cost[parent] + self._instance.power[uav] * (clock[parent] + added[parent, uav])
            gone = gone[parent]
            gone[np.arange(len(uav)), uav] = True
            kept = _cheapest_of_each(gone, cost)
            if (prices := self._price(gone[kept], budget)) is None:
                return None, min(bound, reached)
            clock, added, rest = prices
            promise = cost[kept] + rest
            best = np.argsort(promise, kind="stable")[: int((promise < ceiling).sum())]
            if len(best) > width:
                bound = min(bound, float(promise[best[width]]))
                best = best[:width]
            if not len(best):
                return None, bound
            kept = kept[best]
            reached = float(promise[best[0]])
            gone = gone[kept]
            cost = cost[kept]
            clock = clock[best]
            added = added[best]
            trail.append((parent[kept], uav[kept]))
        return retrace(trail), min(bound, float(cost[0]))


def _cheapest_of_each(gone: Bools, cost: Floats) -> Ints:
    packed = np.packbits(gone, axis=1)
    words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    ranked = np.lexsort((cost, *words.T))
    differs = (words[ranked[1:]] != words[ranked[:-1]]).any(axis=1)
    firsts: Ints = ranked[np.concatenate([[True], differs])]
    return firsts
