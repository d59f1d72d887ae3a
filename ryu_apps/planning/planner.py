"""From a mesh to a problem to a plan: the one path for the controller, `plan` and `study`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import scheduler
from ryu_apps.planning.capacity import fit
from ryu_apps.planning.plan import Change, Plan, Release, forecast
from ryu_apps.planning.prediction import pipelined_releases, serial_releases
from ryu_apps.planning.routing import Path
from ryu_apps.planning.snapshot import DELIVER, Snapshot
from ryu_apps.planning.steps import Step, deletes, steps_between
from scheduler.open_shop import open_shop_order

BASELINE_DRAWS = 20


class Handover(NamedTuple):
    old_path: Path
    new_path: Path
    steps: list[Step[str]]


def _hops(path: Path) -> dict[str, str]:
    return dict(zip(path, (*path[1:], DELIVER), strict=True))


def usual_paths(snapshot: Snapshot) -> dict[str, Path]:
    routes = snapshot.terrain.routes
    return {f.id: next(routes(f.path, f.sources, f.targets, own=f.own), ()) for f in snapshot.flows}


def handovers(snapshot: Snapshot, paths: Mapping[str, Path] | None = None) -> dict[str, Handover]:
    moves, paths = {}, paths or usual_paths(snapshot)
    for flow in snapshot.flows:
        name, old, staged, new = flow.id, flow.path, flow.staged, paths[flow.id]
        steps = []
        if new:
            steps = steps_between({**staged, **_hops(old)}, old, old, _hops(new), new[0] != old[0])
        steps += deletes(steps, [uav for uav in old if uav not in new])
        moves[name] = Handover(old, new, steps)
    return moves


def make_problem(snapshot: Snapshot, moves: Mapping[str, Handover]) -> scheduler.Problem:
    powers, step_ms = snapshot.powers_w, snapshot.timing.step_ms
    return scheduler.Problem(
        [scheduler.Uav(uav, power, uav in snapshot.urgent) for uav, power in powers.items()],
        [
            scheduler.Flow(
                name,
                sum([step_ms[step.kind] for step in move.steps]),
                [uav for uav in move.old_path if uav in powers and uav not in move.new_path],
            )
            for name, move in moves.items()
        ],
    )


def make_plan(snapshot: Snapshot) -> Plan:
    usual = usual_paths(snapshot)
    paths, overloaded = fit(snapshot, usual)
    moves = handovers(snapshot, paths)
    problem = make_problem(snapshot, moves)
    schedule = scheduler.solve(
        problem,
        snapshot.solver,
        time_limit_s=snapshot.time_limit_s,
        seed=snapshot.seed,
        hovering=snapshot.hovering,
    )
    ordered = [moves[name].steps for name in schedule.order]
    uavs = [release.uav for release in schedule.releases]
    orders = [uavs]
    if snapshot.solver == "auto":
        orders.append(open_shop_order(snapshot.powers_w, _work(snapshot, ordered)))
    parallel = []
    for order in orders:
        order = sorted(order, key=lambda uav: uav not in snapshot.urgent)
        times = pipelined_releases(ordered, order, snapshot.timing)
        parallel.append(forecast(times, snapshot.powers_w))
        parallel[-1]["uav_order"] = order
    plan = Plan(
        solver=schedule.solver,
        order=list(schedule.order),
        releases=[Release(uav=one.uav, time_ms=one.time_ms) for one in schedule.releases],
        energy_j=schedule.energy_j,
        lower_bound_j=schedule.lower_bound_j,
        optimal=schedule.optimal,
        solve_ms=schedule.solve_ms,
        mode=snapshot.mode,
        replacements={u: s for u, s in snapshot.terrain.replacements.items() if u in uavs},
        stranded=snapshot.stranded,
        detours={name: list(path) for name, path in paths.items() if path != usual[name]},
        overloaded=overloaded,
        predicted={
            "serial": forecast(serial_releases(ordered, uavs, snapshot.timing), snapshot.powers_w),
            "pipelined": min(parallel, key=lambda option: option["energy_j"]),
        },
    )
    if snapshot.preview:
        flows = {flow.id: flow for flow in problem.flows}
        plan["flows"] = [_describe(flows[name], moves[name]) for name in schedule.order]
        plan["baselines"] = _baselines(problem)
    return plan


def _work(snapshot: Snapshot, moves: Sequence[list[Step[str]]]) -> dict[str, dict[str, float]]:
    """The time that each leaving UAV needs of each switch."""
    work: dict[str, dict[str, float]] = {uav: defaultdict(float) for uav in snapshot.powers_w}
    for steps in moves:
        for step in steps:
            for uav in step.serves:
                if uav in work:
                    work[uav][step.uav] += snapshot.timing.step_ms[step.kind]
    return work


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
    }


def _baselines(problem: scheduler.Problem) -> dict[str, float]:
    draws = [scheduler.solve(problem, "random", seed=seed) for seed in range(BASELINE_DRAWS)]
    return {
        "heuristic_j": scheduler.solve(problem, "heuristic").energy_j,
        "random_j": sum(draw.energy_j for draw in draws) / len(draws),
    }
