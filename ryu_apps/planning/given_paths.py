"""The check of the new paths that a request gives for its flows."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from ryu_apps.planning.routing import RoutingGraph
from ryu_apps.planning.snapshot import Crossing, Snapshot


def why_unusable(snapshot: Snapshot, paths: Mapping[str, Sequence[str]]) -> str | None:
    """Return the first reason why a flow cannot take the path that is given for it."""
    flows = {flow.id: flow for flow in snapshot.flows}
    for name, path in paths.items():
        if name not in flows:
            return f"flow {name!r} is not among those that must move"
        for fault in _faults(snapshot.graph, flows[name], path):
            return f"flow {name!r} cannot take {' '.join(path)}: {fault}"
    return None


def _faults(graph: RoutingGraph, flow: Crossing, path: Sequence[str]) -> Iterator[str]:
    if not path:
        yield "the path is empty"
    for number, uav in enumerate(path):
        where = f"on the hop from {path[number - 1]} to {uav}" if number else "at its start"
        if fault := _fault_of_uav(graph, flow, uav, path[:number]):
            yield f"{where}, {fault}"
    if path[0] not in flow.sources:
        yield f"its source does not reach {path[0]}"
    for a, b in pairwise(path):
        if b not in graph.neighbours[a]:
            yield f"there is no link from {a} to {b}"
    if path[-1] not in flow.targets:
        yield f"{path[-1]} does not reach its destination"


def _fault_of_uav(
    graph: RoutingGraph, flow: Crossing, uav: str, before: Sequence[str]
) -> str | None:
    if uav not in graph.neighbours:
        return f"no UAV is called {uav!r}"
    if uav in before:
        return f"it returns to {uav}"
    if uav in flow.own:
        return None
    if uav in graph.gone or uav in graph.reserved:
        return f"{uav} is leaving, or is not in service"
    if uav in graph.unreachable and uav not in flow.path:
        return f"{uav} has no control channel"
    return None
