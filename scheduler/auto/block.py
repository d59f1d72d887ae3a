"""The search on one block that Sidney's decomposition cannot split."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from scheduler.auto import relaxation, sidney, subsets
from scheduler.auto.beam import beam_order
from scheduler.auto.moves import Moves
from scheduler.auto.prefixes import PrefixSearch
from scheduler.budget import Budget
from scheduler.instance import Instance, Ints

TOLERANCE = 1e-9
SECONDS_PER_ARC = 1.5e-6  # a minimum cut cannot be interrupted, so it starts only if it will fit
MOST_ARCS = 3_000_000  # about 400 MB
LARGEST_SEARCHED = 128
MOST_CELLS = 20_000_000  # in one layer of prefixes
FIRST_WIDTH = 80
OPTIMISMS = (2.0, 1.5, 3.0, 1.5)
HOPEFUL_GAP = 0.02
ALWAYS_HOPEFUL = 40
KICKS_A_ROUND = 4


class Block:
    """Holds the best order so far and a lower bound; `refine` brings them closer."""

    def __init__(self, instance: Instance, budget: Budget, unsplittable: bool) -> None:
        self.instance = instance
        if instance.size <= subsets.LARGEST:
            self.order = subsets.exact_order(instance)
            self.cost = self.bound = instance.cost(self.order)
            return
        self._moves = Moves(instance)
        self.order = self._moves.descend(self._moves.greedy(budget), budget)
        self.cost = instance.cost(self.order)
        self.bound = float(instance.power @ instance.workload)
        if unsplittable:
            self.bound = max(self.bound, sidney.unsplittable_bound(instance))
        self._random = np.random.default_rng(0)
        self._budget = budget
        self._stages = self._search()

    @property
    def gap(self) -> float:
        """Return how far the best order is above the bound, or 0 once it is proved."""
        gap = self.cost - self.bound
        return gap if gap > 2 * TOLERANCE * self.cost else 0.0

    def refine(self, budget: Budget) -> None:
        """Run the next stage of the search."""
        self._budget = budget
        next(self._stages)

    def _offer(self, order: Ints | None) -> None:
        if order is not None and (cost := self.instance.cost(order)) < self.cost:
            self.order = order
            self.cost = cost

    def _search(self) -> Iterator[None]:
        size = self.instance.size
        arcs = relaxation.arc_count(self.instance)
        search = None
        if arcs <= MOST_ARCS and arcs * SECONDS_PER_ARC < self._budget.remaining_s():
            relaxed = relaxation.relax(self.instance)
            self.bound = max(self.bound, relaxed.bound)
            yield
            if size <= LARGEST_SEARCHED:
                search = PrefixSearch(self.instance, relaxed)
        width = FIRST_WIDTH
        for optimism in cycle(OPTIMISMS):
            if size <= LARGEST_SEARCHED and width * len(self.instance.time) <= MOST_CELLS:
                order = beam_order(self.instance, width, optimism, self._budget)
                if order is not None:
                    self._offer(self._moves.descend(order, self._budget))
                yield
            # A wide gap on many UAVs will not close, so the time is better spent on the order.
            hopeful = self.gap < HOPEFUL_GAP * self.cost or size <= ALWAYS_HOPEFUL
            if search and hopeful and width * size * size <= MOST_CELLS:
                order, bound = search.run(self.cost * (1 - TOLERANCE), width, self._budget)
                self._offer(order)
                self.bound = max(self.bound, bound)
                yield
            for _ in range(KICKS_A_ROUND):
                self._kick()
                yield
            width = min(5 * width, MOST_CELLS)

    def _kick(self) -> None:
        """Leave a local optimum: reorder a stretch by its Sidney blocks, or pull a few UAVs up."""
        size = self.instance.size
        order = self.order.copy()
        if self._random.random() < 0.7:
            start, end = sorted(self._random.choice(size + 1, 2, replace=False))
            stretch = order[start:end]
            _, part, _ = self.instance.split([order[:start], stretch, order[end:]])
            blocks = sidney.decompose(part, self._budget, 1)
            order[start:end] = stretch[np.concatenate([np.sort(uavs) for uavs, _, _ in blocks])]
        else:
            pulled = self._random.choice(size, self._random.integers(2, 7), replace=False)
            place = np.arange(size, dtype=np.float64)
            place[pulled] = self._random.integers(pulled.min() + 1) - 0.5
            order = order[np.argsort(place, kind="stable")]
        self._offer(self._moves.descend(order, self._budget))
