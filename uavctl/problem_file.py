"""This reads and writes the file of a bare ordering problem."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

from pydantic import Field

import scheduler
from scheduler.problem import LARGEST_VALUE
from topologies.documents import open_document
from topologies.fields import (
    FieldError,
    InputError,
    Name,
    Number,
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


class _Flow(Record):
    id: Name
    time_ms: Quantity
    through: list[Name]


class _ProblemFile(Record):
    uavs: list[_Uav]
    flows: list[_Flow] = Field(default_factory=list)


def check_urgent(urgent: Collection[str], leaving: Collection[str]) -> None:
    """Raise `InputError` if an urgent UAV is not among the leaving ones."""
    for name in urgent:
        if name not in leaving:
            raise InputError(f"--urgent: {name!r} is not a leaving UAV{suggest(name, leaving)}")


def load_problem(path: Path, urgent: Collection[str] = ()) -> scheduler.Problem:
    """Read a problem from a file, and mark these UAVs as urgent."""
    with open_document(path, _ProblemFile) as file:
        require_unique(file.uavs, "uavs", "id")
        require_unique(file.flows, "flows", "id")
        known = {uav.id for uav in file.uavs}
        for number, flow in enumerate(file.flows):
            for name in flow.through:
                if name not in known:
                    message = f"no UAV is called {name!r}{suggest(name, known)}"
                    raise FieldError(("flows", number, "through"), message)
    urgent = names_among(urgent, known)
    check_urgent(urgent, known)
    return scheduler.Problem(
        [scheduler.Uav(u.id, u.hover_power_w, u.urgent or u.id in urgent) for u in file.uavs],
        [scheduler.Flow(flow.id, flow.time_ms, flow.through) for flow in file.flows],
    )


def write_problem(path: Path, problem: scheduler.Problem) -> None:
    """Write a problem as `load_problem` reads it."""
    data = {"uavs": list(map(vars, problem.uavs)), "flows": list(map(vars, problem.flows))}
    write_data(path, _ProblemFile.model_validate(data).model_dump(exclude_defaults=True))
