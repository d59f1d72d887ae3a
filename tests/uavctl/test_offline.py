import csv

import pytest

from tests.programs import uavctl, uavctl_json
from topologies.layout import EXAMPLE
from uavctl import output
from uavctl.main import COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(command):
    assert f"uavctl {command}" in uavctl(command, "--help").stdout.partition("Example:")[2]


def test_solve_orders_a_problem_file(tmp_path):
    path = tmp_path / "problem.yaml"
    path.write_text(
        "uavs: [{id: a, hover_power_w: 1e2}, {id: '[b]', hover_power_w: 10}]\n"
        "flows: [{id: f, time_ms: 40, through: ['[b]']}, {id: g, time_ms: 10, through: [a]}]"
    )
    plan = uavctl_json("solve", path)
    assert plan["order"] == ["g", "f"]
    assert plan["energy_j"] == 1.5
    assert plan["optimal"] is True
    assert plan["releases"] == [{"uav": "a", "time_ms": 10}, {"uav": "[b]", "time_ms": 50}]
    assert uavctl_json("solve", path, "--urgent", "[b]")["order"] == ["f", "g"]
    assert "[b]" in uavctl("solve", path).stdout


def test_plan_and_its_picture(tmp_path):
    plan = uavctl_json("plan", EXAMPLE, "--plot", tmp_path / "plan.svg")
    assert plan["order"] == ["F4", "F1", "F3", "F2"]
    assert plan["energy_j"] == 46
    assert plan["baselines"]["heuristic_j"] == 47
    assert "The schedule: 46.0 J" in (tmp_path / "plan.svg").read_text()
    assert uavctl_json("plan", EXAMPLE, "--retire", "U5")["order"] == ["F4"]


def test_a_long_table_has_the_rows_of_a_short_one(capsys):
    def printed(repeats):
        output.print_table(["Flow", "ms"], [["[a]", 1234.56], ["longer", None]] * repeats)
        head, _rule, *rows = capsys.readouterr().out.splitlines()
        return head, rows

    head, rows = printed(1)
    assert rows == ["[a]      1,234.6", "longer         -"]
    assert printed(output.MOST_FOLDED_ROWS) == (head, rows * output.MOST_FOLDED_ROWS)


def test_generate_then_check(tmp_path):
    path = tmp_path / "mesh.yaml"
    path.write_text(
        uavctl("generate", "--uavs", 12, "--flows", 7, "--retire", 2, "--range", 500).stdout
    )
    assert uavctl_json("check", path) == {"uavs": 12, "links": 66, "flows": 7}


def test_import_then_plan(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,x_m,y_m\n007,0,0\nno,40,0\n1e3,80,0\n")
    done = uavctl("import", "fleet.csv", "-o", "mesh.yaml", "--flows", 9, cwd=tmp_path)
    assert "3 UAVs have no mass" in done.stderr
    assert uavctl_json("plan", tmp_path / "mesh.yaml", "--retire", "no")["replacements"] == {
        "no": "no-spare"
    }
    assert (
        "overwrite"
        in uavctl("import", "fleet.csv", "-o", "fleet.csv", cwd=tmp_path, status=2).stderr
    )


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["check", "nowhere.yaml"], 2, "nowhere.yaml: No such file"),
        (["plan", EXAMPLE, "--retire", "U55"], 2, "did you mean 'U5'"),
        (["plan", EXAMPLE, "--urgent", "U6"], 2, "--urgent"),
        (["plan", EXAMPLE, "--time-limit", "nan"], 2, "finite"),
        (["plan", EXAMPLE, "--plot", "nowhere/plan.png"], 2, "No such file"),
        (["solve", EXAMPLE], 2, "unknown key"),
        (["generate", "--uavs", "3", "--retire", "4"], 2, "retire must be"),
        (["demo", "--switch-delay", "5,10"], 2, "three times"),
        (["demo", "--mode", "fast"], 2, "serial"),
        (["study", "--retire", "9-5"], 2, "whole numbers"),
        (["status", "--url", "ftp://127.0.0.1"], 2, "--url"),
    ],
)
def test_bad_input_gets_a_message_and_an_exit_status(arguments, status, message):
    done = uavctl(*arguments, status=status)
    assert done.stdout == ""
    assert message in done.stderr


def test_a_missing_program_or_root_gets_one_line(monkeypatch):
    from topologies.emulation import machine

    monkeypatch.setattr(machine.os, "geteuid", lambda: 1000)
    monkeypatch.setattr(machine.shutil, "which", lambda name, path: name)
    monkeypatch.setattr(machine, "unshare_command", lambda: ["false"])
    assert machine.what_is_missing().startswith("emulation needs root or user namespaces")
    monkeypatch.setattr(machine.os, "geteuid", lambda: 0)
    monkeypatch.setattr(machine.shutil, "which", lambda name, path: name != "mnexec")
    assert machine.what_is_missing() == "mnexec is missing: run `apt-get install mininet`"


def test_a_stranding_plan_fails(tmp_path):
    (tmp_path / "mesh.yaml").write_text(EXAMPLE.read_text() + "spares: none\n")
    assert "flow F1 would have no path" in uavctl("plan", tmp_path / "mesh.yaml", status=1).stderr


@pytest.mark.slow
def test_the_study_is_seeded_and_lands_near_the_papers_claims(tmp_path):
    arguments = ["study", "--flows", 70, "--retire", 10, "--iterations", 60, "--ilp-sample", 0]
    first = uavctl_json(*arguments, "-o", tmp_path / "one", "--jobs", 1)["summary"]
    uavctl(*arguments, "-o", tmp_path / "two")
    energy = {row["solver"]: row["mean_energy_j"] for row in first}
    assert 0.42 < energy["auto"] / energy["random"] < 0.52
    assert 1.05 < energy["heuristic"] / energy["auto"] < 1.15
    with (tmp_path / "two" / "summary.csv").open() as file:
        assert {
            row["solver"]: float(row["mean_energy_j"]) for row in csv.DictReader(file)
        } == energy
    assert {path.name for path in (tmp_path / "one").glob("*.png")} == {
        "energy.png",
        "solver-time.png",
    }
