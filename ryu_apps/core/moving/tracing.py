"""Where a flow's packets go, by the rules that we believe are in place."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.members import Host
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.switch_messages import Action
from ryu_apps.planning.routing import Path


class Fate(Enum):
    ARRIVES = auto()
    UNKNOWN = auto()  # a switch on the way has not told us its rule
    DOUBTFUL = auto()  # it leaves by a port that is up, where we know of no link or host
    CUT = auto()  # a rule is missing or wrong, or a port is down


@dataclass(slots=True)
class Trace:
    path: Path | None  # only where there is one ingress and every hop is known to work
    exposed: set[str]  # every UAV that a packet may reach
    broken: bool  # as far as we know
    is_cut: bool = False  # for certain
    is_doubtful: bool = False  # it may be alive on a link that we do not know
    walked: Collection[str] = ()  # the UAVs before the break
    likely: Path | None = None  # one that works, if the host sends there


def trace(mesh: Mesh, flow: Flow, target: Host | None) -> Trace:
    visited: set[str] = set()
    fates = set() if flow.ingress else {Fate.DOUBTFUL if flow.rules else Fate.CUT}
    likely = None
    for start in sorted(flow.ingress):
        path, fate = _walk(mesh, flow, start, target)
        if fate is Fate.ARRIVES and len(flow.ingress) == 1 and not flow.adopted:
            return Trace(tuple(path), set(path), False)
        visited.update(path)
        fates.add(fate)
        likely = likely or (tuple(path) if fate is Fate.ARRIVES else None)
    # A dead link may come back and an unknown rule may point anywhere, so every rule counts.
    ahead = (mesh.leg_taken(uav, action) for uav, action in flow.rules.items())
    exposed = visited | flow.rules.keys() | {leg.to for leg in ahead if leg}
    broken = not fates <= {Fate.ARRIVES, Fate.UNKNOWN}
    return Trace(
        None,
        exposed,
        broken,
        fates == {Fate.CUT} and not flow.adopted,
        Fate.DOUBTFUL in fates or any(_leads_into_the_dark(mesh, *r) for r in flow.rules.items()),
        visited,
        likely,
    )


def _leads_into_the_dark(mesh: Mesh, uav: str, action: Action) -> bool:
    """It leaves by a port that is up, on no link that we know."""
    is_up = mesh.uavs[uav].ready and action.port in mesh.uavs[uav].ports
    return is_up and not action.host_mac and mesh.leg_taken(uav, action) is None


def _walk(mesh: Mesh, flow: Flow, uav: str, target: Host | None) -> tuple[list[str], Fate]:
    path = [uav]
    while True:
        action = flow.rules.get(uav)
        if action is UNKNOWN or (action is None and not mesh.uavs[uav].seen):
            return path, Fate.UNKNOWN if mesh.neighbours[uav] else Fate.DOUBTFUL
        if action is None or action.port not in mesh.uavs[uav].ports:
            return path, Fate.CUT
        if action.host_mac:
            if target is None:
                return path, Fate.UNKNOWN
            arrives = action == Action(target.ports.get(uav, -1), target.mac)
            return path, Fate.ARRIVES if arrives else Fate.DOUBTFUL
        leg = mesh.leg_taken(uav, action)
        if leg is None or leg.to in path:
            return path, Fate.CUT if leg else Fate.DOUBTFUL
        uav = leg.to
        path.append(uav)


def actions_along(mesh: Mesh, flow: Flow, path: Path, target: Host) -> dict[str, Action]:
    """The rules of a path. Among parallel links, a rule keeps the one that it has."""
    actions = {}
    for uav, following in pairwise(path):
        kept = flow.rules.get(uav)
        if kept and (leg := mesh.leg_taken(uav, kept)) and leg.to == following:
            actions[uav] = kept
        else:
            leg = mesh.leg_between(uav, following)
            actions[uav] = Action(leg.port, hop=mesh.hop(leg))
    actions[path[-1]] = Action(target.ports[path[-1]], target.mac)
    return actions
