"""Two solvers on CP-SAT: the paper's program (1), and a compact model over UAVs."""

from collections.abc import Iterable
from itertools import combinations, permutations

import numpy as np
from ortools.sat.python import cp_model

from scheduler.budget import Budget
from scheduler.instance import Instance, flow_order, whole_numbers
from scheduler.problem import Problem
from scheduler.result import Answer

BITS = 25  # of times and of powers, so that the objective stays exact in a double
BUILD_SHARE = 0.4  # loading and freeing a model take about as long again as building it


class _OutOfTime(Exception):
    pass


class _Ordering:
    """A strict total order of `size` items, as binary variables."""

    def __init__(self, size: int, budget: Budget) -> None:
        self.model = cp_model.CpModel()
        self.before: dict[tuple[int, int], cp_model.IntVar] = {}
        self._size = size
        self._budget = budget
        self._building = budget.share(BUILD_SHARE)
        for a, b in combinations(range(size), 2):
            self.check_time()
            self.before[a, b] = self.model.new_bool_var("")
            self.before[b, a] = self.model.new_bool_var("")
            self.model.add(self.before[a, b] + self.before[b, a] == 1)

    def check_time(self) -> None:
        if self._building.remaining_s() <= 0:
            raise _OutOfTime

    def make_transitive(self, triples: Iterable[tuple[int, int, int]]) -> None:
        for a, b, c in triples:
            self.check_time()
            self.model.add(self.before[a, b] + self.before[b, c] <= 1 + self.before[a, c])

    def minimise(self, terms: list[tuple[int, cp_model.IntVar]]) -> tuple[list[int], float, bool]:
        """Return the best order found, a bound on the objective, and whether it is proved."""
        self.model.minimize(sum(weight * variable for weight, variable in terms))
        solver = cp_model.CpSolver()
        spent_s = self._budget.deadline - self._budget.started - self._budget.remaining_s()
        solver.parameters.max_time_in_seconds = max(self._budget.remaining_s() - spent_s / 2, 0)
        solver.parameters.num_workers = 1  # repeatable
        solver.parameters.linearization_level = 2  # these models are proved by their LP bound
        solver.parameters.cp_model_probing_level = 0
        status = solver.solve(self.model)
        if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            raise _OutOfTime
        earlier = [0] * self._size
        for (_, b), variable in self.before.items():
            earlier[b] += solver.value(variable)
        order = sorted(range(self._size), key=earlier.__getitem__)
        return order, solver.best_objective_bound, status == cp_model.OPTIMAL


def paper_program(problem: Problem, budget: Budget) -> Answer | None:
    """Solve program (1) as written, with one total order of flows and UAVs together."""
    flows = len(problem.flows)
    index = {uav.id: flows + number for number, uav in enumerate(problem.uavs)}
    time, time_scale = whole_numbers(np.array([flow.time_ms for flow in problem.flows]), BITS)
    power, power_scale = whole_numbers(np.array([uav.hover_power_w for uav in problem.uavs]), BITS)
    try:
        ordering = _Ordering(flows + len(index), budget)
        ordering.make_transitive(permutations(range(flows + len(index)), 3))
        for number, flow in enumerate(problem.flows):
            for uav in flow.through:
                ordering.model.add(ordering.before[number, index[uav]] == 1)
        order, bound, optimal = ordering.minimise(
            [
                (int(time[i] * power[j]), ordering.before[i, flows + j])
                for i in range(flows)
                for j in range(len(index))
            ]
        )
    except _OutOfTime:
        return None
    names = [problem.flows[item].id for item in order if item < flows]
    return Answer(names, bound / time_scale / power_scale / 1000, optimal)


def compact_program(problem: Problem, budget: Budget) -> Answer | None:
    """Order the UAVs alone. A UAV waits for a group if any UAV of that group goes before it."""
    instance = Instance.from_problem(problem)
    time, time_scale = whole_numbers(instance.time, BITS)
    power, power_scale = whole_numbers(instance.power, BITS)
    try:
        ordering = _Ordering(instance.size, budget)
        for a, b, c in combinations(range(instance.size), 3):
            ordering.make_transitive([(a, b, c), (c, b, a)])
        terms = []
        for group, crossed in enumerate(instance.crosses):
            members = np.flatnonzero(crossed).tolist()
            for uav in np.flatnonzero(~crossed).tolist():
                ordering.check_time()
                waits = ordering.model.new_bool_var("")
                for member in members:
                    ordering.model.add_implication(ordering.before[member, uav], waits)
                terms.append((int(time[group] * power[uav]), waits))
        order, bound, optimal = ordering.minimise(terms)
    except _OutOfTime:
        return None
    bound = bound / time_scale / power_scale + float(instance.power @ instance.workload)
    return Answer(flow_order(problem, order), bound / 1000, optimal)
