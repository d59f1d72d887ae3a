"""A wide, cheap search over prefixes, for dense problems with a poor bound."""

import numpy as np

from scheduler.budget import Budget
from scheduler.instance import Instance, Ints


def beam_order(instance: Instance, width: int, optimism: float, budget: Budget) -> Ints | None:
    """Keep the `width` prefixes with the lowest cost plus an estimate of the rest.

    In a random order a group of s UAVs keeps s / (s + 1) of the power waiting. A good order does
    better, by the exponent `optimism`.
    """
    size = instance.size
    power = instance.power
    crosses = instance.crosses.astype(np.float32)
    spared = ~instance.crosses.T
    sizes = instance.group_sizes
    relief = instance.time * (1 - (sizes / (sizes + 1)) ** optimism)
    weights = np.hstack([crosses * instance.time[:, None], crosses * relief[:, None]])
    weights = weights.astype(np.float32)
    keys = np.random.default_rng(0).integers(1 << 62, size=size)

    waiting = np.ones((1, len(sizes)), np.bool_)
    gone = np.zeros((1, size), np.bool_)
    key = np.zeros(1, np.int64)
    cost = np.zeros(1)
    clock = np.zeros(1)
    hovering = np.array([power.sum()])
    horizon = np.array([instance.time.sum() - relief.sum()])
    trail = []
    for _ in budget.rounds(size, lambda: len(key)):  # noqa: B023
        added, lost = np.hsplit(waiting.astype(np.float32) @ weights, 2)
        costs = cost[:, None] + power * (clock[:, None] + added)
        promise = costs + (hovering[:, None] - power) * (horizon[:, None] + lost)
        free = ~gone & (added == 0)
        rows = np.flatnonzero(free.any(axis=1))
        barred = gone.copy()
        barred[rows] = True
        barred[rows, free[rows].argmax(axis=1)] = False
        best = np.flatnonzero(~barred)
        flat = promise.ravel()
        if len(best) > 3 * width:
            best = best[np.argpartition(flat[best], 3 * width)[: 3 * width]]
        parent, uav = np.divmod(best[np.argsort(flat[best])], size)
        distinct = np.sort(np.unique(key[parent] ^ keys[uav], return_index=True)[1])[:width]
        parent = parent[distinct]
        uav = uav[distinct]
        key = key[parent] ^ keys[uav]
        cost = costs[parent, uav]
        clock = clock[parent] + added[parent, uav]
        horizon = horizon[parent] + lost[parent, uav]
        hovering = hovering[parent] - power[uav]
        waiting = waiting[parent] & spared[uav]
        gone = gone[parent]
        gone[np.arange(len(uav)), uav] = True
        trail.append((parent, uav))
    return retrace(trail) if len(trail) == size else None


def retrace(trail: list[tuple[Ints, Ints]]) -> Ints:
    """Return the order behind the first prefix of the last layer."""
    order = []
    state = 0
    for parent, uav in reversed(trail):
        order.append(uav[state])
        state = parent[state]
    return np.array(order[::-1])
