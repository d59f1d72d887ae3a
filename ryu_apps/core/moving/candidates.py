"""The paths that a flow might take from now on, best first."""

from collections.abc import Iterator

from ryu_apps.core.moving.tracing import Trace
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.mesh import Host
from ryu_apps.core.state.world import World
from ryu_apps.planning.routing import Path


def candidates(world: World, flow: Flow, now: Trace, hosts: tuple[Host, Host]) -> Iterator[Path]:
    mesh, terrain = world.mesh, world.mesh.terrain

    def routes(old: Path, desperate: bool = False) -> Iterator[Path]:
        """Legs that markers have failed to cross are tried again last."""
        if mesh.unanswered:
            ends = ([u for u in host.ports if host.leg(u) not in mesh.unanswered] for host in hosts)
            answering = mesh.answering_terrain
            yield from answering.routes(old, *ends, desperate=desperate, avoid=flow.refused_by)
        sources, targets = (host.ports for host in hosts)
        yield from terrain.routes(old, sources, targets, desperate=desperate, avoid=flow.refused_by)

    leaving = any(uav in world.ledger.departures or uav in terrain.gone for uav in now.exposed)
    if now.path and not leaving:
        if terrain.fades(now.path) and not terrain.fades(path := next(routes(now.path), now.path)):
            yield path
        yield now.path
        return
    suspect = now.broken or not (now.path or terrain.is_path(flow.path))
    if leaving or suspect or flow.adopted or len(flow.ingress) > 1:
        is_new = not flow.rules and not terrain.cordoned.isdisjoint(flow.path[1:-1])
        yield from routes(() if is_new else flow.path, suspect)
