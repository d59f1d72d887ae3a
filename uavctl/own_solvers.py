"""Solvers named as FILE.py:NAME or MODULE:NAME, and their ordering of live flows."""

import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import scheduler
from scheduler.own import OwnSolver, SolverError, describe
from scheduler.solvers import DEFAULT_TIME_LIMIT_S
from topologies.fields import InputError, suggest
from uavctl.client import Client

Solver = str | OwnSolver  # one of ours by its name, or the user's function


class NamedSolver:
    """The user's function, by a name that can be sent to another process."""

    def __init__(self, name: str) -> None:
        self.__name__ = name
        _function(name)

    def __setstate__(self, state: dict[str, str]) -> None:
        self.__name__ = state["__name__"]
        _function(self.__name__)  # now, so that loading it does not count against its time

    def __str__(self) -> str:
        return self.__name__

    @property
    def file(self) -> Path | None:
        """Return the file that holds the function."""
        path = _module(self.__name__.rpartition(":")[0]).__file__
        return Path(path) if path else None

    def __call__(self, problem: scheduler.Problem) -> Iterable[str]:
        """Call the function. What it prints goes to standard error, which keeps JSON whole."""
        with redirect_stdout(sys.stderr):
            try:
                order = _function(self.__name__)(problem)
                return list(order) if isinstance(order, Iterator) else order
            except (Exception, SystemExit) as error:
                raise SolverError(describe(error, self.__name__)) from None


def solver_named(name: str) -> Solver:
    """Return one of our solvers' names as it is, and load any other."""
    if name in scheduler.SOLVERS:
        return name
    if not all(name.rpartition(":")):
        choices = ", ".join(scheduler.SOLVERS)
        raise InputError(f"{name!r} is not one of {choices}, nor FILE.py:NAME or MODULE:NAME")
    return NamedSolver(name)


def _function(name: str) -> OwnSolver:
    place, _, attribute = name.rpartition(":")
    names = vars(_module(place))
    if not callable(function := names.get(attribute)):
        others = [one for one, value in names.items() if callable(value)]
        raise InputError(f"{place} has no function {attribute!r}{suggest(attribute, others)}")
    solver: OwnSolver = function
    return solver


@cache
def _module(place: str) -> ModuleType:
    """Load a file or a module. As under Python itself, it can import those that lie beside it."""
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise InputError(f"there is no file {place}")
    sys.path.append(str(Path(place).resolve().parent if is_file else Path.cwd()))
    with redirect_stdout(sys.stderr):
        try:
            if not is_file:
                return import_module(place)
            spec = importlib.util.spec_from_file_location(f"solver_{len(sys.modules)}", place)
            assert spec
            assert spec.loader
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            return module
        except (Exception, SystemExit) as error:
            is_missing = isinstance(error, ModuleNotFoundError) and not is_file
            if is_missing and f"{place}.".startswith(f"{getattr(error, 'name', '')}."):
                raise InputError(f"there is no module {place}") from None
            raise SolverError(describe(error, place)) from None


def post_retirement(
    client: Client, request: Mapping[str, Any], solver: Solver
) -> tuple[Any, dict[str, Any]]:
    """Post a retirement, and return the answer with what its plan should say of the solver.

    The controller imports nothing, so the user's solver runs here, on the flows of a dry run.
    """
    if not request.get("paths"):  # which an older controller would refuse
        request = {key: value for key, value in request.items() if key != "paths"}
    if isinstance(solver, str):
        return client.post("/v1/retirements", {**request, "solver": solver}), {}
    ours = {**request, "time_limit_s": None}
    preview = client.post("/v1/retirements", ours | {"dry_run": True})
    problem = _problem(client, request["uavs"], request.get("urgent") or (), preview["flows"])
    limit_s = request.get("time_limit_s") or DEFAULT_TIME_LIMIT_S
    schedule = scheduler.solve(problem, solver, time_limit_s=limit_s)
    answer = client.post("/v1/retirements", ours | {"order": list(schedule.order)})
    return answer, {"solver": schedule.solver, "solve_ms": schedule.solve_ms}


def _problem(
    client: Client, leaving: Sequence[str], urgent: Sequence[str], changes: list[Any]
) -> scheduler.Problem:
    powers = {uav["id"]: uav["hover_power_w"] for uav in client.get("/v1/uavs")["uavs"]}
    # In the controller's own order of flows, for the dry run's would give the best one away.
    listed = [flow["id"] for flow in client.get("/v1/flows?rules=false")["flows"]]
    places = {name: place for place, name in enumerate(listed)}
    changes = sorted(changes, key=lambda one: places.get(one["id"], len(places)))
    return scheduler.Problem(
        [scheduler.Uav(name, powers[name], name in urgent) for name in dict.fromkeys(leaving)],
        [_flow(change) for change in changes],
    )


def _flow(change: Mapping[str, Any]) -> scheduler.Flow:
    steps = [scheduler.Step(**step) for step in change.get("steps", ())]
    return scheduler.Flow(change["id"], change["time_ms"], change["through"], steps)
