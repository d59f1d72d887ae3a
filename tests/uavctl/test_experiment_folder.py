"""An experiment is resumed from a runs.csv that someone has edited."""

import pytest

from topologies.fields import InputError
from uavctl.experiments import folder
from uavctl.experiments.folder import COUNTS, FIGURES, RUNS, Folder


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
