"""Every solver, behind one function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from time import perf_counter
from typing import Literal, get_args

from scheduler import own
from scheduler.baselines import algorithm_1
from scheduler.budget import Budget
from scheduler.problem import Flow, Problem, ProblemError, check_order, energy_j, release_times_ms
from scheduler.result import Answer, Release, Schedule

SolverName = Literal["auto", "heuristic", "cpsat", "ilp", "random"]
SOLVERS: tuple[str, ...] = get_args(SolverName)
DEFAULT_TIME_LIMIT_S = 10.0
BOUND_S = 1.0  # for the lower bound beside someone else's order
LIMIT_MARGIN = 0.1  # the share of its time that a solver may leave, and be at its limit
LARGEST_ILP = 100  # flows and UAVs together: a million constraints

# Imported on first use, for CP-SAT alone takes longer to load than most problems take to solve.
_IMPLEMENTATIONS = {
    "auto": ("scheduler.auto", "auto"),
    "heuristic": ("scheduler.baselines", "algorithm_1"),
    "cpsat": ("scheduler.cp", "compact_program"),
    "ilp": ("scheduler.cp", "paper_program"),
    "random": ("scheduler.baselines", "random_order"),
}


def fits(solver: str, flows: int, uavs: int) -> bool:
    """Say whether a solver takes a problem of this size."""
    return solver != "ilp" or flows + uavs <= LARGEST_ILP


def check_size(solver: str, flows: int, uavs: int) -> None:
    """Raise `ProblemError` if a problem is too large for this solver."""
    if not fits(solver, flows, uavs):
        raise ProblemError(
            f"solver ilp takes at most {LARGEST_ILP} flows and UAVs together, and this problem "
            f"has {flows + uavs}; use solver auto"
        )


def solve(
    problem: Problem,
    solver: str | own.OwnSolver = "auto",
    *,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    seed: int = 0,
    hovering: bool = False,
) -> Schedule:
    """Order the flows for the least hover energy.

    A solver that runs out of time returns its best order, never worse than Algorithm 1, with
    `optimal` false. `seed` is for the solver `random`. With `hovering`, `auto` stops once the
    UAVs have burnt more while waiting for it than it could still save.

    `solver` may also be a function from the problem to its flow ids in order. That runs in a
    process of its own, and `SolverError` is raised if it runs out of time.
    """
    entered = perf_counter()
    if not (math.isfinite(time_limit_s) and time_limit_s > 0):
        raise ProblemError(f"the time limit must be a positive number, not {time_limit_s}")
    if callable(solver):
        given, seconds = own.run(solver, problem, time_limit_s)
        check_order((flow.id for flow in problem.flows), given, f"solver {own.name_of(solver)}")
        priced = price(problem, given, own.name_of(solver), min(time_limit_s, BOUND_S))
        return replace(priced, solve_ms=seconds * 1000)
    if solver not in SOLVERS:
        raise ProblemError(f"unknown solver {solver!r}; choose from {', '.join(SOLVERS)}")
    check_size(solver, sum(bool(flow.through) for flow in problem.flows), len(problem.uavs))
    module, function = _IMPLEMENTATIONS[solver]
    run: Callable[[Problem, Budget], Answer | None] = getattr(import_module(module), function)
    started = perf_counter()
    hover_power_w = sum(uav.hover_power_w for uav in problem.uavs) if hovering else 0.0
    # The last part of the limit is kept for pricing the order.
    reserve_s = 0.02 * time_limit_s + 3e-6 * sum(len(flow.through) for flow in problem.flows)
    budget = Budget(started, entered + time_limit_s - reserve_s, hover_power_w, seed)

    order: list[str] = []
    slack_j: float | None = 0.0
    stages = _stages(problem)
    for number, stage in enumerate(stages):
        share = budget.share(1 / (len(stages) - number))
        answer = run(stage, share) or algorithm_1(stage, share)
        if not answer.optimal and solver not in ("heuristic", "random"):
            fallback = algorithm_1(stage, share).order
            if energy_j(stage, fallback) < energy_j(stage, answer.order):
                answer = answer._replace(order=fallback)
        order += answer.order
        if answer.lower_bound_j is None or slack_j is None:
            slack_j = None
        elif not answer.optimal:
            slack_j += max(energy_j(stage, answer.order) - answer.lower_bound_j, 0.0)
    order += [flow.id for flow in problem.flows if not flow.through]
    schedule = _schedule(problem, order, solver, slack_j, started)
    if schedule.optimal or solver in ("heuristic", "random"):
        return schedule
    is_at_limit = budget.remaining_s() < LIMIT_MARGIN * time_limit_s
    return replace(schedule, ended="time_limit" if is_at_limit else "stopped_early")


def price(problem: Problem, order: Sequence[str], name: str, time_limit_s: float) -> Schedule:
    """Return the schedule of a given order, but with urgent flows first, and with our bound."""
    started = perf_counter()
    urgent = {uav.id for uav in problem.uavs if uav.urgent}
    can_wait = {flow.id: urgent.isdisjoint(flow.through) for flow in problem.flows}
    order = sorted(order, key=can_wait.__getitem__)
    bound_j = solve(problem, time_limit_s=time_limit_s).lower_bound_j or 0.0
    slack_j = energy_j(problem, order) - bound_j
    return _schedule(problem, order, name, slack_j if slack_j > 1e-9 * bound_j else 0.0, started)


def _schedule(
    problem: Problem, order: Sequence[str], solver: str, slack_j: float | None, started: float
) -> Schedule:
    """`slack_j` is by how much the order may be worse than the best, if that is known."""
    released = release_times_ms(problem, order)
    energy = math.fsum(uav.hover_power_w * released[uav.id] for uav in problem.uavs) / 1000
    ranked = sorted(problem.uavs, key=lambda uav: (released[uav.id], not uav.urgent))
    return Schedule(
        solver,
        tuple(order),
        tuple(Release(uav.id, released[uav.id]) for uav in ranked),
        energy,
        None if slack_j is None else max(energy - slack_j, 0.0),
        slack_j == 0,
        (perf_counter() - started) * 1000,
    )


def _stages(problem: Problem) -> list[Problem]:
    """Split into the flows of urgent UAVs and the rest. A UAV counts where it is freed."""
    urgent = {uav.id for uav in problem.uavs if uav.urgent}
    first = [flow for flow in problem.flows if not urgent.isdisjoint(flow.through)]
    rest = [flow for flow in problem.flows if flow.through and urgent.isdisjoint(flow.through)]
    late = {uav for flow in rest for uav in flow.through}
    early = {uav for flow in first for uav in flow.through} - late
    first = [Flow(f.id, f.time_ms, [uav for uav in f.through if uav in early]) for f in first]
    return [
        Problem([uav for uav in problem.uavs if uav.id in uavs], flows)
        for uavs, flows in ((early, first), (late, rest))
        if flows
    ]
