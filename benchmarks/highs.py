"""The paper's program (1) on HiGHS, as a yardstick."""

from itertools import permutations
from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from scheduler import Problem


def solve_on_highs(problem: Problem) -> tuple[float, float]:
    """The optimum in joules, and the milliseconds that HiGHS took. Building is not counted."""
    flows = len(problem.flows)
    size = len(problem.flows) + len(problem.uavs)
    index = {uav.id: flows + number for number, uav in enumerate(problem.uavs)}
    cost = np.zeros((size, size))
    lower = np.zeros((size, size))
    times = [flow.time_ms for flow in problem.flows]
    cost[:flows, flows:] = np.outer(times, [uav.hover_power_w for uav in problem.uavs])
    for number, flow in enumerate(problem.flows):
        lower[number, [index[uav] for uav in flow.through]] = 1

    def rows(columns: list[np.ndarray], signs: list[int]) -> csr_array:
        count = len(columns[0])
        places = np.tile(np.arange(count), len(signs)), np.concatenate(columns)
        return csr_array((np.repeat(signs, count), places), shape=(count, size * size))

    a, b = np.triu_indices(size, 1)
    i, j, k = np.array(list(permutations(range(size), 3))).T
    constraints = [
        LinearConstraint(rows([a * size + b, b * size + a], [1, 1]), 1, 1),
        LinearConstraint(rows([i * size + j, j * size + k, i * size + k], [1, 1, -1]), ub=1),
    ]
    started = perf_counter()
    result = milp(
        cost.ravel(), constraints=constraints, integrality=1, bounds=Bounds(lower.ravel(), 1)
    )
    return result.fun / 1000, (perf_counter() - started) * 1000
