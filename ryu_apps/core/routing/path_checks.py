"""This lists the hops that must be checked for a move: on its new path, and on its old one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from ryu_apps.core.model import Action, Flow, Hop, Host, Mesh
from ryu_apps.core.model.messages import CountingRule, Fields
from ryu_apps.core.switches.flow_counters import FlowCounter
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step

Hosts = tuple[Host, Host]  # a flow's source and target


@dataclass(slots=True)
class Checks:
    """These are the hops to check around one step. Those of a way are in the packets' order."""

    ahead: list[Hop] = field(default_factory=list)  # markers cross them before the step is sent
    behind: list[list[Hop]] = field(default_factory=list)  # and these after it, list after list
    # Each of the next two has a hop's counter, or None where nothing can count at the hop's end.
    new_way: dict[Hop, FlowCounter | None] = field(default_factory=dict)
    old_way: dict[Hop, FlowCounter | None] = field(default_factory=dict)
    sender: FlowCounter | None = None  # counts what is sent onto the new way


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
        to_mac, from_mac = mesh.mac_of(iface), mesh.mac_of(hop.iface)
    elif hop.to == source.ip:
        iface, from_mac = hop.iface, source.mac
        to_mac = mesh.mac_of(iface) if mesh.is_shared(iface) else target.mac
    else:
        return None
    return iface[0], (("in_port", iface[1]), *_mac_fields(to_mac, from_mac))


def _mac_fields(to_mac: bytes, from_mac: bytes) -> Fields:
    return ("eth_src", from_mac.hex(":")), ("eth_dst", to_mac.hex(":"))


def _counters(mesh: Mesh, hops: Sequence[Hop], hosts: Hosts) -> dict[Hop, FlowCounter | None]:
    counters = dict[Hop, FlowCounter | None].fromkeys(hops)
    for hop in hops:
        if found := arrival(mesh, hop, hosts):
            uav, fields = found
            if not mesh.is_shared(hop.iface if hop.is_host else mesh.reverse(hop).iface):
                fields = fields[:1]  # on a cable, the rules of the first release set no address
            counters[hop] = FlowCounter(uav, CountingRule(fields))
    return counters


def _watch_new_way(
    mesh: Mesh, checks: Checks, hops: list[Hop], rules: Mapping[str, Action], hosts: Hosts
) -> None:
    checks.new_way = _counters(mesh, hops, hosts)
    if hops and hops[0].is_host:  # a host counts nothing, so its UAV does
        checks.sender = checks.new_way[hops[0]]
    elif hops and (macs := rules[hops[0].uav].macs):
        rule = CountingRule(_mac_fields(macs[:6], macs[6:]), is_outgoing=True)
        checks.sender = FlowCounter(hops[0].uav, rule)


def checks_of(
    mesh: Mesh,
    flow: Flow,
    step: Step[Action],
    wanted: Mapping[str, Action],
    old: Path | None,
    hosts: Hosts,
) -> Checks:
    """Return the checks of a step that redirects traffic.

    `wanted` has the new rules in path order, and `old` is the working path if there is one. Without
    one, any hop may be in use, so nothing is counted until the flush that follows the move.
    """
    (source, target), new, is_steer = hosts, list(wanted), step.kind == "steer"
    onward = new[new.index(step.uav) :]
    later = onward if is_steer else onward[1:]  # the UAVs that redirected packets reach
    checks = Checks([source.hop(step.uav)] if is_steer else [])

    follows_ours = not overriding_rule(mesh, flow)  # or it may not have been on its path at all
    new_way, has_joined = list(checks.ahead), False
    for uav in onward:
        has_joined |= bool(follows_ours and old and uav in old and uav in later)
        if has_joined and step.is_independent:
            break
        if hop := _next_hop(mesh, uav, wanted[uav], target):
            new_way.append(hop)
            is_in_use = follows_ours and uav in flow.path and flow.rules.get(uav) == wanted[uav]
            if not (is_in_use or has_joined):
                # Both ways, for a link that works one way only is soon given up.
                checks.ahead += [hop] if hop.is_host else [hop, mesh.reverse(hop)]

    old_way = _way_left(mesh, flow, step, old, set(later), hosts)
    if old_way and old_way[-1].to == target.ip and old_way[-1].uav in wanted:
        old_way.pop()  # that UAV goes on delivering
    checks.behind = [[hop] for hop in old_way]
    if old:
        checks.old_way = _counters(mesh, old_way, hosts)
    if old and follows_ours:
        _watch_new_way(mesh, checks, new_way, wanted, hosts)
    return checks


def _way_left(
    mesh: Mesh, flow: Flow, step: Step[Action], old: Path | None, later: set[str], hosts: Hosts
) -> list[Hop]:
    """Return the hops that a step takes packets off, up to a UAV that they still reach."""
    at, hops, passed = step.uav, [], set(later)
    if step.kind == "steer":
        if not old:
            return []
        at = old[0]
        hops.append(hosts[0].hop(at))
    while at not in passed and (hop := _next_hop(mesh, at, flow.rules.get(at), hosts[1])):
        passed.add(at)
        hops.append(hop)
        if hop.is_host:
            break
        at = hop.to
    return hops


def every_way_left(mesh: Mesh, flow: Flow, path: Path, hosts: Hosts) -> Checks:
    """Return the checks for a flow whose old path is unknown: all hops among the UAVs it holds.

    Each repeat of the markers brings every packet at least one hop on.
    """
    left, in_use = flow.holds - set(path), {*pairwise(path), *pairwise(path[::-1])}
    reached = flow.holds | flow.own
    hops = [
        hop
        for uav in sorted(reached)
        for hop in mesh.links_from(uav)
        if hop.to in reached and (uav, hop.to) not in in_use
    ]
    # A UAV with no link passes nothing on, and one with no channel will not be released.
    source, target = hosts
    hops += [source.hop(uav) for uav in source.ports if uav in left and mesh.neighbours[uav]]
    hops += [target.hop(uav) for uav in target.ports if uav in left and mesh.uavs[uav].connected]
    # A tunnel may run along the path, either way, before it leaves it.
    has_tunnels = any(mesh.uavs[uav].tunnels for uav in left)
    along = [h for u in path if has_tunnels for h in mesh.links_from(u) if (u, h.to) in in_use]
    repeats = len(reached) if has_tunnels else len(left) + 1
    checks = Checks(behind=[hops + along] * repeats if hops else [])
    checks.old_way = _counters(mesh, hops, hosts)
    if any(mesh.uavs[uav].state == "draining" for uav in left) and not overriding_rule(mesh, flow):
        links = [hop for hop in hops_along(mesh, path, flow.rules, hosts) if not hop.is_host]
        _watch_new_way(mesh, checks, links, flow.rules, hosts)
    return checks
