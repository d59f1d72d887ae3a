"""The paths that a flow might take from now on, best first."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise, product

from ryu_apps.core.model import Flow, Hop, Mesh, State
from ryu_apps.core.routing.flow_activity import may_be_alive
from ryu_apps.core.routing.path_checks import Hosts
from ryu_apps.core.routing.trace import Trace
from ryu_apps.core.switches.foreign_rules import diverting_uavs, filtering_uavs, is_led_through
from ryu_apps.planning.routing import Path, RoutingGraph, link_key


def candidates(state: State, flow: Flow, present: Trace, hosts: Hosts) -> Iterator[Path]:
    """Yield paths to try. A working flow keeps its own, unless it is unsound or must be left."""
    graph = state.mesh.graph
    departures = state.retirements.departures
    risky = _risky_uavs(state.mesh, flow, present)
    yield from _preferred(state, flow, hosts, risky)
    if present.broken:
        yield from _way_back(state.mesh, flow, hosts)
    relays = present.reachable - flow.own
    must_leave = any(uav in departures or uav in graph.gone for uav in relays)
    if present.path and not must_leave:
        yield from _sound_alternative(state, flow, hosts, present.path, risky)
        yield present.path
        return
    has_no_known_path = not present.path and not graph.is_path(flow.path)
    may_be_broken = present.broken or has_no_known_path
    must_steer = flow.adopted or len(flow.ingress) > 1
    if must_leave or may_be_broken or must_steer:
        is_new_on_cordoned = not flow.rules and not graph.cordoned.isdisjoint(flow.path[1:-1])
        old = () if is_new_on_cordoned else flow.path
        desperate = may_be_broken and not any(map(state.mesh.has_left, flow.own))
        yield from _routes(state, flow, hosts, old, risky, desperate)


def _preferred(state: State, flow: Flow, hosts: Hosts, risky: frozenset[str]) -> Iterator[Path]:
    """Yield the path that a request or a plan has chosen, if the flow can take it."""
    path = _given_path(state, flow) or flow.routing.preferred
    if path and risky.isdisjoint(path):
        graph, sources, targets = _without(state.mesh.working_graph, hosts, flow.routing.obstacles)
        if graph.is_usable(path, sources, targets, flow.own):
            yield path


def _way_back(mesh: Mesh, flow: Flow, hosts: Hosts) -> Iterator[Path]:
    """Yield the path that a flow came from if its new one loses it, even by a draining UAV."""
    if lossy := _lossy_hops(flow):
        graph, sources, targets = _without(replace(mesh.graph, reserved=set()), hosts, lossy)
        if graph.is_usable(flow.routing.previous_path, sources, targets, flow.own):
            yield flow.routing.previous_path


def _sound_alternative(
    state: State, flow: Flow, hosts: Hosts, path: Path, risky: frozenset[str]
) -> Iterator[Path]:
    """Yield a sound path in place of one with a link that fades or flaps."""
    graph = state.mesh.graph
    if not graph.is_sound(path):
        best = next(_routes(state, flow, hosts, path, risky), path)
        if graph.is_sound(best):
            yield best


def _given_path(state: State, flow: Flow) -> Path:
    """Return the path that the request of a UAV which waits for the flow has given it, if any."""
    departures = state.retirements.departures
    for uav in sorted(flow.holds & departures.keys()):
        if path := departures[uav].paths.get(flow.id):
            return tuple(path)
    return ()


def why_leaving(state: State, flow: Flow) -> str:
    """Return the cause for which a flow gives up the path that it has."""
    mesh = state.mesh
    links = [link_key(a, b) for a, b in pairwise(flow.path)]
    for a, b in links:
        if b not in mesh.neighbours[a]:
            return f"the link between {a} and {b} is down"
    for uav in flow.path:
        if uav not in flow.own and mesh.uavs[uav].state in ("draining", "released"):
            return f"{uav} is leaving"
    for obstacle in flow.routing.obstacles.values():
        if obstacle.has_lost_packets:
            return obstacle.reason
    unsound = mesh.unsound_links()
    for a, b in links:
        if (a, b) in unsound:
            return f"the link between {a} and {b} is {unsound[a, b].value}"
    if flow.routing.preferred:
        return "that path has less loss or delay"
    return "a host has moved, or a rule was missing"


def _risky_uavs(mesh: Mesh, flow: Flow, present: Trace) -> frozenset[str]:
    """Return the UAVs off the flow's path that a foreign rule makes unsafe to move onto."""
    if not present.path:  # no packet of it can show whether such a rule concerns it
        return diverting_uavs(mesh, flow).difference(present.walked)
    # Where a rule keeps it on a path that it has left, our rules there are still in use.
    left = (uav for uav in flow.rules if uav not in present.path and mesh.outranked)
    return frozenset(uav for uav in left if is_led_through(mesh, flow, uav))


def _lossy_hops(flow: Flow) -> list[Hop]:
    return [hop for hop, obstacle in flow.routing.obstacles.items() if obstacle.has_lost_packets]


def _without(
    graph: RoutingGraph, hosts: Hosts, hops: Collection[Hop]
) -> tuple[RoutingGraph, set[str], set[str]]:
    """Return the graph, and the UAVs at which a flow may begin and end, but for these hops."""
    sources, targets = ({u for u in host.ports if host.hop(u) not in hops} for host in hosts)
    if closed := {(hop.uav, hop.to) for hop in hops if not hop.is_host}:
        graph = replace(graph, closed=closed, _distances={})
    return graph, sources, targets


def _routes(
    state: State,
    flow: Flow,
    hosts: Hosts,
    old: Path,
    risky: frozenset[str],
    desperate: bool = False,
) -> Iterator[Path]:
    """Yield routes. Silent hops come last, and only a dead flow is offered the risky UAVs.

    A path with an obstacle may carry some packets, so a flow that loses its own path is offered it.
    """
    mesh = state.mesh
    options = [_without(mesh.graph, hosts, flow.routing.obstacles)]
    if silent := mesh.silent_hops():
        uplinks = [hop for hop in silent if hop.is_host]
        options.insert(0, _without(mesh.working_graph, hosts, [*uplinks, *flow.routing.obstacles]))
    loses_its_path = desperate or any(mesh.uavs[uav].forced for uav in flow.holds)
    if flow.routing.obstacles and loses_its_path:
        options.append(_without(mesh.graph, hosts, _lossy_hops(flow)))
    avoided = [risky]
    is_repair = desperate and bool(flow.rules)
    if is_repair and (filtering := filtering_uavs(mesh, flow) - set(old)):
        avoided.insert(0, risky | filtering)  # a repair has no time to look for obstacles
    if risky and desperate and not may_be_alive(state, flow):
        avoided.append(frozenset())
    for (graph, sources, targets), barred in product(options, avoided):
        # `avoid` is for relays. Where the flow ends already, a foreign rule can do no new harm.
        yield from graph.routes(
            old,
            sources - barred,
            targets - barred.difference(flow.path[-1:]),
            desperate=desperate,
            avoid=flow.routing.refused_by | barred,
            own=flow.own,
        )
