import subprocess
import sys
from dataclasses import replace

import pytest

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import handovers, make_problem
from scheduler import Flow, Problem, ProblemError, Uav, cp, energy_j, solve
from scheduler.budget import Budget
from tests.meshes import example

SNAPSHOT = snapshot_of(example())
PROBLEM = make_problem(SNAPSHOT, handovers(SNAPSHOT))


def test_times_come_from_rule_differences():
    assert tuple(replace(flow, steps=()) for flow in PROBLEM.flows) == (
        Flow("F1", 40, ["U1", "U2", "U3"]),
        Flow("F2", 30, ["U1", "U4"]),
        Flow("F3", 30, ["U3", "U4"]),
        Flow("F4", 30, ["U4", "U5"]),
    )


@pytest.mark.parametrize(("order", "joules"), [("F2 F1 F3 F4", 50), ("F3 F2 F4 F1", 57)])
def test_the_papers_two_schedules(order, joules):
    assert energy_j(PROBLEM, order.split()) == joules


def test_algorithm_1_gives_the_papers_result():
    schedule = solve(PROBLEM, "heuristic")
    assert schedule.order[:2] == ("F1", "F4")
    assert schedule.energy_j == 47
    assert schedule.lower_bound_j is None
    assert schedule.optimal is False


@pytest.mark.parametrize("solver", ["auto", "cpsat", "ilp"])
def test_the_optimum_is_the_papers(solver):
    schedule = solve(PROBLEM, solver)
    assert schedule.energy_j == 46
    assert schedule.lower_bound_j == 46
    assert schedule.optimal is True


def test_random_follows_its_seed():
    orders = [solve(PROBLEM, "random", seed=seed).order for seed in (1, 1, 2)]
    assert orders[0] == orders[1] != orders[2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Uav("a", -1), "hover_power_w"),
        (lambda: Flow("f", float("nan"), []), "time_ms"),
        (lambda: Flow("f", 1, "ab"), "list"),
        (lambda: Problem([Uav("a", 1), Uav("a", 2)]), "more than once"),
        (lambda: Problem([], [Flow("f", 1, ["a"])]), "not under uavs"),
        (lambda: energy_j(PROBLEM, ["F1", "F1", "F2", "F3"]), "exactly once"),
        (lambda: solve(PROBLEM, "gurobi"), "choose from auto"),
        (lambda: solve(PROBLEM, time_limit_s=0), "time limit"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ProblemError, match=message):
        make()


def test_a_small_solve_loads_nothing_heavy():
    script = (
        "import sys, scheduler as s; s.solve(s.Problem([s.Uav('a', 1)], [s.Flow('f', 1, ['a'])]));"
        "print({'ryu', 'os_ken', 'eventlet', 'ortools'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(("left_s", "ended"), [(0.0, "time_limit"), (6.0, "stopped_early")])
def test_an_unproved_order_says_whether_its_time_was_up(monkeypatch, left_s, ended):
    monkeypatch.setattr(cp, "paper_program", lambda problem, budget: None)
    monkeypatch.setattr(Budget, "remaining_s", lambda budget: left_s)
    assert solve(PROBLEM, "ilp", time_limit_s=10).ended == ended
    assert solve(PROBLEM, "heuristic").ended == "finished"
