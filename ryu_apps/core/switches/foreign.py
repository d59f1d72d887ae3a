"""Rules that are not ours, and what they may do to a flow or send through a UAV."""

from collections.abc import Iterator

from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.switch_messages import ForeignRule


def taking(mesh: Mesh, uav: str, flow: Flow) -> Iterator[ForeignRule]:
    for rule in mesh.uavs[uav].foreign:
        if rule.outranks and flow.pair and rule.may_match(flow.pair):
            yield rule


def pin_of(mesh: Mesh, flow: Flow) -> str | None:
    """A rule that may carry the flow in place of ours, and so along rules that we have left."""
    for uav in filter(mesh.outranked.__contains__, flow.rules) if mesh.outranked else ():
        for rule in taking(mesh, uav, flow):
            return f"the rule on {uav} with {rule.name}"
    return None


def is_led_through(mesh: Mesh, flow: Flow, name: str) -> bool:
    """Rules that name the flow by address may, with ours, bring its packets to this UAV."""
    reached = [] if mesh.outranked.isdisjoint(flow.rules) else sorted(flow.ingress)
    for uav in reached:
        legs = [mesh.leg_taken(uav, flow.rules[uav])] if uav in flow.rules else []
        for rule in taking(mesh, uav, flow):
            ports = (rule.ports or ()) if rule.source[1] or rule.target[1] else ()
            legs += [leg for port in ports for leg in mesh.legs_at((uav, port))]
        reached += {leg.to for leg in legs if leg}.difference(reached)
    return name in reached


def diverting(mesh: Mesh, flow: Flow) -> frozenset[str]:
    """The UAVs on which a foreign rule may take the flow from ours, and send it on."""
    return frozenset(uav for uav in mesh.outranked if any(taking(mesh, uav, flow)))


def feeding(mesh: Mesh, name: str) -> Iterator[str]:
    """Rules on this UAV, and on its neighbours those that may send to it."""
    yield from (f"the rule on {name} with {rule.name}" for rule in mesh.uavs[name].foreign)
    for leg in map(mesh.reverse, mesh.links_from(name)):
        for rule in mesh.uavs[leg.uav].foreign:
            if rule.ports is None or leg.port in rule.ports:
                yield f"the rule on {leg.uav} with {rule.name}"
