"""The default solver, which splits the problem, and closes each block's gap to its bound.

Only the order of the UAVs matters, since before each release one moves the flows that remain.

1. `sidney.py` splits the problem, by minimum cuts, into blocks that can be solved one by one.
2. `subsets.py` orders a block of up to 13 UAVs exactly.
3. `moves.py` starts a larger block from a greedy order, and moves one UAV at a time.
4. `relaxation.py` bounds the block's energy, and decides the order of many pairs for good.
5. `prefixes.py` runs the exact recursion on the prefixes that respect those pairs and may still
   beat the best order. If it has to drop none, the order is proved. It runs with ever more
   prefixes, and in between `beam.py` and random changes improve the order on dense problems.

The result is deterministic if the search ends before the time limit.
"""

import numpy as np

from scheduler.auto import sidney, subsets
from scheduler.auto.block import Block
from scheduler.budget import Budget
from scheduler.instance import Instance, flow_order
from scheduler.problem import Problem
from scheduler.result import Answer


def auto(problem: Problem, budget: Budget) -> Answer:
    """Return the best order found within the budget, and a lower bound."""
    whole = Instance.from_problem(problem)
    parts = sidney.decompose(whole, budget.share(0.5), subsets.LARGEST)
    blocks = [Block(instance, budget, unsplittable) for _, instance, unsplittable in parts]

    def gap() -> float:
        return sum(block.gap for block in blocks)

    while gap() and budget.worth(gap() / 1000).remaining_s() > 0:
        for block in sorted(blocks, key=lambda block: -block.gap):
            worthwhile = budget.worth(gap() / 1000)
            if block.gap and worthwhile.remaining_s() > 0:
                block.refine(worthwhile)

    order = np.concatenate(
        [part[0][block.order] for part, block in zip(parts, blocks, strict=True)]
    )
    bound_j = (whole.cost(order) - gap()) / 1000
    return Answer(flow_order(problem, order.tolist()), bound_j, optimal=not gap())
