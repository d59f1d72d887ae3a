"""Options that are given several times, and the differences between solvers."""

import csv
import re
from statistics import fmean

import pytest

from scheduler import energy_j, pipelined_energy_j, solve
from tests.programs import ROOT, uavctl
from uavctl.differences import differences
from uavctl.experiments.design import Run
from uavctl.experiments.meshes import Meshes
from uavctl.intervals import half_width
from uavctl.testbed import generate, problem_of

MESH = ROOT / "examples" / "mesh.yaml"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def width_inches(pdf):
    return float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf.read_bytes())[1]) / 72


def test_the_study_sweeps_and_pairs(tmp_path):
    small = "--uavs", 12, "--flows", 20, "--retire", 3, "--iterations", 3, "--ilp-sample", 0
    swept = "--switch-delay", "paper", "--switch-delay", "10,20,10", "--mass", "1", "--mass", "4"
    uavctl("study", *small, *swept, "--solver", "heuristic", "--jobs", 1, "-o", tmp_path)
    runs = rows_of(tmp_path / "runs.csv")
    assert "uavs" not in runs[0]
    assert len(runs) == 2 * 2 * 3 * 3

    def energies(solver, delays="5,10,5", mass="1"):
        case = {"solver": solver, "switch_delay_ms": delays, "mass_kg": mass}
        return [float(run["energy_j"]) for run in runs if case.items() <= run.items()]

    # Twice the times cost twice as much, and power grows with the mass to the power of 1.5.
    assert energies("auto", "10,20,10") == pytest.approx([2 * j for j in energies("auto")])
    assert energies("auto", mass="4") == pytest.approx([8 * j for j in energies("auto")])
    gaps = [a - b for a, b in zip(energies("random"), energies("heuristic"), strict=True)]
    line = rows_of(tmp_path / "differences.csv")[0]
    assert line["solver"] == "random"
    assert line["baseline"] == "heuristic"
    assert line["pairs"] == "3"
    assert float(line["difference_energy_j"]) == pytest.approx(fmean(gaps)) != 0
    assert float(line["ci95_energy_j"]) == pytest.approx(half_width(gaps))
    assert (
        width_inches(tmp_path / "energy.pdf") == width_inches(tmp_path / "solver-time.pdf") == 3.5
    )


def test_only_runs_of_one_scenario_and_seed_are_a_pair():
    cells = [("s", 1, "a", 10), ("t", 1, "a", 500), ("s", 2, "a", 70), ("t", 2, "a", "")]
    cells += [("t", 1, "b", 503), ("s", 1, "b", 11), ("s", 3, "b", 9000), ("t", 2, "b", 4)]
    rows = [dict(zip(("scenario", "seed", "solver", "j"), one, strict=True)) for one in cells]
    (line,) = differences(rows, "a", [], ["j"])
    assert line["difference_j"] == 2
    assert line["ci95_j"] == half_width([1, 3])


def test_a_run_gets_the_mesh_of_its_seed_and_its_options():
    def mesh(seed=1, solver="auto", **point):
        return Meshes({}).of(Run("generated", solver, "paper", {"uavs": 12} | point, seed))

    assert mesh().scenario == mesh(solver="random").scenario != mesh(seed=2).scenario
    assert len(mesh(uavs=8).scenario.uavs) == 8
    assert len(mesh(m=5).scenario.retire) == 5
    assert len(mesh(range_m=200).links) > len(mesh().links)
    heavy = Meshes({"s": MESH}).of(Run("s", "auto", "paper", {"mass_kg": (7, 7)}, 1))
    assert {uav.mass_kg for uav in heavy.scenario.uavs} == {7}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["experiment", MESH, "--uavs", "9"], "give no SCENARIO"),
        (["experiment", "--uavs", "9", "--uavs", "4", "--retire", "5"], "retire must be"),
        (["experiment", "--range", "60", "--range", "5"], "no link"),
        (["experiment", "--mass", "5-1"], "a span in kg"),
        (["study", "--range", "60", "--range", "2"], "no connected mesh"),
    ],
)
def test_a_bad_point_is_refused_before_any_run(tmp_path, arguments, message):
    assert message in uavctl(*arguments, cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_an_option_that_is_not_swept_says_so_when_it_is_repeated():
    assert "only the last --seed counts" in uavctl("generate", "--seed", 1, "--seed", 2).stderr


def test_a_generated_problem_tells_where_its_steps_fall():
    problem = problem_of(generate(uavs=16, flows=30, retire=4, seed=3))
    for flow in problem.flows:
        assert sum(step.time_ms for step in flow.steps) == flow.time_ms
        assert {step.uav for step in flow.steps if step.kind == "delete"} >= set(flow.through)
    order = solve(problem).order
    assert 0 < pipelined_energy_j(problem, order) < energy_j(problem, order)
