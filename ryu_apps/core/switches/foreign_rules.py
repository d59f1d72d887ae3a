"""What other people's rules may do to a flow, or send through a UAV."""

from collections.abc import Iterator

from ryu_apps.core.model import Flow, Mesh
from ryu_apps.core.model.messages import ForeignRule


def overriding_rules(mesh: Mesh, uav: str, flow: Flow) -> Iterator[ForeignRule]:
    """Yield the foreign rules on this UAV that may take the flow's packets from our rule."""
    for rule in mesh.uavs[uav].foreign:
        if rule.outranks and flow.pair and rule.may_match(flow.pair):
            yield rule


def overriding_rule(mesh: Mesh, flow: Flow) -> str | None:
    """Name a foreign rule that may carry the flow in place of ours, along a path that we left."""
    for uav in flow.rules:
        if uav in mesh.outranked:
            for rule in overriding_rules(mesh, uav, flow):
                return f"the rule on {uav} with {rule.name}"
    return None


def is_led_through(mesh: Mesh, flow: Flow, name: str) -> bool:
    """Say whether foreign rules that name the flow's addresses may, with ours, bring it here."""
    if mesh.outranked.isdisjoint(flow.rules):
        return False
    reached = sorted(flow.ingress)
    for uav in reached:  # which grows as we go
        hops = [mesh.hop_taken(uav, flow.rules[uav])] if uav in flow.rules else []
        for rule in overriding_rules(mesh, uav, flow):
            if rule.ports and (rule.source[1] or rule.target[1]):
                hops += [hop for port in rule.ports for hop in mesh.hops_at((uav, port))]
        reached += {hop.to for hop in hops if hop}.difference(reached)
    return name in reached


def diverting_uavs(mesh: Mesh, flow: Flow) -> frozenset[str]:
    """Return the UAVs on which a foreign rule may take the flow from ours, and send it on."""
    return frozenset(uav for uav in mesh.outranked if any(overriding_rules(mesh, uav, flow)))


def filtering_uavs(mesh: Mesh, flow: Flow) -> frozenset[str]:
    """Return the UAVs on which a foreign rule may take the flow from ours, if only to drop it."""
    rules = ((uav.id, rule) for uav in mesh.uavs.values() for rule in uav.above_ours)
    return frozenset(uav for uav, rule in rules if flow.pair and rule.may_match(flow.pair))
