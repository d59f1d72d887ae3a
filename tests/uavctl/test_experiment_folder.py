"""An experiment is resumed from a runs.csv that someone has edited."""

import pytest

from topologies.fields import InputError
from uavctl.experiments import folder
from uavctl.experiments.folder import COUNTS, FIGURES, RUNS, Folder
from uavctl.experiments.report import write_report


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_versions", dict)
    first = Folder(tmp_path)
    first.begin({}, {})
    first.add({"status": "done"} | dict.fromkeys(FIGURES, 2.5) | dict.fromkeys(COUNTS, 1200))
    return tmp_path / RUNS


@pytest.mark.parametrize(
    ("old", "new"), [("2.5", "NaN"), ("2.5", "inf"), ("2.5", ""), ("1200", "1200.0")]
)
def test_a_cell_that_is_no_number_is_named(runs, old, new):
    runs.write_text(runs.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"run 1 of runs.csv has '{new}' for its (measured|pack)"):
        Folder(runs.parent).begin({}, {})


def test_an_empty_file_has_no_runs(runs):
    runs.write_text("")
    (resumed := Folder(runs.parent)).begin({}, {})
    assert resumed.rows == []


def test_the_runs_of_an_earlier_release_are_kept_and_gain_the_new_columns(runs):
    runs.write_text(
        "scenario,solver,mode,seed,status,measured_energy_j,last_release_ms,model_energy_j,"
        "solve_ms,packets_sent,packets_lost,packets_dropped_by_radio,started_at,error\n"
        "s,auto,serial,1,done,300.5,600,46,1,900,0,0,2026-01-01T00:00:00+00:00,\n"
    )
    (resumed := Folder(runs.parent)).begin({}, {})
    resumed.add(resumed.rows[0] | {"solver": "random", "rules_energy_j": 50})
    (again := Folder(runs.parent)).begin({}, {})
    assert [(row["measured_energy_j"], row["rules_energy_j"]) for row in again.rows] == [
        ("300.5", ""),
        ("300.5", "50"),
    ]
    (line,) = write_report(again, "auto")["differences"]
    assert line["difference_measured_energy_j"] == 0
    assert line["difference_rules_energy_j"] is None
