"""This lists the paths that a flow might take from now on, best first."""

from collections.abc import Iterator
from itertools import product

from ryu_apps.core.model import Flow, Host, Mesh, State
from ryu_apps.core.routing.flow_activity import may_be_alive
from ryu_apps.core.routing.trace import Trace
from ryu_apps.core.switches.foreign_rules import diverting_uavs, is_led_through
from ryu_apps.planning.routing import Path


def candidates(state: State, flow: Flow, now: Trace, hosts: tuple[Host, Host]) -> Iterator[Path]:
    """Yield the paths to try. A working flow keeps its own, unless that fades or must be left."""
    mesh, graph, departures = state.mesh, state.mesh.graph, state.retirements.departures
    risky = _risky_uavs(mesh, flow, now)
    if (
        flow.preferred
        and risky.isdisjoint(flow.preferred)
        and mesh.working_graph.is_usable(flow.preferred, hosts[0].ports, hosts[1].ports, flow.own)
    ):
        yield flow.preferred
    must_leave = any(uav in departures or uav in graph.gone for uav in now.reachable - flow.own)
    if now.path and not must_leave:
        if graph.fades(now.path):
            best = next(_routes(state, flow, hosts, now.path, risky), now.path)
            if not graph.fades(best):
                yield best
        yield now.path
        return
    may_be_broken = now.broken or not (now.path or graph.is_path(flow.path))
    if must_leave or may_be_broken or flow.adopted or len(flow.ingress) > 1:
        is_new_on_cordoned = not flow.rules and not graph.cordoned.isdisjoint(flow.path[1:-1])
        old = () if is_new_on_cordoned else flow.path
        desperate = may_be_broken and not any(map(mesh.has_left, flow.own))
        yield from _routes(state, flow, hosts, old, risky, desperate)


def _risky_uavs(mesh: Mesh, flow: Flow, now: Trace) -> frozenset[str]:
    """Return the UAVs off the flow's path that a foreign rule makes unsafe to move onto."""
    # Such a rule could lead the flow back onto a path that it has left.
    risky = diverting_uavs(mesh, flow).difference(now.path or now.walked)
    # And where one keeps it on a path that it has left, our rules there are still in use.
    if now.path and mesh.outranked:
        left = (uav for uav in flow.rules if uav not in now.path)
        risky |= {uav for uav in left if is_led_through(mesh, flow, uav)}
    return risky


def _routes(
    state: State,
    flow: Flow,
    hosts: tuple[Host, Host],
    old: Path,
    risky: frozenset[str],
    desperate: bool = False,
) -> Iterator[Path]:
    """Yield routes. Unanswered hops come last, and only a dead flow is offered the risky UAVs."""
    mesh = state.mesh
    options = [(mesh.graph, [set(host.ports) for host in hosts])]
    if mesh.unanswered:
        heard = [{u for u in host.ports if host.hop(u) not in mesh.unanswered} for host in hosts]
        options.insert(0, (mesh.working_graph, heard))
    avoided = [risky]
    if risky and desperate and not may_be_alive(state, flow):
        avoided.append(frozenset())
    for (graph, (sources, targets)), barred in product(options, avoided):
        # `avoid` is for relays. Where the flow ends already, a foreign rule can do no new harm.
        yield from graph.routes(
            old,
            sources - barred,
            targets - barred.difference(flow.path[-1:]),
            desperate=desperate,
            avoid=flow.refused_by | barred,
            own=flow.own,
        )
