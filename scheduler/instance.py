"""A problem as arrays, for the solvers that order UAVs rather than flows.

Before each UAV, move whatever still crosses it: so an order of UAVs gives an order of flows, and
flows that cross the same UAVs merge into one group. Costs are in millijoules (W x ms).
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scheduler.problem import Problem

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Instance:
    power: Floats  # by UAV
    time: Floats  # by group
    group: Ints  # one entry for each crossing, sorted by group
    uav: Ints

    @classmethod
    def from_groups(cls, power: Floats, groups: Iterable[tuple[list[int], float]]) -> "Instance":
        """Make an instance from groups of UAVs and their times, merging equal groups."""
        merged: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for members, time in groups:
            if members and time:
                merged[tuple(sorted(members))] += time
        sizes = np.fromiter(map(len, merged), np.int64, len(merged))
        return cls(
            power,
            np.fromiter(merged.values(), np.float64, len(merged)),
            np.repeat(np.arange(len(merged)), sizes),
            np.array([uav for members in merged for uav in members], np.int64),
        )

    @classmethod
    def from_problem(cls, problem: Problem) -> "Instance":
        """Make the instance of a problem."""
        index = {uav.id: number for number, uav in enumerate(problem.uavs)}
        return cls.from_groups(
            np.array([uav.hover_power_w for uav in problem.uavs], np.float64),
            (([index[uav] for uav in flow.through], flow.time_ms) for flow in problem.flows),
        )

    @property
    def size(self) -> int:
        """Return the number of UAVs."""
        return len(self.power)

    @cached_property
    def starts(self) -> Ints:
        """Return where each group's crossings begin."""
        return np.searchsorted(self.group, np.arange(len(self.time)))

    @cached_property
    def group_sizes(self) -> Ints:
        """Return the number of UAVs in each group."""
        return np.bincount(self.group, minlength=len(self.time))

    @cached_property
    def workload(self) -> Floats:
        """Return the time of all that crosses each UAV."""
        return sum_by(self.uav, self.time[self.group], self.size)

    @cached_property
    def crosses(self) -> Bools:
        """Return the dense group-by-UAV matrix, which suits only small instances."""
        matrix = np.zeros((len(self.time), self.size), np.bool_)
        matrix[self.group, self.uav] = True
        return matrix

    def earliest(self, rank: Ints) -> Ints:
        """Return the lowest rank among the UAVs of each group."""
        return np.minimum.reduceat(rank[self.uav], self.starts)

    def cost(self, order: Ints) -> float:
        """Return the energy of an order of UAVs."""
        moved = sum_by(self.earliest(np.argsort(order)), self.time, self.size)
        return float(self.power[order] @ np.cumsum(moved))

    def split(self, blocks: list[Ints]) -> list["Instance"]:
        """Return the instance of each block of UAVs, if the blocks leave in this order."""
        block_of = np.empty(self.size, np.int64)
        local = np.empty(self.size, np.int64)
        for number, block in enumerate(blocks):
            block_of[block] = number
            local[block] = np.arange(len(block))
        owner = self.earliest(block_of)
        kept = block_of[self.uav] == owner[self.group]
        members = local[self.uav[kept]].tolist()
        ends = np.cumsum(np.bincount(self.group[kept], minlength=len(self.time))).tolist()
        groups: list[list[tuple[list[int], float]]] = [[] for _ in blocks]
        for number, start, end, time in zip(
            owner.tolist(), [0, *ends], ends, self.time.tolist(), strict=False
        ):
            groups[number].append((members[start:end], time))
        return [
            Instance.from_groups(self.power[block], own)
            for block, own in zip(blocks, groups, strict=True)
        ]


def sum_by(index: Ints, values: Floats, length: int) -> Floats:
    """Sum the values that have the same index."""
    return np.bincount(index, values, length).astype(np.float64, copy=False)


def whole_numbers(values: Floats, bits: int) -> tuple[Ints, float]:
    """Scale values to integers that sum to under 2**bits, and return the scale too."""
    scale = 2.0 ** min(bits - int(np.frexp(values.sum())[1]), 500)
    return np.floor(values * scale).astype(np.int64), scale


def flow_order(problem: Problem, uav_order: Iterable[int]) -> list[str]:
    """Return the order of flows that frees the UAVs in this order."""
    rank = {problem.uavs[uav].id: place for place, uav in enumerate(uav_order)}
    # Flows that take no time were left out of the instance, and go first for free.
    ranked = sorted(
        problem.flows,
        key=lambda flow: (
            min((rank[uav] for uav in flow.through), default=len(rank)) if flow.time_ms else -1
        ),
    )
    return [flow.id for flow in ranked]
