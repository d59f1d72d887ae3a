"""The hops that a flow has left, and the hops that it takes in their place."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from ryu_apps.core.model import Flow, Hop, Mesh
from ryu_apps.core.proof import UnknownError
from ryu_apps.core.proof.route import route_of, rule_hop, uavs_of, uplink_of


@dataclass(frozen=True, eq=False, slots=True)
class Handover:
    """One flow's change of path, or the part of it that concerns one UAV."""

    flow: Flow
    left_uavs: frozenset[str]
    old_hops: Sequence[Hop]  # that may still hold its packets
    merging_hops: Sequence[Hop]  # other old hops, whose packets would pass for new arrivals
    new_hops: Sequence[Hop]
    changed_at: float  # when its rules may last have sent a packet onto an old hop

    @property
    def new_links(self) -> list[Hop]:
        """Return the new hops that have a switch at either end."""
        return [hop for hop in self.new_hops if not hop.is_host]

    @property
    def ends(self) -> list[tuple[Flow, str]]:
        """Return the flow with the UAV at which its new links begin, and that at which they end."""
        links = self.new_links
        if not links:
            return []
        return [(self.flow, links[0].uav), (self.flow, links[-1].to)]

    @property
    def start(self) -> tuple[Flow, str]:
        """Return the first of `ends`."""
        return self.ends[0]

    @property
    def end(self) -> tuple[Flow, str]:
        """Return the second of `ends`."""
        return self.ends[1]

    def used_old_hops(self, mesh: Mesh) -> list[Hop]:
        """Return the old hops but for those that were included only because we lost track."""
        recorded = self.flow.old_paths.hops
        return [
            hop
            for hop in self.old_hops
            if hop in recorded or hop == rule_hop(mesh, self.flow, hop.uav)
        ]


def whole_handover(mesh: Mesh, flow: Flow) -> Handover:
    """Return a flow's whole change of path."""
    route = _known_route(mesh, flow)
    left_hops = _left_hops(mesh, flow, route)
    left_uavs = flow.holds - {hop.uav for hop in route}
    return _handover(mesh, flow, route, left_uavs, left_hops, other_left_hops=[])


def handover_from(mesh: Mesh, flow: Flow, uav: str) -> Handover:
    """Return the part of a flow's change of path that concerns this UAV."""
    route = _known_route(mesh, flow)
    path = [hop.uav for hop in route]
    is_moving_onto_it = flow.move is not None and uav in flow.move.path
    if uav in path or is_moving_onto_it:
        raise UnknownError(f"flow {flow.id} still crosses it")
    left_hops = _left_hops(mesh, flow, route)
    left_uavs = _connected_to(uav, left_hops, path)
    old_hops = [hop for hop in left_hops if not left_uavs.isdisjoint(uavs_of(hop))]
    other_left_hops = [hop for hop in left_hops if hop not in old_hops]
    return _handover(mesh, flow, route, left_uavs, old_hops, other_left_hops)


def _known_route(mesh: Mesh, flow: Flow) -> list[Hop]:
    route = route_of(mesh, flow)
    if route is None:
        raise UnknownError(f"the path of flow {flow.id} is not known")
    return route


def _handover(
    mesh: Mesh,
    flow: Flow,
    route: list[Hop],
    left_uavs: Collection[str],
    old_hops: list[Hop],
    other_left_hops: list[Hop],
) -> Handover:
    new_hops = _hops_in_place_of(mesh, flow, route, old_hops)
    for hop in new_hops:
        if flow.routing.has_lost_packets_on(hop):
            raise UnknownError(f"flow {flow.id}: {flow.routing.obstacles[hop].reason}")
        if not mesh.has_hop(hop):
            raise UnknownError(f"flow {flow.id} has moved onto {hop.name}, which is down")
    reached = {hop.to for hop in new_hops if not hop.is_host}
    merging_hops = [hop for hop in other_left_hops if hop.to in reached]

    times = [flow.old_paths.hops.get(hop, -math.inf) for hop in (*old_hops, *merging_hops)]
    times.append(flow.old_paths.lost_track_at or -math.inf)
    return Handover(flow, frozenset(left_uavs), old_hops, merging_hops, new_hops, max(times))


def has_bypassed(mesh: Mesh, flow: Flow, uav: str) -> bool:
    """Say whether the flow's rules lead around a UAV, so that only the proof is missing."""
    try:
        handover_from(mesh, flow, uav)
    except UnknownError:
        return False
    return True


def _left_hops(mesh: Mesh, flow: Flow, route: list[Hop]) -> list[Hop]:
    """Return the hops that the flow has left. If we have lost track, it may have left any."""
    path = [hop.uav for hop in route]
    hops = list(flow.old_paths.hops)
    if flow.old_paths.is_track_lost:
        hops += _hops_off_path(mesh, flow, path)
    in_use = {*route, uplink_of(mesh, flow, path[0])}
    return [hop for hop in dict.fromkeys(hops) if hop not in in_use]


def _hops_off_path(mesh: Mesh, flow: Flow, path: Sequence[str]) -> Iterator[Hop]:
    hosts = [mesh.hosts[ip] for ip in flow.endpoints or () if ip in mesh.hosts]
    for uav in sorted(flow.holds - set(path)):
        for hop in mesh.links_from(uav):
            if hop.to in flow.holds or hop.to in path:
                yield hop
                yield mesh.reverse(hop)
        yield from (host.hop(uav) for host in hosts if uav in host.ports)


def _connected_to(uav: str, hops: Collection[Hop], path: Sequence[str]) -> set[str]:
    """Return a UAV, and those off the path to which these hops join it."""
    found = [uav]
    for name in found:  # which grows as we go
        for hop in hops:
            if name in uavs_of(hop):
                found += [end for end in uavs_of(hop) if end not in path and end not in found]
    return set(found)


def _hops_in_place_of(
    mesh: Mesh, flow: Flow, route: list[Hop], old_hops: Collection[Hop]
) -> list[Hop]:
    """Return the route from where the old hops branch off to where they join it again."""
    if not old_hops or not flow.endpoints:
        return []
    place = {hop.uav: number for number, hop in enumerate(route)}
    links = [hop for hop in old_hops if not hop.is_host]
    hosts = {hop.to for hop in old_hops if hop.is_host}
    branches = [place[hop.uav] for hop in links if hop.uav in place]
    joins = [place[hop.to] for hop in links if hop.to in place]
    source, target = flow.endpoints
    if source in hosts or not branches:
        branches.append(0)
    if target in hosts or not joins:
        joins.append(len(route) - 1)

    places = branches + joins
    hops = route[min(places) : max(places)]
    uplink = uplink_of(mesh, flow, route[0].uav)
    if source in hosts and uplink:
        hops.insert(0, uplink)
    if target in hosts:
        hops.append(route[-1])
    return hops
