"""A large pipelined retirement begins before its plan is ready, which would take a second."""

from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.world import World
from ryu_apps.planning.stranding import islands

LEAST_CROSSINGS = 1000  # of flows over leaving UAVs; fewer are planned within some 30 ms


def first_order(world: World, retirement: Retirement) -> list[str] | None:
    """The UAVs by flows for each watt. None where the plan, or the full check, must come first."""
    flows, request, leaving = world.flows, retirement.request, retirement.remaining
    crossings = sum(len(flows.holders[uav]) for uav in leaving)
    is_plain = (request.mode, request.solver) == ("pipelined", "auto") and not world.rates_mbit_s
    if crossings < LEAST_CROSSINGS or not is_plain or not _strands_nothing(world, retirement):
        return None
    urgent, powers_w = set(request.urgent_uavs), retirement.powers_w
    return sorted(leaving, key=lambda u: (u not in urgent, len(flows.holders[u]) / powers_w[u]))


def _strands_nothing(world: World, retirement: Retirement) -> bool:
    """Enough, but not needed: all flows work, the mesh stays whole, and each host stays on it."""
    mesh, terrain = world.mesh, world.mesh.terrain
    absent = {*terrain.gone, *terrain.reserved, *retirement.remaining}
    staying = islands(mesh.neighbours, absent.difference(retirement.replacements.values()))
    return (
        not (world.flows.troubles or world.flows.to_repair)
        and not mesh.in_band
        and len(set(staying.values())) == 1
        and not any(staying.keys().isdisjoint(host.ports) for host in mesh.hosts.values())
    )
