"""The order of jobs whose parts run side by side, each on its own machine.

This is the concurrent open shop problem, but that one operation may serve several jobs. A few jobs
are ordered exactly, by the subset recursion on the busiest machine's load. For more, the primal-
dual rule of Mastrolilli, Queyranne, Schulz, Svensson and Uhan gives an order and a bound.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from scheduler.auto import subsets

Operations = Mapping[tuple[str, frozenset[str]], float]  # time, by machine and the jobs served
Work = Mapping[str, Mapping[str, float]]  # time, by job and machine


def completions(operations: Operations, order: Sequence[str]) -> dict[str, float]:
    """Return when each job is done: the busiest machine has served it and all before it."""
    rank = {job: place for place, job in enumerate(order)}
    turns: list[list[tuple[str, float]]] = [[] for _ in order]
    for (machine, jobs), time in operations.items():
        turns[min(map(rank.__getitem__, jobs))].append((machine, time))
    clocks = defaultdict[str, float](float)
    busiest = 0.0
    done = {}
    for job, turn in zip(order, turns, strict=True):
        for machine, time in turn:
            clocks[machine] += time
            busiest = max(busiest, clocks[machine])
        done[job] = busiest
    return done


def shop_cost(weights: Mapping[str, float], operations: Operations, order: Sequence[str]) -> float:
    """Return the weighted sum of the jobs' completion times."""
    return sum(weights[job] * time for job, time in completions(operations, order).items())


def solve_shop(
    weights: Mapping[str, float],
    operations: Operations,
    urgent: Collection[str] = (),
    others: Iterable[Sequence[str]] = (),
) -> tuple[list[str], float]:
    """Return the best order found, `others` included, with the urgent first, and a bound."""
    jobs = list(weights)
    if len(jobs) <= subsets.LARGEST:
        order = _exact(weights, operations, urgent)
        return order, shop_cost(weights, operations, order)
    whole, shares = ({job: defaultdict[str, float](float) for job in jobs} for _ in range(2))
    for (machine, served), time in operations.items():
        for job in served:
            whole[job][machine] += time
            shares[job][machine] += time / len(served)
    by_shares, dual = _primal_dual(weights, shares)
    alone = sum(weights[job] * max(whole[job].values(), default=0.0) for job in jobs)
    orders = [open_shop_order(weights, whole), by_shares, *others]
    options = [sorted(order, key=lambda job: job not in urgent) for order in orders]
    return min(options, key=lambda order: shop_cost(weights, operations, order)), max(dual, alone)


def _exact(
    weights: Mapping[str, float], operations: Operations, urgent: Collection[str]
) -> list[str]:
    jobs = list(weights)
    bits = {job: 1 << n for n, job in enumerate(jobs)}
    machines = dict[str, int]()
    cells = [
        (sum(map(bits.__getitem__, served)), machines.setdefault(machine, len(machines)))
        for machine, served in operations
    ]
    exactly = np.zeros((1 << len(jobs), len(machines) or 1))
    for cell, time in zip(cells, operations.values(), strict=True):
        exactly[cell] = time
    busiest = subsets.time_touching(exactly).max(axis=1)
    power = np.array(list(weights.values()), float)
    first = sum(bits[job] for job in jobs if job in urgent)
    if first:
        every = np.arange(len(busiest))
        is_barred = (every & first != first) & (every & ~first != 0)
        busiest = np.where(is_barred, 1e100, busiest)
        power = np.maximum(power, 1e-30)
    return [jobs[job] for job in subsets.best_order(power, busiest)]


def open_shop_order(weights: Mapping[str, float], work: Work) -> list[str]:
    """Return the order that the primal-dual rule gives."""
    return _primal_dual(weights, work)[0]


def _primal_dual(weights: Mapping[str, float], work: Work) -> tuple[list[str], float]:
    """Fill the order from its end: the busiest machine's job of least weight for its work."""
    jobs_on: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for job in weights:
        for machine, time in work.get(job, {}).items():
            if time > 0:
                jobs_on[machine][job] = time
    load = {machine: sum(jobs.values()) for machine, jobs in jobs_on.items()}
    weight = dict(weights)
    backwards = []
    bound = 0.0
    while load:
        jobs = jobs_on[max(load, key=load.__getitem__)]
        rate, last = min((weight[job] / time, job) for job, time in jobs.items())
        bound += rate * (sum(jobs.values()) ** 2 + sum(time**2 for time in jobs.values())) / 2
        for job, time in jobs.items():
            weight[job] -= rate * time
        del weight[last]
        backwards.append(last)
        for machine, time in work[last].items():
            if jobs_on[machine].pop(last, None):
                load[machine] -= time
                if not jobs_on[machine]:
                    del load[machine]
    return [*weight, *reversed(backwards)], bound
