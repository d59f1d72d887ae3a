"""The exact order of a few UAVs, by f(S) = min over j in S of f(S - j) + P_j x T(touching S)."""

from functools import cache

import numpy as np

from scheduler.instance import Floats, Instance, Ints, sum_by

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
    """Return the best order of a small instance's UAVs."""
    masks = np.add.reduceat(1 << instance.uav, instance.starts)
    exactly = sum_by(masks, instance.time, 1 << instance.size)
    return best_order(instance.power, time_touching(exactly[:, None])[:, 0])


def time_touching(exactly: Floats) -> Floats:
    """Turn the time of work for just each subset into that of work for any part of it."""
    within = exactly.copy()
    machines = exactly.shape[1]
    for bit in range(len(exactly).bit_length() - 1):
        halves = within.reshape(-1, 2, machines << bit)
        halves[:, 1] += halves[:, 0]
    touching: Floats = within[-1] - within[::-1]
    return touching


def best_order(power: Floats, touching: Floats) -> Ints:
    """Return the best order, given when each subset can be free if it goes first."""
    size = len(power)
    best = np.zeros(1 << size)
    last = np.zeros(1 << size, np.int64)
    for layer, members, smaller in _layers(size):
        costs = best[smaller] + power[members] * touching[layer, None]
        rows = np.arange(len(layer))
        choice = costs.argmin(axis=1)
        best[layer] = costs[rows, choice]
        last[layer] = members[rows, choice]

    order = np.empty(size, np.int64)
    subset = (1 << size) - 1
    for place in reversed(range(size)):
        order[place] = last[subset]
        subset ^= 1 << int(last[subset])
    return order
