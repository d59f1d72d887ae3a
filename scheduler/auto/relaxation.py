"""The ordering model without transitivity, solved by one minimum cut.

Putting UAV j before k makes k wait for every group that crosses j. Each such wait is shared out
among the UAVs of its group, and every pair then pays the cheaper of its two directions. The best
sharing is a maximum flow (Chudak and Hochbaum; Correa and Schulz). The integer version of this
model is exact (Ambühl and Mastrolilli), so a pair that the cut decides holds in every optimum.
"""

from dataclasses import dataclass

import numpy as np

from scheduler.instance import Bools, Floats, Instance, Ints, whole_numbers


@dataclass(frozen=True)
class Relaxation:
    """A lower bound, and the pairs of UAVs whose order it decides."""

    bound: float
    before: Bools  # before[j, k]: j precedes k in every optimal order
    group: Ints  # the shares: k's wait for `group`, charged to `first` going before `second`
    first: Ints
    second: Ints
    share: Floats


def arc_count(instance: Instance) -> int:
    """Return the size of the flow network that `relax` would build."""
    sizes = instance.group_sizes
    return int(2 * (sizes * (instance.size - sizes)).sum())


def relax(instance: Instance) -> Relaxation:
    """Solve the relaxation, which gives a lower bound."""
    from ortools.graph.python.max_flow import SimpleMaxFlow

    size = instance.size
    power, power_scale = whole_numbers(instance.power, 30)
    time, time_scale = whole_numbers(instance.time, 30)
    wait_group, wait_uav = np.nonzero(~instance.crosses)
    waits = len(wait_group)
    wait_of = np.zeros(instance.crosses.shape, np.int64)
    wait_of[wait_group, wait_uav] = np.arange(waits)
    crossing, second = np.nonzero(~instance.crosses[instance.group])
    group = instance.group[crossing]
    first = instance.uav[crossing]
    wait = wait_of[group, second]
    cost = time[wait_group] * power[wait_uav]

    left = size * size
    right = size * size + waits
    source = right + waits
    sink = right + waits + 1
    ample = cost[wait] + 1
    network = SimpleMaxFlow()
    network.add_arcs_with_capacity(np.full(waits, source), left + np.arange(waits), cost)
    network.add_arcs_with_capacity(right + np.arange(waits), np.full(waits, sink), cost)
    inward = network.add_arcs_with_capacity(left + wait, first * size + second, ample)
    outward = network.add_arcs_with_capacity(second * size + first, right + wait, ample)
    if network.solve(source, sink) != network.OPTIMAL:
        raise ArithmeticError("the minimum cut overflowed")

    side = np.array(network.get_source_side_min_cut(), np.int64)
    too_dear = np.zeros(size * size, np.bool_)
    too_dear[side[side < left]] = True
    unit = 0.5 / power_scale / time_scale
    share = (network.flows(inward) + network.flows(outward)) * unit
    used = share > 0
    return Relaxation(
        float(instance.power @ instance.workload + network.optimal_flow() * unit),
        too_dear.reshape(size, size).T,
        group[used],
        first[used],
        second[used],
        share[used],
    )
