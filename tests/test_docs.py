"""The manual's examples work, and what it names exists."""

import re

import pytest

from ryu_apps.api.routes import ROUTES
from ryu_apps.core.settings import Settings
from tests.programs import ROOT, uavctl
from topologies.layout import load_layout
from uavctl.main import COMMANDS
from uavctl.problem_file import load_problem


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_python_example():
    (code,) = blocks("model", "python")
    exec(code, names := {})
    assert names["schedule"].optimal


def test_the_file_examples(tmp_path):
    for name, text in zip(("scenario", "problem"), blocks("scenarios", "yaml"), strict=True):
        (tmp_path / name).write_text(text)
    assert load_layout(tmp_path / "scenario").replacements == {"u2": "u9"}
    assert load_problem(tmp_path / "problem").uavs[1].urgent


def test_the_fault_table_names_real_tests():
    source = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`(test_\w+)`", page("operation"))
    assert named and [name for name in named if f"def {name}(" not in source] == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("scenarios", [f"`UAV_{field.upper()}`" for field in Settings.model_fields]),
        ("interfaces", [f"`{route.method} {route.path}`" for route in ROUTES]),
        ("interfaces", [f"`{command}" for command in COMMANDS]),
    ],
)
def test_nothing_is_left_out(name, words):
    assert [word for word in words if word not in page(name)] == []


def test_the_fleet_example(tmp_path):
    (tmp_path / "mesh.yaml").write_text(*blocks("fleet", "yaml"))
    enough, plenty = (
        uavctl(*line.split()[1:], cwd=tmp_path).stdout
        for line in blocks("fleet", "sh")[0].splitlines()
    )
    assert "3 airframes keep 2 posts manned" in enough and "With 6, each lands" in plenty
    assert (tmp_path / "fleet.png").stat().st_size > 5000
    assert (tmp_path / "sorties.csv").read_text().count("\n") > 10
