"""The exact order of a few UAVs: f(S) = min over j in S of f(S - j) + P_j x T(touching S)."""

from functools import cache

import numpy as np

from scheduler.instance import Instance, Ints, sum_by

LARGEST = 13


@cache
def _layers(size: int) -> list[tuple[Ints, Ints, Ints]]:
    """For each count of members: the subsets, their members, and each subset less one member."""
    subsets = np.arange(1 << size)
    bits = (subsets[:, None] >> np.arange(size)) & 1
    counts = bits.sum(axis=1)
    layers = []
    for count in range(1, size + 1):
        layer = subsets[counts == count]
        members = np.nonzero(bits[layer])[1].reshape(-1, count)
        layers.append((layer, members, layer[:, None] ^ (1 << members)))
    return layers


def exact_order(instance: Instance) -> Ints:
    size = instance.size
    masks = np.add.reduceat(1 << instance.uav, instance.starts)
    within = sum_by(masks, instance.time, 1 << size)
    for bit in range(size):
        halves = within.reshape(-1, 2, 1 << bit)
        halves[:, 1] += halves[:, 0]
    touching = within[-1] - within[::-1]

    best, last = np.zeros(1 << size), np.zeros(1 << size, np.int64)
    for layer, members, smaller in _layers(size):
        costs = best[smaller] + instance.power[members] * touching[layer, None]
        rows, choice = np.arange(len(layer)), costs.argmin(axis=1)
        best[layer], last[layer] = costs[rows, choice], members[rows, choice]

    order, subset = np.empty(size, np.int64), (1 << size) - 1
    for place in reversed(range(size)):
        order[place] = last[subset]
        subset ^= 1 << int(last[subset])
    return order
