"""By Sidney's decomposition, the set with the most power for its time can go first, whole."""

import numpy as np

from scheduler.budget import Budget
from scheduler.instance import Instance, Ints, whole_numbers


def decompose(whole: Instance, budget: Budget, small: int) -> list[tuple[Ints, Instance, bool]]:
    """Return the blocks in order: their UAVs, their instance, and whether they are final."""
    blocks = []
    stack = [(np.arange(whole.size), whole)]
    while stack:
        uavs, instance = stack.pop()
        if instance.size <= small or budget.remaining_s() <= 0:
            blocks.append((uavs, instance, False))
            continue
        first = _leading_set(instance)
        if len(first) in (0, instance.size):
            blocks.append((uavs, instance, True))
            continue
        rest = np.setdiff1d(np.arange(instance.size), first)
        ahead, behind = instance.split([first, rest])
        stack += [(uavs[rest], behind), (uavs[first], ahead)]
    return blocks


def _leading_set(instance: Instance) -> Ints:
    """UAVs that some optimal order releases before all the rest; empty if there are none."""
    from ortools.graph.python.max_flow import SimpleMaxFlow

    size = instance.size
    groups = len(instance.time)
    power, _ = whole_numbers(instance.power, 30)
    time, _ = whole_numbers(instance.time, 30)
    source = size + groups
    sink = size + groups + 1
    network = SimpleMaxFlow()
    network.add_arcs_with_capacity(np.full(size, source), np.arange(size), power * time.sum())
    network.add_arcs_with_capacity(
        instance.uav, size + instance.group, np.full(len(instance.uav), 1 << 61)
    )
    network.add_arcs_with_capacity(
        size + np.arange(groups), np.full(groups, sink), time * power.sum()
    )
    if network.solve(source, sink) != network.OPTIMAL:
        raise ArithmeticError("the minimum cut overflowed")
    side = np.array(network.get_source_side_min_cut(), np.int64)
    return np.sort(side[side < size])


def unsplittable_bound(instance: Instance) -> float:
    """Bound a final block, in which power is never released faster than on average."""
    power = instance.power
    time = instance.time.sum()
    if not power.sum():
        return 0.0
    return float(time * (power.sum() + power @ power / power.sum()) / 2)
