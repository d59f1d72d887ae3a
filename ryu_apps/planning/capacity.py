"""Detours that overload no link of a known rate, if any choice can do that."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from ryu_apps.planning.routing import Path, RoutingGraph
from ryu_apps.planning.snapshot import Crossing, Snapshot

Way = tuple[str, str]
SEARCH_S = 2.0
LARGEST_SEARCH = 200_000  # flows times links
_KBIT = 1000


def _loads(snapshot: Snapshot, paths: Mapping[str, Path]) -> dict[Way, float]:
    loads = dict(snapshot.staying_mbit_s)
    for flow in snapshot.flows:
        for way in pairwise(paths.get(flow.id, ())) if flow.rate_mbit_s else ():
            loads[way] = loads.get(way, 0.0) + flow.rate_mbit_s
    return loads


def _limits(snapshot: Snapshot) -> dict[Way, float]:
    """Return what each link may carry. One that is overloaded already may keep that load."""
    before = _loads(snapshot, {flow.id: flow.path for flow in snapshot.flows})
    return {way: max(rate, before.get(way, 0.0)) for way, rate in snapshot.rates_mbit_s.items()}


def _overloaded(snapshot: Snapshot, paths: Mapping[str, Path]) -> dict[Way, float]:
    limits = _limits(snapshot)
    loads = _loads(snapshot, paths).items()
    return {way: load for way, load in loads if way in limits and load > limits[way] + 1e-9}


def fit(snapshot: Snapshot, usual: dict[str, Path]) -> tuple[dict[str, Path], list[str]]:
    """Return new paths for the flows, and a sentence for each link that they still overload."""
    if not snapshot.rates_mbit_s or not _overloaded(snapshot, usual):
        return usual, []
    paths = _one_by_one(snapshot, usual)
    is_certain = True
    if _overloaded(snapshot, paths):
        found, is_certain = _search(snapshot, usual)
        paths = found or paths
    verdict = (
        "no choice of detours avoids an overload" if is_certain else "no better was found in time"
    )
    return paths, [
        f"the link from {a} to {b} would carry {load:.2f} of its "
        f"{snapshot.rates_mbit_s[a, b]:g} Mbit/s, and {verdict}"
        for (a, b), load in sorted(_overloaded(snapshot, paths).items())
    ]


def _one_by_one(snapshot: Snapshot, usual: dict[str, Path]) -> dict[str, Path]:
    """Give each flow, largest first, its usual path or else the cheapest that can carry it."""
    graph = snapshot.graph
    paths = dict(usual)
    headroom = {
        way: limit - snapshot.staying_mbit_s.get(way, 0.0)
        for way, limit in _limits(snapshot).items()
    }
    for flow in sorted(snapshot.flows, key=lambda f: (f.id not in snapshot.paths, -f.rate_mbit_s)):
        full = {way for way, left in headroom.items() if left < flow.rate_mbit_s - 1e-9}
        may_change = flow.rate_mbit_s and flow.id not in snapshot.paths
        if may_change and not full.isdisjoint(pairwise(usual[flow.id])):
            routes = replace(graph, closed=full, _distances={}).routes(
                flow.path, flow.sources, flow.targets, own=flow.own
            )
            paths[flow.id] = next(routes, usual[flow.id])
        for way in headroom.keys() & pairwise(paths[flow.id]):
            headroom[way] -= flow.rate_mbit_s
    return paths


def _ways(graph: RoutingGraph, flow: Crossing) -> Iterator[Way]:
    barred = (graph.gone | graph.reserved).difference(flow.own)
    barred |= graph.unreachable.difference(flow.path)
    for a, others in graph.neighbours.items():
        yield from ((a, b) for b in others if a not in barred and b not in barred)


def _search(snapshot: Snapshot, usual: dict[str, Path]) -> tuple[dict[str, Path] | None, bool]:
    """Try every choice as an integer program, and also say whether the search was complete."""
    from ortools.sat.python import cp_model

    graph = snapshot.graph
    model = cp_model.CpModel()
    flows = [flow for flow in snapshot.flows if flow.rate_mbit_s and len(usual[flow.id]) > 1]
    if len(flows) * sum(map(len, graph.neighbours.values())) > LARGEST_SEARCH:
        return None, False
    uses = {}
    for flow in flows:
        ways = [*(pairwise(usual[flow.id]) if flow.id in snapshot.paths else _ways(graph, flow))]
        present = {uav for way in ways for uav in way}
        # The empty name stands for the hosts, so that a path is a circuit through it.
        ways += [("", uav) for uav in present.intersection(flow.sources)]
        ways += [(uav, "") for uav in present.intersection(flow.targets)]
        uses[flow.id] = {way: model.new_bool_var("") for way in sorted(ways)}
        number = {uav: place for place, uav in enumerate(["", *sorted(present)])}
        arcs = [(number[a], number[b], used) for (a, b), used in uses[flow.id].items()]
        model.add_circuit(arcs + [(n, n, model.new_bool_var("")) for n in range(1, len(number))])
    for way, limit in _limits(snapshot).items():
        load = [int(f.rate_mbit_s * _KBIT) * uses[f.id][way] for f in flows if way in uses[f.id]]
        if load:
            model.add(sum(load) <= round((limit - snapshot.staying_mbit_s.get(way, 0.0)) * _KBIT))
    model.minimize(
        sum(
            round(10 * graph.cost(way) + (way not in set(pairwise(usual[name])))) * used
            for name, variables in uses.items()
            for way, used in variables.items()
        )
    )
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = SEARCH_S
    solver.parameters.num_workers = 1
    solver.parameters.stop_after_first_solution = snapshot.hovering
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None, status == cp_model.INFEASIBLE
    paths = dict(usual)
    for name, variables in uses.items():
        following = {a: b for (a, b), used in variables.items() if solver.value(used)}
        path = [following[""]]
        while following[path[-1]]:
            path.append(following[path[-1]])
        paths[name] = tuple(path)
    return paths, True
