"""This lists the hops that markers must cross for a move: on its new path, and on its old one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from ryu_apps.core.model import Action, Flow, Hop, Host, Mesh
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step


@dataclass(slots=True)
class Checks:
    """These are the hops that markers must cross around one step."""

    ahead: list[Hop] = field(default_factory=list)  # before it is sent
    behind: list[list[Hop]] = field(default_factory=list)  # after its drain, list after list


def _next_hop(mesh: Mesh, uav: str, action: Action | None, target: Host) -> Hop | None:
    if action is None:
        return None
    if action.host_mac:
        return target.hop(uav) if target.ports.get(uav) == action.port else None
    return mesh.hop_taken(uav, action)


def checks_of(
    mesh: Mesh,
    flow: Flow,
    step: Step[Action],
    wanted: Mapping[str, Action],
    old: Path | None,
    hosts: tuple[Host, Host],
) -> Checks:
    """Return the checks of a step that redirects traffic.

    `wanted` has the new rules in path order, and `old` is the working path if there is one.
    """
    (source, target), new, is_steer = hosts, list(wanted), step.kind == "steer"
    onward = new[new.index(step.uav) :]
    later = onward if is_steer else onward[1:]  # the UAVs that redirected packets reach
    checks = Checks([source.hop(step.uav)] if is_steer else [])

    follows_ours = not overriding_rule(mesh, flow)  # or it may not have been on its path at all
    for uav in onward:
        if follows_ours and old and uav in old and uav in later:
            break  # the two paths have joined
        is_in_use = follows_ours and uav in flow.path and flow.rules.get(uav) == wanted[uav]
        if not is_in_use and (hop := _next_hop(mesh, uav, wanted[uav], target)):
            # Both ways, for a link that works one way only is soon given up.
            checks.ahead += [hop] if hop.is_host else [hop, mesh.reverse(hop)]

    at = step.uav
    if is_steer:
        if not old:
            return checks
        at = old[0]
        checks.behind.append([source.hop(at)])
    passed = set(later)
    while at not in passed and (hop := _next_hop(mesh, at, flow.rules.get(at), target)):
        passed.add(at)
        if not hop.is_host or at not in wanted:
            checks.behind.append([hop])
        if hop.is_host:
            break
        at = hop.to
    return checks


def every_way_left(mesh: Mesh, flow: Flow, path: Path, hosts: tuple[Host, Host]) -> Checks:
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
    return Checks(behind=[hops] * (len(left) + 1) if hops else [])
