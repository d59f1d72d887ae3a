"""Scenarios as a program has them: by a file's name, or freshly generated."""

import os
from collections.abc import Sequence
from pathlib import Path

from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import bare_problem
from scheduler import Problem
from topologies.layout import EXAMPLE, Layout, lay_out, load_layout
from topologies.scenario import Scenario

AnyScenario = str | os.PathLike[str] | Scenario | Layout | None


def layout_of(scenario: AnyScenario) -> Layout:
    """Fill in a scenario, or with None the paper's example."""
    if isinstance(scenario, Layout):
        return scenario
    if isinstance(scenario, Scenario):
        return lay_out(scenario)
    return load_layout(Path(scenario or EXAMPLE))


def problem_of(scenario: AnyScenario = None, retire: Sequence[str] | None = None) -> Problem:
    """Return the ordering problem of a scenario's retirement, or of these UAVs'."""
    layout = layout_of(scenario)
    if retire is not None:
        names = [retire] if isinstance(retire, str) else list(retire)
        layout = lay_out(layout.scenario.model_copy(update={"retire": names}))
    return bare_problem(snapshot_of(layout))
