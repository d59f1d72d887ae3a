"""The mesh as the standing rules see it, and the cheapest ways through it."""

import heapq
from collections.abc import Collection, Container
from enum import Enum, auto
from typing import NamedTuple

from ryu_apps.core.model import Hop, Host, Mesh, State, Uav
from ryu_apps.core.model.standing.rules import NextHop
from ryu_apps.core.model.standing.tables import BASE
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.planning.routing import link_key

# What it costs, in hops, to pass through or over each of these. The ground station is avoided
# because the standing rules are for the time when it is gone.
GROUND_STATION = 1e2
UNSOUND_LINK = 1e3
SILENT_LINK = 1e7
BY_STATE = {"active": 0.0, "cordoned": 1e4, "spare": 1e5, "draining": 1e6, "released": 1e8}
HOSTS_A_UAV = 2  # on average, up to which hosts have standing routes

Way = tuple[str, str]  # from one UAV to its neighbour


class Role(Enum):
    """What can be done with a switch's standing rules."""

    MEMBER = auto()  # they can be changed
    FROZEN = auto()  # they may be forwarding, but must stay as they are
    UNFIT = auto()  # the switch refuses them


class Keeping(float, Enum):
    """What a hop that is in use already costs, as a share of its usual cost."""

    IF_NO_WORSE = 0.6
    WHILE_IT_WORKS = 1e-4


class Step(NamedTuple):
    """One UAV's step toward a target."""

    uav: str
    to: str


def role_of(state: State, uav: Uav) -> Role:
    """Return the role that a switch has now."""
    if not uav.ready or uav.state == "released":
        return Role.FROZEN
    if state.standing.has_refused(uav.id):
        return Role.UNFIT
    return Role.MEMBER if BASE in state.standing.tables[uav.id].rules else Role.FROZEN


def routed_hosts(mesh: Mesh) -> list[Host]:
    """Return the hosts that should have standing routes, the drones' own computers first."""
    hosts = [host for host in mesh.hosts.values() if uplinks_of(mesh, host)]
    return sorted(hosts, key=lambda host: host.runs_on is None)


def uplinks_of(mesh: Mesh, host: Host) -> dict[str, int]:
    """Return the ports of the UAVs that serve a host. A released one serves only its computer."""
    uplinks = {}
    for uav, port in host.ports.items():
        is_in_farewell = uav == host.runs_on and not mesh.has_left(uav)
        if mesh.uavs[uav].state != "released" or is_in_farewell:
            uplinks[uav] = port
    return uplinks


def next_hop_of(mesh: Mesh, hop: Hop) -> NextHop:
    """Return how a frame is sent over a link."""
    return NextHop(hop.port, mesh.mac_of(mesh.reverse(hop).iface), mesh.mac_of(hop.iface))


class View:
    """The UAVs that have not left, with their roles, their hosts and the costs between them."""

    def __init__(self, state: State, control: ControlPlane) -> None:
        mesh = self._mesh = state.mesh
        uavs = [uav for uav in mesh.uavs.values() if not mesh.has_left(uav.id)]
        self.roles = {uav.id: role_of(state, uav) for uav in uavs}
        self.members = [name for name, role in self.roles.items() if role is Role.MEMBER]
        self.hosts = routed_hosts(mesh)[: HOSTS_A_UAV * state.settings.standing_uavs]
        self.reluctance = {
            uav.id: BY_STATE[uav.state] + GROUND_STATION * control.runs_controller(uav)
            for uav in uavs
        }
        self._released = {uav.id for uav in uavs if uav.state == "released"}
        self._neighbours = {
            name: [other for other in mesh.neighbours[name] if other in self.roles]
            for name in self.roles
        }
        self._losses = {way: cost.penalty for way, cost in mesh.costs.items()}
        self._flaws = dict.fromkeys(mesh.unsound_links(), UNSOUND_LINK)
        for hop in mesh.silent_hops():
            self._flaws[link_key(hop.uav, hop.to)] = SILENT_LINK

    def has_link(self, a: str, b: str) -> bool:
        """Say whether these UAVs are still neighbours."""
        return b in self._mesh.neighbours[a]

    def steps_toward(
        self,
        targets: Collection[str],
        in_use: Container[Way],
        keeping: Keeping,
        with_frozen: bool = False,
    ) -> list[Step]:
        """Return each UAV's step toward the nearest target, after that of the UAV it leads to.

        Only members take part, unless `with_frozen` adds the hops in use of frozen switches.
        """
        roles = self.roles
        reluctance = self.reluctance
        heap = sorted((reluctance[name], name, "") for name in targets)
        steps: list[Step] = []
        reached: set[str] = set()
        while heap:
            cost, name, to = heapq.heappop(heap)
            if name in reached:
                continue
            reached.add(name)
            if to:
                steps.append(Step(name, to))
            if name in self._released:
                continue
            for other in self._neighbours[name]:
                if other in reached or other in targets:
                    continue
                is_in_use = (other, name) in in_use
                are_members = roles[name] is Role.MEMBER and roles[other] is Role.MEMBER
                if are_members or (with_frozen and is_in_use):
                    hop_cost = self._cost((other, name), keeping if is_in_use else 1.0)
                    heapq.heappush(heap, (cost + hop_cost + reluctance[other], other, name))
        return steps

    def _cost(self, way: Way, share: float) -> float:
        flaw = self._flaws.get(link_key(*way), 0.0) if self._flaws else 0.0
        return flaw + share * (1 + self._losses.get(way, 0.0))
