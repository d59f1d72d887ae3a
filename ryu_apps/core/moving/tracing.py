"""Where a flow's packets go, by the rules that we believe are in place."""

from dataclasses import dataclass
from itertools import pairwise

from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.mesh import Host, Mesh
from ryu_apps.core.state.switch_messages import Action
from ryu_apps.planning.routing import Path


@dataclass(slots=True)
class Trace:
    path: Path | None  # only where there is one ingress and every hop is known to work
    exposed: set[str]  # every UAV that a packet may reach
    broken: bool


def trace(mesh: Mesh, flow: Flow, target: Host | None) -> Trace:
    visited: set[str] = set()
    broken = not flow.ingress
    for start in flow.ingress:
        path, arrives = _walk(mesh, flow, start, target)
        if arrives and len(flow.ingress) == 1:
            return Trace(tuple(path), set(path), False)
        visited.update(path)
        broken = broken or arrives is False
    # A dead link may come back and an unknown rule may point anywhere, so every rule counts.
    ahead = (mesh.peers.get((uav, action.port)) for uav, action in flow.rules.items())
    return Trace(None, visited | flow.rules.keys() | {end[0] for end in ahead if end}, broken)


def _walk(mesh: Mesh, flow: Flow, uav: str, target: Host | None) -> tuple[list[str], bool | None]:
    """The UAVs passed, and whether the packet arrives; None where we cannot tell."""
    path = [uav]
    while True:
        action = flow.rules.get(uav)
        if action is UNKNOWN or (action is None and not mesh.uavs[uav].seen):
            return path, None if mesh.neighbours[uav] else False
        if action is None:
            return path, False
        if action.host_mac:
            return path, action == (target.ports.get(uav), target.mac) if target else None
        peer = mesh.peers.get((uav, action.port))
        if peer is None or peer[0] in path:
            return path, False
        uav = peer[0]
        path.append(uav)


def actions_along(mesh: Mesh, flow: Flow, path: Path, target: Host) -> dict[str, Action]:
    """The rules of a path. Among parallel links, a rule keeps the one that it has."""
    actions = {}
    for uav, following in pairwise(path):
        kept = flow.rules.get(uav)
        if kept and not kept.host_mac and mesh.peers.get((uav, kept.port), ("", 0))[0] == following:
            actions[uav] = kept
        else:
            actions[uav] = Action(mesh.neighbours[uav][following])
    actions[path[-1]] = Action(target.ports[path[-1]], target.mac)
    return actions
