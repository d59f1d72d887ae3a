"""The legs that markers must cross for a move: those of its new way, and of the way it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Host, Leg
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.switch_messages import Action
from ryu_apps.core.switches.foreign import pin_of
from ryu_apps.planning.routing import Path
from ryu_apps.planning.steps import Step


@dataclass(slots=True)
class Checks:
    """What must be seen around one step."""

    ahead: list[Leg] = field(default_factory=list)  # to be crossed before it is sent
    behind: list[list[Leg]] = field(default_factory=list)  # after its drain, list after list


def _leg(mesh: Mesh, uav: str, action: Action | None, target: Host) -> Leg | None:
    if action and action.host_mac:
        return target.leg(uav) if target.ports.get(uav) == action.port else None
    return mesh.leg_taken(uav, action) if action else None


def checks_of(
    mesh: Mesh,
    flow: Flow,
    step: Step[Action],
    wanted: Mapping[str, Action],
    old: Path | None,
    hosts: tuple[Host, Host],
) -> Checks:
    """For a step that turns traffic. `wanted` is in path order, and `old` is the working path."""
    (source, target), new = hosts, list(wanted)
    later = new[new.index(step.uav) + (step.kind != "steer") :]
    checks = Checks([source.leg(step.uav)] if step.kind == "steer" else [])
    follows_ours = not pin_of(mesh, flow)  # or its packets may not have been on its path at all
    for uav in later if step.kind == "steer" else (step.uav, *later):
        if follows_ours and old and uav in old and uav in later:
            break
        is_in_use = follows_ours and uav in flow.path and flow.rules.get(uav) == wanted[uav]
        if not is_in_use and (leg := _leg(mesh, uav, wanted[uav], target)):
            # Both ways, for a link that works one way only is soon given up.
            checks.ahead += [leg] if leg.is_host else [leg, mesh.reverse(leg)]

    at = step.uav
    if step.kind == "steer":
        if not old:
            return checks
        at = old[0]
        checks.behind.append([source.leg(at)])
    passed = set(later)
    while at not in passed and (leg := _leg(mesh, at, flow.rules.get(at), target)):
        passed.add(at)
        if not leg.is_host or at not in wanted:
            checks.behind.append([leg])
        if leg.is_host:
            break
        at = leg.to
    return checks


def every_way_left(mesh: Mesh, flow: Flow, path: Path, hosts: tuple[Host, Host]) -> Checks:
    """For a flow whose earlier way is not known: all legs between the UAVs that it holds.

    Each round of markers brings every packet at least one hop on.
    """
    left, hops = flow.holds.difference(path), {*pairwise(path), *pairwise(path[::-1])}
    reached = flow.holds | flow.own
    legs = [
        leg
        for uav in sorted(reached)
        for leg in mesh.links_from(uav)
        if leg.to in reached and (uav, leg.to) not in hops
    ]
    # A UAV with no link passes nothing on, and one with no channel will not be released.
    source, target = hosts
    legs += [source.leg(uav) for uav in source.ports if uav in left and mesh.neighbours[uav]]
    legs += [target.leg(uav) for uav in target.ports if uav in left and mesh.uavs[uav].connected]
    return Checks(behind=[legs] * (len(left) + 1) if legs else [])
