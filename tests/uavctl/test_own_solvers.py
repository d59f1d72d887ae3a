"""`--solver FILE.py:NAME`, and the parts of an experiment that need no mesh."""

import csv
import subprocess
from collections import Counter
from statistics import fmean, stdev

import pytest
from scipy import stats

from tests.programs import BIN, uavctl, uavctl_json
from topologies.fields import InputError
from uavctl.experiments.design import Run, interleaved
from uavctl.experiments.folder import COUNTS, FIGURES, locked
from uavctl.experiments.summary import summarise
from uavctl.intervals import half_width
from uavctl.sweep import Sweep

SOLVERS = """
from beside import ids
print("loading")
def listed(problem):
    print("thinking")
    return ids(problem)
def short(problem): return ids(problem)[1:]
def broken(problem): return open("/no/such/file")
def slow(problem):
    while True: pass
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(SOLVERS)
    (tmp_path / "beside.py").write_text("def ids(problem): return [f.id for f in problem.flows]")
    (tmp_path / "typo.py").write_text("def (")
    return tmp_path


@pytest.mark.parametrize("solver", ["mine.py:listed", "mine:listed"])
def test_plan_writes_the_problem_that_solve_reads(folder, solver):
    plan = uavctl_json("plan", "--problem", "p.yaml", "--solver", solver, cwd=folder)
    solved = uavctl_json("solve", "p.yaml", "--solver", solver, cwd=folder)
    assert plan["solver"] == solver
    assert plan["order"] == solved["order"]
    assert plan["lower_bound_j"] == 46
    assert plan["energy_j"] == solved["energy_j"] > 46


@pytest.mark.parametrize(
    ("solver", "status", "words"),
    [
        ("mine.py:short", 2, "omits flow 'F1'"),
        ("mine.py:broken", 1, 'mine.py", line 8, in broken'),
        ("mine.py:slow", 1, "stopped after its 1 s"),
        ("mine.py:listd", 2, "did you mean 'listed'"),
        ("gone.py:f", 2, "there is no file gone.py"),
        ("gone.away:f", 2, "there is no module gone.away"),
        ("typo.py:f", 1, "SyntaxError"),
        ("mine.py", 2, "nor FILE.py:NAME"),
    ],
)
def test_what_is_wrong_with_a_solver_is_said(folder, solver, status, words):
    command = [BIN / "uavctl", "plan", "--solver", solver, "--time-limit", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    assert done.stdout == "", done.stderr
    assert words in done.stderr, done.stderr


def test_the_study_takes_several_solvers(folder):
    small = "--flows", 20, "--retire", 3, "--iterations", 2, "--ilp-sample", 0, "--jobs", 1
    uavctl("study", "--solver", "mine.py:listed", "--solver", "beside:ids", *small, cwd=folder)
    rows = csv.DictReader((folder / "study" / "runs.csv").open())
    assert Counter(row["solver"] for row in rows) == dict.fromkeys(
        ["random", "heuristic", "auto", "mine.py:listed", "beside:ids"], 2
    )


@pytest.mark.parametrize("count", [2, 3, 5, 6, 7, 12, 200])
def test_intervals_are_students(count):
    values = [number**1.5 for number in range(count)]
    expected = stats.t.ppf(0.975, count - 1) * stdev(values) / count**0.5
    assert half_width(values) == pytest.approx(expected, rel=1e-3)


def test_a_steady_drift_favours_no_case_and_more_runs_only_add():
    cases = ["s", "t"], ["auto", "random", "mine"], ["serial"], Sweep()
    runs = list(interleaved(*cases, range(1, 7)))
    places = {fmean(n for n, run in enumerate(runs) if run[:3] == one[:3]) for one in runs}
    assert len(set(map(str, runs))) == 36
    assert len(places) == 1
    assert list(interleaved(*cases, range(1, 4))) == runs[:18]


@pytest.mark.live
def test_a_folder_resumes_only_its_own_experiment(tmp_path):
    scenario = tmp_path / "s"
    run = Run("=s", "auto", "serial", {}, 1).cells(Sweep())
    path = tmp_path / "out"
    scenario.write_text("one")
    done = run | dict.fromkeys((*FIGURES, *COUNTS), 7) | {"status": "done"}
    with locked(path) as folder:
        folder.begin({"rate": 1}, {"s": scenario})
        folder.add(done)
        folder.add(
            done | {"seed": 2, "status": "failed", "measured_energy_j": 99, "error": "a,\nb"}
        )
        with pytest.raises(InputError, match="another experiment is running"), locked(path):
            pass
    with locked(path) as folder:
        folder.begin({"rate": 1}, {"s": scenario})
        assert folder.has(run)
        assert not folder.has(run | {"seed": 3})
        (case,) = summarise(folder.rows, folder.case)
        assert case["failed"] == 1
        assert case["mean_measured_energy_j"] == 7
        assert case["packets_lost"] == 14
        with pytest.raises(InputError, match="another rate"):
            folder.begin({"rate": 2}, {"s": scenario})
        scenario.write_text("two")
        with pytest.raises(InputError, match="another s;"):
            folder.begin({"rate": 1}, {"s": scenario})
        scenario.write_text("one")
        (path / "runs.csv").write_text((path / "runs.csv").read_text() + "s,auto")
        with pytest.raises(InputError, match=r"run 3 of runs\.csv is not whole"):
            folder.begin({"rate": 1}, {"s": scenario})
