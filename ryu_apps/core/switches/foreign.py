"""Rules that are not ours, and what they may do to a flow or send through a UAV."""

from collections.abc import Iterator

from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.switch_messages import LOCAL


def pin_of(mesh: Mesh, flow: Flow) -> str | None:
    """A rule that may carry the flow in place of ours, and so along rules that we have left."""
    for uav in flow.rules:
        for rule in mesh.uavs[uav].foreign:
            if rule.outranks and flow.pair and rule.may_match(flow.pair):
                return f"the rule on {uav} with {rule.name}"
    return None


def diverting(mesh: Mesh, flow: Flow) -> frozenset[str]:
    """The UAVs on which a foreign rule may take the flow from ours, and send it on."""
    return frozenset(
        uav
        for uav in mesh.uavs.keys() & mesh.outranked
        for rule in mesh.uavs[uav].foreign
        if rule.outranks and flow.pair and rule.may_match(flow.pair)
        if rule.ports is None or any(port != LOCAL for port in rule.ports)
    )


def feeding(mesh: Mesh, name: str) -> Iterator[str]:
    """Rules on this UAV, and on its neighbours those that may send to it."""
    yield from (f"the rule on {name} with {rule.name}" for rule in mesh.uavs[name].foreign)
    for leg in map(mesh.reverse, mesh.links_from(name)):
        for rule in mesh.uavs[leg.uav].foreign:
            if rule.ports is None or leg.port in rule.ports:
                yield f"the rule on {leg.uav} with {rule.name}"
