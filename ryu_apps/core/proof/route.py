"""The hops along which a flow's rules lead, whether or not their links are up."""

from collections.abc import Container, Iterable
from typing import NamedTuple

from ryu_apps.core.model import UNKNOWN, Flow, Hop, Mesh


class Walk(NamedTuple):
    """The hops that follow from a flow's rules."""

    hops: list[Hop]
    is_known: bool  # false if it ends at a rule whose effect we do not know


def rule_hop(mesh: Mesh, flow: Flow, uav: str) -> Hop | None:
    """Return the hop onto which the flow's rule on this UAV sends, if we can tell."""
    action = flow.rules.get(uav)
    if action is None or action is UNKNOWN or flow.endpoints is None:
        return None
    if action.host_mac:
        return Hop(uav, action.port, flow.endpoints[1], is_host=True)
    if hop := mesh.hop_taken(uav, action):
        return hop
    following = mesh.uav_addressed_by(action)
    return Hop(uav, action.port, following) if following else None


def walk(mesh: Mesh, flow: Flow, uav: str, until: Container[str] = ()) -> Walk:
    """Follow the rules from a UAV to a host, to their end, or to one of the UAVs in `until`."""
    hops: list[Hop] = []
    passed = set()
    while uav not in passed and uav not in until:
        passed.add(uav)
        hop = rule_hop(mesh, flow, uav)
        if hop is None:
            has_no_rule = uav not in flow.rules and mesh.uavs[uav].seen
            return Walk(hops, is_known=has_no_rule)
        hops.append(hop)
        if hop.is_host:
            break
        uav = hop.to
    return Walk(hops, is_known=True)


def route_of(mesh: Mesh, flow: Flow) -> list[Hop] | None:
    """Return the hop out of each UAV of the flow, if its rules lead from one ingress to a host."""
    if flow.adopted or len(flow.ingress) != 1:
        return None
    hops = walk(mesh, flow, min(flow.ingress)).hops
    return hops if hops and hops[-1].is_host else None


def uplink_of(mesh: Mesh, flow: Flow, uav: str) -> Hop | None:
    """Return the hop by which the flow's source reaches this UAV, if it does."""
    source = mesh.hosts.get(flow.endpoints[0]) if flow.endpoints else None
    return source.hop(uav) if source and uav in source.ports else None


def any_released(mesh: Mesh, uavs: Iterable[str]) -> bool:
    """Say whether one of these UAVs is released, and so may be switched off at any moment."""
    return any(mesh.uavs[uav].state == "released" for uav in uavs)


def uavs_of(hop: Hop) -> tuple[str, ...]:
    """Return the UAVs at the ends of a hop."""
    return (hop.uav,) if hop.is_host else (hop.uav, hop.to)
