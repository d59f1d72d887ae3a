"""This says which path a backup should take, and which UAVs it must keep off."""

from collections.abc import Collection
from dataclasses import replace

from ryu_apps.core.model import Flow, Hop, Host, Mesh, Uav
from ryu_apps.core.model.failover import Tunnel
from ryu_apps.core.switches.foreign_rules import filtering_uavs
from ryu_apps.planning.routing import Path


def best_backup(
    mesh: Mesh, flow: Flow, hop: Hop, target: Host, unfit: Collection[str]
) -> Path | None:
    """Return the cheapest way to the host without the hop's far UAV, or else without its link."""
    graph, barred = mesh.graph, filtering_uavs(mesh, flow).difference(flow.path).union(unfit)
    ends, own = target.ports.keys() - barred, {hop.uav, *flow.own}
    closed = {(one.uav, one.to) for one in flow.obstacles if not one.is_host}
    if closed:
        graph = replace(graph, closed=closed, _distances={})
    around = graph.routes((), [hop.uav], ends - {hop.to}, avoid=barred | {hop.to}, own=own)
    if path := next(around, None):
        return path
    graph = replace(graph, closed={*closed, (hop.uav, hop.to)}, _distances={})
    return next(graph.routes((), [hop.uav], ends, avoid=barred, own=own), None)


def needed_uavs(flow: Flow, tunnel: Tunnel) -> Path:
    """Return the UAVs that a backup needs, but for its first and one that is its host."""
    return tunnel.path[1:-1] if tunnel.path[-1] in flow.own else tunnel.path[1:]


def leaving_uavs(mesh: Mesh, flow: Flow, tunnel: Tunnel) -> list[str]:
    """Return the UAVs that a backup must not lead through, but does."""
    graph = mesh.graph
    return [uav for uav in needed_uavs(flow, tunnel) if uav in graph.gone or uav in graph.reserved]


def is_leaving_end(flow: Flow, uav: Uav) -> bool:
    """Say whether a leaving UAV sends this flow itself.

    It would take the backup with it, and on its return talk into that and not to its neighbour.
    """
    return uav.id in flow.own and uav.state in ("draining", "released")
