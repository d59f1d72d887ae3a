"""A plan, in the shape in which it is stored and served."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from typing_extensions import NotRequired, TypedDict

from scheduler.result import Ending

Mode = Literal["serial", "pipelined", "paper"]
StepKind = Literal["insert", "modify", "delete"]


class Release(TypedDict):
    uav: str
    time_ms: float


class Forecast(TypedDict):
    releases: list[Release]
    energy_j: float
    rules_done: NotRequired[list[Release]]  # a stored plan may lack these two
    rules_energy_j: NotRequired[float]
    uav_order: NotRequired[list[str]]  # in which the switches serve them, when pipelined


class OpenShop(TypedDict):
    """The pipelined order in its own model, which has each switch's rule times only."""

    uav_order: list[str]
    energy_j: float
    lower_bound_j: float
    optimal: bool
    baselines: NotRequired[dict[str, float]]  # only in a preview


class PlannedStep(TypedDict):
    uav: str
    kind: StepKind
    time_ms: float
    serves: list[str]  # the leaving UAVs that wait for it in pipelined mode


class Change(TypedDict):
    id: str
    through: list[str]
    old_path: list[str]
    new_path: list[str]
    inserts: int
    modifies: int
    deletes: int
    time_ms: float
    steps: list[PlannedStep]


class Plan(TypedDict):
    solver: str
    order: list[str]
    releases: list[Release]
    energy_j: float
    lower_bound_j: float | None
    optimal: bool
    solve_ms: float
    ended: NotRequired[Ending]  # the solver's run; a stored plan may not say
    mode: Mode
    replacements: dict[str, str]
    stranded: list[str]
    predicted: dict[Mode, Forecast]
    open_shop: NotRequired[OpenShop]  # plans of earlier releases have none
    detours: NotRequired[dict[str, list[str]]]  # by flow: given, or chosen for their capacity
    overloaded: NotRequired[list[str]]
    flows: NotRequired[list[Change]]  # these three only in a preview
    digest: NotRequired[str]
    baselines: NotRequired[dict[str, float]]


class Times(NamedTuple):
    """When each UAV's flows have been handed over, and when it is released, in milliseconds."""

    rules_done: Mapping[str, float]
    released: Mapping[str, float]


def forecast(times: Times, powers_w: Mapping[str, float]) -> Forecast:
    """Return these times in order, with the energy that they cost."""
    return Forecast(
        releases=_ranked(times.released),
        energy_j=_energy_j(times.released, powers_w),
        rules_done=_ranked(times.rules_done),
        rules_energy_j=_energy_j(times.rules_done, powers_w),
    )


def _ranked(times_ms: Mapping[str, float]) -> list[Release]:
    uavs = sorted(times_ms, key=times_ms.__getitem__)
    return [Release(uav=uav, time_ms=times_ms[uav]) for uav in uavs]


def _energy_j(times_ms: Mapping[str, float], powers_w: Mapping[str, float]) -> float:
    return sum(powers_w[uav] * time_ms for uav, time_ms in times_ms.items()) / 1000


def in_words(energy_j: float, rules_energy_j: float | None) -> str:
    """Return an energy with its two parts, as far as they are known."""
    if rules_energy_j is None:
        return f"{energy_j:,.1f} J"
    proof_j = energy_j - rules_energy_j
    return (
        f"{energy_j:,.1f} J ({rules_energy_j:,.1f} J for the rules, {proof_j:,.1f} J for the proof)"
    )


def delay_predictions(plan: Plan, delay_ms: float, powers_w: Mapping[str, float]) -> None:
    """Count the time that passed between the request and the plan."""
    for predicted in plan["predicted"].values():
        released = {one["uav"]: one["time_ms"] + delay_ms for one in predicted["releases"]}
        rules_done = {
            one["uav"]: one["time_ms"] + delay_ms if one["time_ms"] else 0.0
            for one in predicted["rules_done"]
        }
        predicted.update(forecast(Times(rules_done, released), powers_w))
