"""Every solver and bound against brute force."""

import math
from itertools import permutations
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.problems import dense, from_mesh, nested
from scheduler import SOLVERS, Flow, Problem, ProblemError, Uav, energy_j, solve
from scheduler.auto import relaxation, subsets
from scheduler.auto.prefixes import PrefixSearch
from scheduler.budget import Budget
from scheduler.instance import Instance
from scheduler.open_shop import open_shop_order, solve_shop

UNLIMITED = Budget(0, math.inf)
powers = st.sampled_from([0, 1, 1, 100, 100, 1000]) | st.floats(0.5, 500)
times = st.sampled_from([0, 20, 20, 30]) | st.floats(0.1, 100)


@st.composite
def problems(draw, urgent=False, most_uavs=6, most_flows=6):
    count = draw(st.integers(0, most_uavs))
    uavs = [Uav(f"u{n}", draw(powers), urgent and draw(st.booleans())) for n in range(count)]
    through = (
        st.lists(st.sampled_from([uav.id for uav in uavs]), max_size=4) if uavs else st.just([])
    )
    flows = [
        Flow(f"f{n}", draw(times), draw(through)) for n in range(draw(st.integers(0, most_flows)))
    ]
    return Problem(uavs, flows)


def brute_force(problem):
    urgent = {uav.id for uav in problem.uavs if uav.urgent}
    first = {flow.id for flow in problem.flows if urgent & set(flow.through)}
    orders = permutations(flow.id for flow in problem.flows)
    return min(energy_j(problem, order) for order in orders if set(order[: len(first)]) == first)


@pytest.mark.parametrize("solver", SOLVERS)
@settings(max_examples=120)
@given(problem=problems() | problems(urgent=True))
def test_solvers_against_brute_force(solver, problem):
    best = brute_force(problem)
    schedule = solve(problem, solver)
    assert schedule.energy_j == energy_j(problem, schedule.order) >= best * (1 - 1e-12)
    if solver in ("heuristic", "random"):
        assert not schedule.optimal or schedule.energy_j == 0
    else:
        assert schedule.optimal
        assert schedule.lower_bound_j == schedule.energy_j == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
@given(problem=problems(urgent=True))
def test_urgent_uavs_wait_for_no_other_flow(solver, problem):
    urgent = {uav.id for uav in problem.uavs if uav.urgent}
    needed_ms = sum(flow.time_ms for flow in problem.flows if urgent & set(flow.through))
    for release in solve(problem, solver).releases:
        assert release.uav not in urgent or release.time_ms <= needed_ms + 1e-9


@settings(max_examples=400)
@given(problems(most_uavs=11, most_flows=25))
def test_the_large_scale_machinery_is_exact_on_small_problems(problem):
    exact = solve(problem)
    with patch.object(subsets, "LARGEST", 1):
        schedule = solve(problem)
    assert schedule.optimal
    assert schedule.energy_j == pytest.approx(exact.energy_j, rel=1e-6)


@settings(max_examples=400)
@given(problems(most_uavs=10, most_flows=25), st.sampled_from([1, 3, 10_000]))
def test_bounds_lie_at_or_below_the_optimum(problem, width):
    instance = Instance.from_problem(problem)
    best = instance.cost(subsets.exact_order(instance))
    if best:
        relaxed = relaxation.relax(instance)
        order, bound = PrefixSearch(instance, relaxed).run(math.inf, width, UNLIMITED)
        assert max(relaxed.bound, bound) <= best * (1 + 1e-6)
        assert width < 10_000 or instance.cost(order) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("make", [from_mesh, nested, dense])
@pytest.mark.parametrize("seed", range(4))
def test_auto_agrees_with_the_subset_recursion_beyond_its_size(make, seed):
    problem = make(17, seed)
    instance = Instance.from_problem(problem)
    best_j = instance.cost(subsets.exact_order(instance)) / 1000
    first = solve(problem, time_limit_s=60)
    second = solve(problem, time_limit_s=120)
    assert first.optimal is True
    assert first.energy_j == pytest.approx(best_j)
    assert first.order == second.order
    for limit_s in (1e-6, 2e-3):
        assert solve(problem, time_limit_s=limit_s).lower_bound_j <= best_j * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["auto", "cpsat", "ilp"])
def test_out_of_time_means_unproved_and_no_worse_than_algorithm_1(solver):
    problem = dense(24, 0)
    schedule = solve(problem, solver, time_limit_s=1e-4)
    assert not schedule.optimal
    assert schedule.energy_j <= solve(problem, "heuristic").energy_j


def test_a_large_problem_is_refused_by_ilp():
    with pytest.raises(ProblemError, match="use solver auto"):
        solve(dense(40, 0), "ilp")


def test_hovering_stops_a_search_that_costs_more_than_it_could_save():
    problem = dense(24, 0)
    tiny = Problem(problem.uavs, [Flow(f.id, f.time_ms * 1e-9, f.through) for f in problem.flows])
    assert solve(tiny).optimal
    assert not solve(tiny, hovering=True).optimal


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.lists(st.integers(0, 9), min_size=3, max_size=3)),
        max_size=5,
    )
)
def test_the_open_shop_order_is_within_twice_the_optimum(jobs):
    weights = {str(n): weight for n, (weight, _) in enumerate(jobs)}
    work = {str(n): dict(zip("xyz", loads, strict=True)) for n, (_, loads) in enumerate(jobs)}

    def cost(order):
        clocks = np.zeros(3)
        total = 0
        for job in order:
            loads = np.array(list(work[job].values()))
            clocks += loads
            total += weights[job] * max(clocks * (loads > 0))
        return total

    order = open_shop_order(weights, work)
    assert sorted(order) == sorted(weights)
    assert cost(order) <= 2 * min(map(cost, permutations(weights)))


operations = st.dictionaries(
    st.tuples(
        st.sampled_from("xyz"), st.frozensets(st.sampled_from("abcde"), min_size=1, max_size=3)
    ),
    st.integers(0, 9),
    max_size=9,
)


@pytest.mark.parametrize("largest", [13, 0])
@given(
    st.fixed_dictionaries(dict.fromkeys("abcde", st.integers(0, 9))),
    operations,
    st.sets(st.sampled_from("ab")),
)
def test_the_open_shop_is_solved_or_bounded(largest, weights, work, urgent):
    def cost(order):
        loads = [
            max(
                sum(t for (at, jobs), t in work.items() if at == m and jobs & set(order[:n]))
                for m in "xyz"
            )
            for n in range(1, 6)
        ]
        return sum(weights[job] * load for job, load in zip(order, loads, strict=True))

    best = min(cost(one) for one in permutations(weights) if set(one[: len(urgent)]) == urgent)
    with patch("scheduler.auto.subsets.LARGEST", largest):
        order, bound = solve_shop(weights, work, urgent)
    assert set(order[: len(urgent)]) == urgent
    assert bound - 1e-9 <= best <= cost(order) <= (bound + 1e-9 if largest else float("inf"))
