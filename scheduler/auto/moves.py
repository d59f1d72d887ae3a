"""Good orders found fast: a greedy start, and moves of one UAV at a time."""

import numpy as np

from scheduler.budget import Budget
from scheduler.instance import Floats, Instance, Ints, sum_by


class Moves:
    """The local search on one instance."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        ends = np.cumsum(np.bincount(instance.uav, minlength=instance.size))
        self._groups = np.split(instance.group[np.argsort(instance.uav, kind="stable")], ends[:-1])
        self._neighbourhoods: dict[int, tuple[Ints, Ints, Floats]] = {}

    def _crossings(self, groups: Ints) -> tuple[Ints, Ints]:
        """Return the crossings of these groups, and where each group begins among them."""
        sizes = self.instance.group_sizes[groups]
        starts = np.cumsum(sizes) - sizes
        shift = np.repeat(self.instance.starts[groups] - starts, sizes)
        return np.arange(len(shift)) + shift, starts

    def greedy(self, budget: Budget) -> Ints:
        """Build an order by always taking the UAV with the least time left for its power."""
        instance = self.instance
        power = np.maximum(instance.power, 1e-200)
        left = instance.workload.copy()
        moved = np.zeros(len(instance.time), np.bool_)
        order: list[int] = []
        while len(order) < instance.size and budget.remaining_s() > 0:
            uav = int((left / power).argmin())
            fresh = self._groups[uav][~moved[self._groups[uav]]]
            moved[fresh] = True
            crossings, _ = self._crossings(fresh)
            times = instance.time[instance.group[crossings]]
            left -= sum_by(instance.uav[crossings], times, instance.size)
            left[uav] = np.inf
            order.append(uav)
        rest = np.argsort(left / power, kind="stable")[: instance.size - len(order)]
        return np.concatenate([np.array(order, np.int64), rest])

    def _neighbourhood(self, uav: int) -> tuple[Ints, Ints, Floats]:
        if uav not in self._neighbourhoods:
            crossings, starts = self._crossings(self._groups[uav])
            times = self.instance.time[self._groups[uav]]
            self._neighbourhoods[uav] = self.instance.uav[crossings], starts, times
        return self._neighbourhoods[uav]

    def descend(self, order: Ints, budget: Budget) -> Ints:
        """Improve the order until no single move helps."""
        instance = self.instance
        size = self.instance.size
        order = order.copy()
        rank = np.argsort(order)
        # The time that each UAV adds to those before it. The last entry is a sink.
        added = np.append(sum_by(order[instance.earliest(rank)], instance.time, size), 0.0)
        tolerance = 1e-12 * instance.cost(order)
        uav = unmoved = 0
        while unmoved < size and budget.remaining_s() > 0:
            unmoved = 0 if self._move(uav, order, rank, added, tolerance) else unmoved + 1
            uav = (uav + 1) % size
        return order

    def _move(self, uav: int, order: Ints, rank: Ints, added: Floats, tolerance: float) -> bool:
        size = self.instance.size
        power = self.instance.power
        here = int(rank[uav])
        members, starts, times = self._neighbourhood(uav)
        others = np.concatenate([order[:here], order[here + 1 :]])
        ranks = rank[members]
        ranks = np.where(ranks == here, size - 1, ranks - (ranks > here))
        # shared[p]: time of this UAV's groups that the p-th other UAV is the first to need.
        shared = sum_by(np.minimum.reduceat(ranks, starts), times, size)
        without = added[others]
        without[here:] += shared[here:-1]
        own = np.cumsum(shared[::-1])[::-1]
        # The change in cost as the UAV steps past each of the others.
        step = power[uav] * (without - shared[:-1]) - power[others] * own[1:]
        costs = np.concatenate([[0.0], np.cumsum(step)])
        there = int(costs.argmin())
        if costs[there] >= costs[here] - tolerance:
            return False
        without[there:] -= shared[there:-1]
        added[others] = without
        added[uav] = own[there]
        order[:there] = others[:there]
        order[there] = uav
        order[there + 1 :] = others[there:]
        rank[order] = np.arange(size)
        return True
