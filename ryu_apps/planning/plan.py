"""This is a plan, in the shape in which it is stored and served."""

from collections.abc import Mapping
from typing import Literal

from typing_extensions import NotRequired, TypedDict

Mode = Literal["serial", "pipelined"]


class Release(TypedDict):
    uav: str
    time_ms: float


class Forecast(TypedDict):
    releases: list[Release]
    energy_j: float
    uav_order: NotRequired[list[str]]  # in which the switches serve them, when pipelined


class OpenShop(TypedDict):
    """This is the pipelined order in its own model, which has each switch's rule times only."""

    uav_order: list[str]
    energy_j: float
    lower_bound_j: float
    optimal: bool
    baselines: NotRequired[dict[str, float]]  # only in a preview


class Change(TypedDict):
    id: str
    through: list[str]
    old_path: list[str]
    new_path: list[str]
    inserts: int
    modifies: int
    deletes: int
    time_ms: float


class Plan(TypedDict):
    solver: str
    order: list[str]
    releases: list[Release]
    energy_j: float
    lower_bound_j: float | None
    optimal: bool
    solve_ms: float
    mode: Mode
    replacements: dict[str, str]
    stranded: list[str]
    predicted: dict[Mode, Forecast]
    open_shop: NotRequired[OpenShop]  # plans of earlier releases have none
    detours: NotRequired[dict[str, list[str]]]  # paths chosen for their capacity, by flow
    overloaded: NotRequired[list[str]]
    flows: NotRequired[list[Change]]  # these two only in a preview
    baselines: NotRequired[dict[str, float]]


def forecast(times_ms: Mapping[str, float], powers_w: Mapping[str, float]) -> Forecast:
    """Return these release times in order, with the energy that they cost."""
    ranked = sorted(times_ms, key=times_ms.__getitem__)
    return Forecast(
        releases=[Release(uav=uav, time_ms=times_ms[uav]) for uav in ranked],
        energy_j=sum(powers_w[uav] * times_ms[uav] for uav in ranked) / 1000,
    )


def delay_predictions(plan: Plan, delay_ms: float, powers_w: Mapping[str, float]) -> None:
    """Count the time that passed between the request and the plan."""
    for predicted in plan["predicted"].values():
        times = {entry["uav"]: entry["time_ms"] + delay_ms for entry in predicted["releases"]}
        predicted.update(forecast(times, powers_w))
