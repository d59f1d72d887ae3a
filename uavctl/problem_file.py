"""The file of a bare ordering problem."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from pydantic import Field

import scheduler
from ryu_apps.planning.plan import StepKind
from scheduler.problem import LARGEST_VALUE
from topologies.documents import open_document
from topologies.fields import (
    FieldError,
    InputError,
    Name,
    Number,
    Place,
    Record,
    names_among,
    require_unique,
    suggest,
)
from uavctl.output import write_data

Quantity = Annotated[Number, Field(ge=0, le=LARGEST_VALUE)]


class _Uav(Record):
    id: Name
    hover_power_w: Quantity
    urgent: bool = False


class _Step(Record):
    uav: Name
    kind: StepKind
    time_ms: Quantity
    serves: list[Name] = Field(default_factory=list)


class _Flow(Record):
    id: Name
    time_ms: Quantity
    through: list[Name]
    steps: list[_Step] = Field(default_factory=list)


class _ProblemFile(Record):
    uavs: list[_Uav]
    flows: list[_Flow] = Field(default_factory=list)


def check_urgent(urgent: Collection[str], leaving: Collection[str]) -> None:
    """Raise `InputError` if an urgent UAV is not among the leaving ones."""
    for name in urgent:
        if name not in leaving:
            raise InputError(f"--urgent: {name!r} is not a leaving UAV{suggest(name, leaving)}")


def _check_known(names: list[str], known: Collection[str], place: Place) -> None:
    for name in names:
        if name not in known:
            raise FieldError(place, f"no UAV is called {name!r}{suggest(name, known)}")


def _flow(entry: _Flow) -> scheduler.Flow:
    steps = [scheduler.Step(s.uav, s.kind, s.time_ms, tuple(s.serves)) for s in entry.steps]
    return scheduler.Flow(entry.id, entry.time_ms, entry.through, steps)


def load_problem(path: Path, urgent: Collection[str] = ()) -> scheduler.Problem:
    """Read a problem from a file, and mark these UAVs as urgent."""
    with open_document(path, _ProblemFile) as file:
        require_unique(file.uavs, "uavs", "id")
        require_unique(file.flows, "flows", "id")
        known = {uav.id for uav in file.uavs}
        for number, flow in enumerate(file.flows):
            _check_known(flow.through, known, ("flows", number, "through"))
            for place, step in enumerate(flow.steps):
                _check_known(step.serves, known, ("flows", number, "steps", place, "serves"))
    urgent = names_among(urgent, known)
    check_urgent(urgent, known)
    return scheduler.Problem(
        [scheduler.Uav(u.id, u.hover_power_w, u.urgent or u.id in urgent) for u in file.uavs],
        [_flow(entry) for entry in file.flows],
    )


def write_problem(path: Path, problem: scheduler.Problem) -> None:
    """Write a problem as `load_problem` reads it."""
    flows = [vars(one) | {"steps": [s._asdict() for s in one.steps]} for one in problem.flows]
    data = {"uavs": list(map(vars, problem.uavs)), "flows": flows}
    write_data(path, _ProblemFile.model_validate(data).model_dump(exclude_defaults=True))
