"""The ordering problem: which flows cross which leaving UAVs."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

LARGEST_VALUE = 1e12  # keeps every product of a time and a power finite


class ProblemError(ValueError):
    """A problem, order or option that cannot be used. The message says why."""


def _check_quantity(value: float, name: str) -> None:
    if not (math.isfinite(value) and 0 <= value <= LARGEST_VALUE):
        raise ProblemError(f"{name} must be between 0 and {LARGEST_VALUE:g}, not {value}")


def _check_unique(ids: Iterable[str], kind: str) -> None:
    repeated = [name for name, count in Counter(ids).items() if count > 1]
    if repeated:
        raise ProblemError(f"{kind} id {repeated[0]!r} is used more than once")


@dataclass(frozen=True)
class Uav:
    """A leaving UAV. The flows of urgent ones move before all other flows."""

    id: str
    hover_power_w: float
    urgent: bool = False

    def __post_init__(self) -> None:
        _check_quantity(self.hover_power_w, f"hover_power_w of UAV {self.id!r}")


class Step(NamedTuple):
    """One rule change of a handover: an insert, a modify or a delete on one UAV's switch."""

    uav: str
    kind: str
    time_ms: float
    serves: Sequence[str] = ()  # the leaving UAVs that wait for it in pipelined mode


@dataclass(frozen=True)
class Flow:
    """A flow, the time its handover takes, and the leaving UAVs that it crosses.

    The paper's model does not need its `steps`, which a problem may therefore lack.
    """

    id: str
    time_ms: float
    through: Sequence[str]
    steps: Sequence[Step] = ()

    def __post_init__(self) -> None:
        _check_quantity(self.time_ms, f"time_ms of flow {self.id!r}")
        if isinstance(self.through, str):
            raise ProblemError(f"through of flow {self.id!r} must be a list of UAV ids")
        object.__setattr__(self, "through", tuple(dict.fromkeys(self.through)))
        object.__setattr__(self, "steps", tuple(self.steps))
        for step in self.steps:
            _check_quantity(step.time_ms, f"time_ms of a step of flow {self.id!r}")


@dataclass(frozen=True)
class Problem:
    """Leaving UAVs and the flows to hand over, checked at construction."""

    uavs: Sequence[Uav]
    flows: Sequence[Flow] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "uavs", tuple(self.uavs))
        object.__setattr__(self, "flows", tuple(self.flows))
        _check_unique((uav.id for uav in self.uavs), "UAV")
        _check_unique((flow.id for flow in self.flows), "flow")
        known = {uav.id for uav in self.uavs}
        for flow in self.flows:
            for uav in flow.through:
                if uav not in known:
                    raise ProblemError(
                        f"through of flow {flow.id!r} names {uav!r}, which is not under uavs"
                    )


def check_order(flows: Iterable[str], order: Sequence[str], whose: str = "the order") -> None:
    """Raise `ProblemError`, with a flow's id, unless the order names each of these flows once."""
    known = dict.fromkeys(flows)
    counts = Counter(order)
    for fault, names in (
        ("names the unknown flow", [name for name in counts if name not in known]),
        ("repeats flow", [name for name, count in counts.items() if count > 1]),
        ("omits flow", [name for name in known if name not in counts]),
    ):
        if names:
            raise ProblemError(f"{whose} {fault} {names[0]!r}; name every flow exactly once")


def release_times_ms(problem: Problem, order: Sequence[str]) -> dict[str, float]:
    """Return when each UAV's last flow has moved, with flows handed over one at a time."""
    flows = {flow.id: flow for flow in problem.flows}
    if len(order) != len(flows) or set(order) != flows.keys():
        check_order(flows, order)
    released = {uav.id: 0.0 for uav in problem.uavs}
    clock = 0.0
    for name in order:
        clock += flows[name].time_ms
        for uav in flows[name].through:
            released[uav] = clock
    return released


def energy_j(problem: Problem, order: Sequence[str]) -> float:
    """Return the hover energy that the leaving UAVs burn under this order of flows."""
    released = release_times_ms(problem, order)
    return math.fsum(uav.hover_power_w * released[uav.id] for uav in problem.uavs) / 1000
