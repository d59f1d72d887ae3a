"""The subset recursion on many UAVs: only prefixes that may still beat the best order are kept.

Where more than `width` of them remain, the most promising go on and the rest bound the optimum.
"""

import numpy as np

from scheduler.auto.beam import retrace
from scheduler.auto.relaxation import Relaxation
from scheduler.budget import Budget
from scheduler.instance import Bools, Floats, Instance, Ints

CHUNK = 512  # prefixes priced between looks at the clock


class PrefixSearch:
    def __init__(self, instance: Instance, relaxation: Relaxation) -> None:
        self._instance = instance
        self._crosses = instance.crosses.astype(np.float64)
        self._before = relaxation.before.astype(np.float32)
        self._one, self._other = np.nonzero(np.triu(~(relaxation.before | relaxation.before.T), 1))
        pairs, groups = len(self._one), len(instance.time)
        group, first, second = relaxation.group, relaxation.first, relaxation.second
        column = np.full(relaxation.before.shape, -1)
        column[self._one, self._other] = np.arange(pairs)
        column[self._other, self._one] = pairs + np.arange(pairs)
        is_open, decided = column[first, second] >= 0, relaxation.before[first, second]
        self._open = np.zeros((groups, 2 * pairs))
        self._open[group[is_open], column[first, second][is_open]] = relaxation.share[is_open]
        self._decided = np.bincount(group[decided], relaxation.share[decided], groups)

    def _price(self, gone: Bools) -> tuple[Floats, Floats, Floats]:
        """For each prefix: its time, the time each UAV would add, and a bound on the rest."""
        instance, pairs = self._instance, len(self._one)
        waiting = (gone @ self._crosses.T == 0).astype(np.float64)
        clock = (1 - waiting) @ instance.time
        added = (waiting * instance.time) @ self._crosses
        shares = waiting @ self._open
        cheaper = np.minimum(shares[:, :pairs], shares[:, pairs:])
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
        """An order that costs less than `ceiling`, if one is found, and a lower bound."""
        gone, cost = np.zeros((1, self._instance.size), np.bool_), np.zeros(1)
        clock, added, _ = self._price(gone)
        trail: list[tuple[Ints, Ints]] = []
        bound, reached = ceiling, 0.0
        for _ in range(self._instance.size):
            parent, uav = self._candidates(gone, added)
            cost = cost[parent] + self._instance.power[uav] * (clock[parent] + added[parent, uav])
            gone = gone[parent]
            gone[np.arange(len(uav)), uav] = True
            kept = _cheapest_of_each(gone, cost)
            parts = []
            for start in range(0, len(kept), CHUNK):
                if budget.remaining_s() <= 0:
                    return None, min(bound, reached)
                parts.append(self._price(gone[kept[start : start + CHUNK]]))
            clock, added, rest = (np.concatenate(part) for part in zip(*parts, strict=True))
            promise = cost[kept] + rest
            best = np.argsort(promise, kind="stable")[: int((promise < ceiling).sum())]
            if len(best) > width:
                bound, best = min(bound, float(promise[best[width]])), best[:width]
            if not len(best):
                return None, bound
            kept, reached = kept[best], float(promise[best[0]])
            gone, cost, clock, added = gone[kept], cost[kept], clock[best], added[best]
            trail.append((parent[kept], uav[kept]))
        return retrace(trail), min(bound, float(cost[0]))


def _cheapest_of_each(gone: Bools, cost: Floats) -> Ints:
    packed = np.packbits(gone, axis=1)
    words = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    ranked = np.lexsort((cost, *words.T))
    differs = (words[ranked[1:]] != words[ranked[:-1]]).any(axis=1)
    firsts: Ints = ranked[np.concatenate([[True], differs])]
    return firsts
