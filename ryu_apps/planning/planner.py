"""The planner turns a snapshot into a plan, for the controller, `plan` and `study` alike."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple, cast

import scheduler
from ryu_apps.planning.capacity import fit
from ryu_apps.planning.plan import Change, OpenShop, Plan, PlannedStep, Release, StepKind, forecast
from ryu_apps.planning.prediction import paper_times, pipelined_times, serial_times
from ryu_apps.planning.routing import Path
from ryu_apps.planning.snapshot import DELIVER, Snapshot, digest_of
from ryu_apps.planning.steps import Step, deletes, steps_between
from scheduler.open_shop import Operations, shop_cost, solve_shop
from scheduler.solvers import price

GIVEN_ORDER = "order"  # in place of a solver's name
BASELINE_DRAWS = 20
BASELINE_FLOWS = 20_000  # in all draws together: a large problem's draws hardly differ


class Handover(NamedTuple):
    """One flow's change of path, with its steps."""

    old_path: Path
    new_path: Path
    steps: list[Step[str]]


def _next_uavs(path: Path) -> dict[str, str]:
    return dict(zip(path, (*path[1:], DELIVER), strict=True))


def usual_paths(snapshot: Snapshot) -> dict[str, Path]:
    """Return each flow's given path, or else its best whatever the load, or else none."""
    graph = snapshot.graph
    paths = {}
    for flow in snapshot.flows:
        given = snapshot.paths.get(flow.id, ())
        if graph.is_usable(given, flow.sources, flow.targets, flow.own):
            paths[flow.id] = given
        else:
            routes = graph.routes(flow.path, flow.sources, flow.targets, own=flow.own)
            paths[flow.id] = next(routes, ())
    return paths


def handovers(snapshot: Snapshot, paths: Mapping[str, Path] | None = None) -> dict[str, Handover]:
    """Return the steps that take each flow to its new path."""
    moves = {}
    paths = paths or usual_paths(snapshot)
    for flow in snapshot.flows:
        name = flow.id
        old = flow.path
        staged = flow.staged
        new = paths[flow.id]
        steps = []
        if new:
            steps = steps_between(
                {**staged, **_next_uavs(old)}, old, old, _next_uavs(new), new[0] != old[0]
            )
        steps += deletes(steps, [uav for uav in old if uav not in new])
        moves[name] = Handover(old, new, steps)
    return moves


def make_problem(snapshot: Snapshot, moves: Mapping[str, Handover]) -> scheduler.Problem:
    """Return the paper's ordering problem for these handovers."""
    powers = snapshot.powers_w
    step_ms = snapshot.timing.step_ms
    return scheduler.Problem(
        [scheduler.Uav(uav, power, uav in snapshot.urgent) for uav, power in powers.items()],
        [
            scheduler.Flow(
                name,
                sum([step_ms[step.kind] for step in move.steps]),
                [uav for uav in move.old_path if uav in powers and uav not in move.new_path],
                _rule_changes(snapshot, move),
            )
            for name, move in moves.items()
        ],
    )


def _rule_changes(snapshot: Snapshot, move: Handover) -> list[scheduler.Step]:
    powers = snapshot.powers_w
    step_ms = snapshot.timing.step_ms
    return [
        scheduler.Step(
            step.uav, step.kind, step_ms[step.kind], tuple(u for u in step.serves if u in powers)
        )
        for step in move.steps
        if step.kind != "steer"
    ]


def _order(snapshot: Snapshot, problem: scheduler.Problem) -> scheduler.Schedule:
    if snapshot.order is None:
        return scheduler.solve(
            problem,
            snapshot.solver,
            time_limit_s=snapshot.time_limit_s,
            seed=snapshot.seed,
            hovering=snapshot.hovering,
        )
    # Flows may have come and gone since the order was given. The new ones move last.
    places = {name: place for place, name in enumerate(snapshot.order)}
    names = sorted((flow.id for flow in problem.flows), key=lambda n: places.get(n, len(places)))
    return price(problem, names, GIVEN_ORDER, snapshot.time_limit_s)


def new_paths(snapshot: Snapshot) -> Mapping[str, Path]:
    """Return the paths that a plan of this snapshot gives its flows."""
    return fit(snapshot, usual_paths(snapshot))[0]


def bare_problem(snapshot: Snapshot) -> scheduler.Problem:
    """Return the problem that a plan of this snapshot gives its solver."""
    return make_problem(snapshot, handovers(snapshot, new_paths(snapshot)))


def make_plan(snapshot: Snapshot) -> Plan:
    """Choose the paths, order the flows, and predict the releases."""
    usual = usual_paths(snapshot)
    paths, overloaded = fit(snapshot, usual)
    moves = handovers(snapshot, paths)
    problem = make_problem(snapshot, moves)
    schedule = _order(snapshot, problem)
    ordered = [moves[name].steps for name in schedule.order]
    uavs = [release.uav for release in schedule.releases]
    operations = _operations(snapshot, ordered)
    shop = _shop(snapshot, operations, uavs)
    times = pipelined_times(ordered, shop["uav_order"], snapshot.timing)
    pipelined = forecast(times, snapshot.powers_w)
    pipelined["uav_order"] = shop["uav_order"]
    plan = Plan(
        solver=schedule.solver,
        order=list(schedule.order),
        releases=[Release(uav=one.uav, time_ms=one.time_ms) for one in schedule.releases],
        energy_j=schedule.energy_j,
        lower_bound_j=schedule.lower_bound_j,
        optimal=schedule.optimal,
        solve_ms=schedule.solve_ms,
        ended=schedule.ended,
        mode=snapshot.mode,
        replacements={u: s for u, s in snapshot.graph.replacements.items() if u in uavs},
        stranded=snapshot.stranded,
        detours={
            name: list(path)
            for name, path in paths.items()
            if path != usual[name] or path == snapshot.paths.get(name)
        },
        overloaded=overloaded,
        predicted={
            "serial": forecast(serial_times(ordered, uavs, snapshot.timing), snapshot.powers_w),
            "pipelined": pipelined,
            "paper": forecast(paper_times(ordered, uavs, snapshot.timing), snapshot.powers_w),
        },
        open_shop=shop,
    )
    if snapshot.preview:
        flows = {flow.id: flow for flow in problem.flows}
        plan["flows"] = [_describe(flows[name], moves[name]) for name in schedule.order]
        plan["digest"] = digest_of(snapshot, paths)
        plan["baselines"], shop["baselines"] = _baselines(snapshot, problem, operations)
    return plan


def _operations(snapshot: Snapshot, moves: Sequence[list[Step[str]]]) -> Operations:
    """Return the time that each switch spends for each set of leaving UAVs."""
    leaving = frozenset(snapshot.powers_w)
    operations = defaultdict[tuple[str, frozenset[str]], float](float)
    for steps in moves:
        for step in steps:
            if served := leaving.intersection(step.serves):
                operations[step.uav, served] += snapshot.timing.work_ms(step)
    return operations


def _urgent_first(snapshot: Snapshot, uavs: Iterable[str]) -> list[str]:
    return sorted(uavs, key=lambda uav: uav not in snapshot.urgent)


def _shop(snapshot: Snapshot, operations: Operations, serial_order: list[str]) -> OpenShop:
    """Order the UAVs for pipelining. Solvers other than `auto` keep their own order."""
    order, bound = solve_shop(snapshot.powers_w, operations, snapshot.urgent, [serial_order])
    is_ours = snapshot.solver == "auto" and snapshot.order is None
    order = order if is_ours else _urgent_first(snapshot, serial_order)
    cost = shop_cost(snapshot.powers_w, operations, order)
    return OpenShop(
        uav_order=order,
        energy_j=cost / 1000,
        lower_bound_j=min(bound, cost) / 1000,
        optimal=cost <= bound * (1 + 1e-9),
    )


def _describe(flow: scheduler.Flow, move: Handover) -> Change:
    kinds = [step.kind for step in move.steps]
    return {
        "id": flow.id,
        "through": list(flow.through),
        "old_path": list(move.old_path),
        "new_path": list(move.new_path),
        "inserts": kinds.count("insert"),
        "modifies": kinds.count("modify"),
        "deletes": kinds.count("delete"),
        "time_ms": flow.time_ms,
        "steps": [
            PlannedStep(
                uav=step.uav,
                kind=cast(StepKind, step.kind),
                time_ms=step.time_ms,
                serves=[*step.serves],
            )
            for step in flow.steps
        ],
    }


def _baselines(
    snapshot: Snapshot, problem: scheduler.Problem, operations: Operations
) -> tuple[dict[str, float], dict[str, float]]:
    """Price the paper's two simple orders, in its own model and in the open shop."""
    count = max(min(BASELINE_DRAWS, BASELINE_FLOWS // (len(problem.flows) or 1)), 2)
    schedules = {
        "heuristic_j": [scheduler.solve(problem, "heuristic")],
        "random_j": [scheduler.solve(problem, "random", seed=seed) for seed in range(count)],
    }

    def in_shop(schedule: scheduler.Schedule) -> float:
        order = _urgent_first(snapshot, (release.uav for release in schedule.releases))
        return shop_cost(snapshot.powers_w, operations, order) / 1000

    return (
        {name: fmean(one.energy_j for one in some) for name, some in schedules.items()},
        {name: fmean(map(in_shop, some)) for name, some in schedules.items()},
    )
