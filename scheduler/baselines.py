"""The paper's two quick orders."""

import random
from collections import defaultdict

from scheduler.budget import Budget
from scheduler.problem import Problem
from scheduler.result import Answer


def algorithm_1(problem: Problem, budget: Budget) -> Answer:
    """Order flows by falling score, which sums power over workload of the UAVs they cross."""
    workload: defaultdict[str, float] = defaultdict(float)
    for flow in problem.flows:
        for uav in flow.through:
            workload[uav] += flow.time_ms
    ratio = {
        uav.id: uav.hover_power_w / workload[uav.id] if workload[uav.id] else float("inf")
        for uav in problem.uavs
    }
    ranked = sorted(problem.flows, key=lambda flow: -sum(ratio[uav] for uav in flow.through))
    return Answer([flow.id for flow in ranked])


def random_order(problem: Problem, budget: Budget) -> Answer:
    """Order the flows at random, by the budget's seed."""
    order = [flow.id for flow in problem.flows]
    random.Random(budget.seed).shuffle(order)
    return Answer(order)
