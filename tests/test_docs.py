"""The manual's examples work, what it names exists, and it leaves nothing out."""

import re

import pytest

from ryu_apps.api.routes import ROUTES
from ryu_apps.core.model.retirements import TRANSITIONS
from ryu_apps.core.settings import Settings
from tests.programs import ROOT, uavctl
from topologies.layout import load_layout
from uavctl.main import COMMANDS
from uavctl.problem_file import load_problem

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def row_heads(name):
    """Return what stands in backticks in the first column of a page's tables."""
    cells = re.findall(r"^\| (.*?) \|", page(name), re.MULTILINE)
    return {code for cell in cells for code in re.findall(r"`(.*?)`", cell)}


def test_the_python_example():
    (code,) = blocks("python", "python")
    exec(code, names := {})
    assert names["schedule"].optimal


def test_the_file_examples(tmp_path):
    for name, text in zip(("scenario", "problem"), blocks("scenarios", "yaml"), strict=True):
        (tmp_path / name).write_text(text)
    assert load_layout(tmp_path / "scenario").replacements == {"u2": "u9"}
    assert load_problem(tmp_path / "problem").uavs[1].urgent


def test_each_setting_route_and_command_has_a_row_and_no_other_does():
    variables = {f"UAV_{field.upper()}" for field in Settings.model_fields} | {"UAV_FRAMEWORK"}
    assert {head for head in row_heads("settings") if head.startswith("UAV_")} == variables
    routes = {f"{route.method} {route.path}" for route in ROUTES} | {"GET /"}
    assert {head for head in row_heads("rest") if " /" in head} == routes
    assert {head.split()[0] for head in row_heads("commands") if head[0].isalpha()} == {*COMMANDS}


def test_the_table_of_phases_is_that_of_the_code():
    for phase in (phase for phase, ways in TRANSITIONS.items() if ways):
        (row,) = re.findall(rf"^\| `{phase}` \|.*", page("architecture"), re.MULTILINE)
        told = dict(re.findall(r"`(\w+)` leads to `(\w+)`", row))
        assert told | {"give_up": "failed", "cancel": "cancelled"} == TRANSITIONS[phase]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_every_link_leads_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text()):
        linked = path.parent / target if target else path
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in slugs, target
    assert path == PAGES[0] or f"(docs/{path.name})" in PAGES[0].read_text()


def test_the_fleet_example(tmp_path):
    (tmp_path / "mesh.yaml").write_text(*blocks("fleet", "yaml"))
    enough, plenty = (
        uavctl(*line.split()[1:], cwd=tmp_path).stdout
        for line in blocks("fleet", "sh")[0].splitlines()
    )
    assert "3 airframes keep 2 posts manned" in enough
    assert "With 6, each lands" in plenty
    assert (tmp_path / "fleet.png").stat().st_size > 5000
    assert (tmp_path / "sorties.csv").read_text().count("\n") > 10
