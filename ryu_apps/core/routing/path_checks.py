"""The hops of a path, and those that markers must cross before a step sends packets onto them."""

from collections.abc import Mapping

from ryu_apps.core.model import Action, Flow, Hop, Host, Mesh
from ryu_apps.core.model.messages import Fields
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step

Hosts = tuple[Host, Host]  # a flow's source and target


def _next_hop(mesh: Mesh, uav: str, action: Action | None, target: Host) -> Hop | None:
    if action is None:
        return None
    if action.host_mac:
        return target.hop(uav) if target.ports.get(uav) == action.port else None
    return mesh.hop_taken(uav, action)


def hops_along(mesh: Mesh, path: Path, rules: Mapping[str, Action], hosts: Hosts) -> list[Hop]:
    """Return the hops of a path by these rules, from the source host to the target host."""
    uplinks = [hosts[0].hop(uav) for uav in path[:1] if uav in hosts[0].ports]
    onward = (_next_hop(mesh, uav, rules.get(uav), hosts[1]) for uav in path)
    return [*uplinks, *filter(None, onward)]


def arrival(mesh: Mesh, hop: Hop, hosts: Hosts) -> tuple[str, Fields] | None:
    """Return the UAV that a flow reaches by this hop, and the fields that its frames have there."""
    source, target = hosts
    if not hop.is_host:
        iface = mesh.reverse(hop).iface
        to_mac = mesh.mac_of(iface)
        from_mac = mesh.mac_of(hop.iface)
    elif hop.to == source.ip:
        iface = hop.iface
        from_mac = source.mac
        to_mac = mesh.mac_of(iface) if mesh.is_shared(iface) else target.mac
    else:
        return None
    macs = ("eth_src", from_mac.hex(":")), ("eth_dst", to_mac.hex(":"))
    return iface[0], (("in_port", iface[1]), *macs)


def hops_ahead(
    mesh: Mesh,
    flow: Flow,
    step: Step[Action],
    wanted: Mapping[str, Action],
    old: Path | None,
    hosts: Hosts,
) -> list[Hop]:
    """Return the hops that the flow does not use yet, and onto which a step redirects it.

    `wanted` has the new rules in path order, and `old` is the working path if there is one.
    """
    source, target = hosts
    new = list(wanted)
    is_steer = step.kind == "steer"
    hops = [source.hop(step.uav)] if is_steer else []
    follows_ours = not overriding_rule(mesh, flow)  # or it may not have been on its path at all
    for uav in new[new.index(step.uav) :]:
        is_reached = is_steer or uav != step.uav
        if follows_ours and is_reached and uav in (old or ()):
            break  # it has joined its old path
        is_in_use = follows_ours and uav in flow.path and flow.rules.get(uav) == wanted[uav]
        hop = _next_hop(mesh, uav, wanted[uav], target)
        if hop and not is_in_use:
            # Both ways, for a link that works one way only is soon given up.
            hops += [hop] if hop.is_host else [hop, mesh.reverse(hop)]
    return hops
