"""A solver of the user's own."""

import os
import time
import traceback

import pytest

from scheduler import Flow, Problem, ProblemError, SolverError, Uav, solve

FLOWS = [Flow("f", 40, ["a", "b"]), Flow("g", 20, ["a"]), Flow("idle", 5, [])]
PROBLEM = Problem([Uav("a", 100), Uav("b", 30)], FLOWS)


def test_a_users_solver_is_priced_and_bounded_like_ours():
    def backwards(problem):
        yield from (flow.id for flow in reversed(problem.flows))

    worse = solve(PROBLEM, backwards)
    best = solve(PROBLEM, lambda _: ("f", "g", "idle"))
    assert worse.solver == "backwards"
    assert worse.order == ("idle", "g", "f")
    assert worse.optimal is False
    assert (worse.energy_j, worse.lower_bound_j) == pytest.approx((8.45, 7.2))
    assert best.energy_j == solve(PROBLEM).energy_j
    assert best.optimal is True


def test_urgent_flows_go_first_with_a_users_solver():
    problem = Problem([Uav("a", 100), Uav("b", 30, urgent=True)], FLOWS)
    assert solve(problem, lambda _: ["idle", "g", "f"]).order == ("f", "idle", "g")


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["f", "idle"], "omits flow 'g'"),
        (["f", "g", "f", "idle"], "repeats flow 'f'"),
        (["f", "g", "idle", "h"], "unknown flow 'h'"),
        (None, "must return flow ids, and not None"),
        ("fg", "must return flow ids, and not 'fg'"),
        (FLOWS, r"Flow\(id='f'.* is none"),
    ],
)
def test_a_bad_order_is_refused(order, message):
    with pytest.raises(ProblemError, match=message):
        solve(PROBLEM, lambda _: order)


def test_an_exception_keeps_its_type_and_its_traceback():
    with pytest.raises(ZeroDivisionError) as raised:
        solve(PROBLEM, lambda problem: len(problem.flows) / 0)
    assert "len(problem.flows) / 0" in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (lambda _: time.sleep(1000), "stopped after its 0.5 s"),
        (lambda _: 9**9**9, "stopped after its 0.5 s"),  # in native code, which no signal stops
        (lambda _: os._exit(3), "ended its process"),
    ],
)
def test_a_solver_that_hangs_or_dies_is_ended(solver, message):
    with pytest.raises(SolverError, match=message):
        solve(PROBLEM, solver, time_limit_s=0.5)
