"""The paths that a flow might take from now on, best first."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import pairwise, product

from ryu_apps.core.model import Flow, Hop, Host, Mesh, State
from ryu_apps.core.routing.flow_activity import may_be_alive
from ryu_apps.core.routing.trace import Trace
from ryu_apps.core.switches.foreign_rules import diverting_uavs, filtering_uavs, is_led_through
from ryu_apps.planning.routing import Path, RoutingGraph, link_key


def candidates(state: State, flow: Flow, now: Trace, hosts: tuple[Host, Host]) -> Iterator[Path]:
    """Yield paths to try. A working flow keeps its own, unless it is unsound or must be left."""
    mesh = state.mesh
    graph = state.mesh.graph
    departures = state.retirements.departures
    risky = _risky_uavs(mesh, flow, now)
    preferred = _given_path(state, flow) or flow.preferred
    if preferred and risky.isdisjoint(preferred):
        fit, sources, targets = _without(mesh.working_graph, hosts, flow.obstacles)
        if fit.is_usable(preferred, sources, targets, flow.own):
            yield preferred
    if now.broken and (lossy := _lossy_hops(flow)):
        # It returns to the path that it came from, even through a UAV that is draining.
        fit, sources, targets = _without(replace(graph, reserved=set()), hosts, lossy)
        if fit.is_usable(flow.previous_path, sources, targets, flow.own):
            yield flow.previous_path
    must_leave = any(uav in departures or uav in graph.gone for uav in now.reachable - flow.own)
    if now.path and not must_leave:
        if not graph.is_sound(now.path):
            best = next(_routes(state, flow, hosts, now.path, risky), now.path)
            if graph.is_sound(best):
                yield best
        yield now.path
        return
    may_be_broken = now.broken or not (now.path or graph.is_path(flow.path))
    if must_leave or may_be_broken or flow.adopted or len(flow.ingress) > 1:
        is_new_on_cordoned = not flow.rules and not graph.cordoned.isdisjoint(flow.path[1:-1])
        old = () if is_new_on_cordoned else flow.path
        desperate = may_be_broken and not any(map(mesh.has_left, flow.own))
        yield from _routes(state, flow, hosts, old, risky, desperate)


def _given_path(state: State, flow: Flow) -> Path:
    """Return the path that the request of a UAV which waits for the flow has given it, if any."""
    departures = state.retirements.departures
    given = (departures[uav].paths.get(flow.id) for uav in sorted(flow.holds & departures.keys()))
    return tuple(next(filter(None, given), ()))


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
    for obstacle in flow.obstacles.values():
        if obstacle.has_lost_packets:
            return obstacle.reason
    unsound = mesh.unsound_links()
    for a, b in links:
        if (a, b) in unsound:
            return f"the link between {a} and {b} is {unsound[a, b].value}"
    if flow.preferred:
        return "that path has less loss or delay"
    return "a host has moved, or a rule was missing"


def _risky_uavs(mesh: Mesh, flow: Flow, now: Trace) -> frozenset[str]:
    """Return the UAVs off the flow's path that a foreign rule makes unsafe to move onto."""
    if not now.path:  # no packet of it can show whether such a rule concerns it
        return diverting_uavs(mesh, flow).difference(now.walked)
    # Where a rule keeps it on a path that it has left, our rules there are still in use.
    left = (uav for uav in flow.rules if uav not in now.path and mesh.outranked)
    return frozenset(uav for uav in left if is_led_through(mesh, flow, uav))


def _lossy_hops(flow: Flow) -> list[Hop]:
    return [hop for hop, obstacle in flow.obstacles.items() if obstacle.has_lost_packets]


def _without(
    graph: RoutingGraph, hosts: tuple[Host, Host], hops: Collection[Hop]
) -> tuple[RoutingGraph, set[str], set[str]]:
    """Return the graph, and the UAVs at which a flow may begin and end, but for these hops."""
    sources, targets = ({u for u in host.ports if host.hop(u) not in hops} for host in hosts)
    if closed := {(hop.uav, hop.to) for hop in hops if not hop.is_host}:
        graph = replace(graph, closed=closed, _distances={})
    return graph, sources, targets


def _routes(
    state: State,
    flow: Flow,
    hosts: tuple[Host, Host],
    old: Path,
    risky: frozenset[str],
    desperate: bool = False,
) -> Iterator[Path]:
    """Yield routes. Silent hops come last, and only a dead flow is offered the risky UAVs.

    A path with an obstacle may carry some packets, so a flow that loses its own path is offered it.
    """
    mesh = state.mesh
    options = [_without(mesh.graph, hosts, flow.obstacles)]
    if silent := mesh.silent_hops():
        uplinks = [hop for hop in silent if hop.is_host]
        options.insert(0, _without(mesh.working_graph, hosts, [*uplinks, *flow.obstacles]))
    if flow.obstacles and (desperate or any(mesh.uavs[uav].forced for uav in flow.holds)):
        options.append(_without(mesh.graph, hosts, _lossy_hops(flow)))
    avoided = [risky]
    if desperate and flow.rules and (filtering := filtering_uavs(mesh, flow) - set(old)):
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
            avoid=flow.refused_by | barred,
            own=flow.own,
        )
