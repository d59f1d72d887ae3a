"""The paths that a flow might take from now on, best first."""

from collections.abc import Iterator
from itertools import product

from ryu_apps.core.moving.tracing import Trace
from ryu_apps.core.moving.vitals import may_be_alive
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.members import Host
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.foreign import diverting, is_led_through
from ryu_apps.planning.routing import Path


def candidates(world: World, flow: Flow, now: Trace, hosts: tuple[Host, Host]) -> Iterator[Path]:
    mesh, terrain = world.mesh, world.mesh.terrain
    sources, targets = (host.ports for host in hosts)
    # A foreign rule there could lead the flow back onto a way that it has left.
    traps = diverting(mesh, flow).difference(now.path or now.walked)
    # And where one keeps it on a way that it has left, our rules there are still in use.
    if now.path and mesh.outranked:
        traps |= {u for u in flow.rules if u not in now.path and is_led_through(mesh, flow, u)}

    def routes(old: Path, desperate: bool = False) -> Iterator[Path]:
        """Legs that markers have failed to cross are tried last. Only a dead flow tries traps."""
        options = [(terrain, sources, targets)]
        if mesh.unanswered:
            ends = [
                {u: p for u, p in h.ports.items() if h.leg(u) not in mesh.unanswered} for h in hosts
            ]
            options.insert(0, (mesh.answering_terrain, ends[0], ends[1]))
        shunned = [traps]
        if traps and desperate and not may_be_alive(world, flow):
            shunned.append(frozenset())
        for (one, starts, stops), barred in product(options, shunned):
            # `avoid` is for relays. Where the flow ends already, a trap can do no new harm.
            yield from one.routes(
                old,
                starts.keys() - barred,
                stops.keys() - barred.difference(flow.path[-1:]),
                desperate=desperate,
                avoid=flow.refused_by | barred,
                own=flow.own,
            )

    if (
        flow.preferred
        and traps.isdisjoint(flow.preferred)
        and mesh.answering_terrain.is_usable(flow.preferred, sources, targets, flow.own)
    ):
        yield flow.preferred
    leaving = any(u in world.ledger.departures or u in terrain.gone for u in now.exposed - flow.own)
    if now.path and not leaving:
        if terrain.fades(now.path) and not terrain.fades(path := next(routes(now.path), now.path)):
            yield path
        yield now.path
        return
    suspect = now.broken or not (now.path or terrain.is_path(flow.path))
    if leaving or suspect or flow.adopted or len(flow.ingress) > 1:
        is_new = not flow.rules and not terrain.cordoned.isdisjoint(flow.path[1:-1])
        yield from routes(
            () if is_new else flow.path, suspect and not any(map(mesh.is_dismissed, flow.own))
        )
