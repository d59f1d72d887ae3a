"""Whether a spare is ready to take over."""

from itertools import pairwise

from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.world import World


def is_on_station(mesh: Mesh, spare: str | None) -> bool:
    return spare is not None and mesh.uavs[spare].ready and bool(mesh.neighbours[spare])


def what_spare_lacks(world: World, retirement: Retirement, uav: str) -> str | None:
    mesh, spare = world.mesh, retirement.replacements.get(uav)
    if spare is None:
        return "no spare is registered" if retirement.request.wait_for_spare else None
    if not mesh.uavs[spare].ready:
        return f"its spare {spare} has not connected"
    swap = mesh.replacements | retirement.replacements
    for flow in world.flows.holders[uav]:
        for link in pairwise(flow.path if flow.working else ()):
            is_its_own = not flow.own.isdisjoint(retirement.powers_w) or spare in flow.own
            if (
                uav in link
                and not is_its_own
                and all(end in swap or end not in retirement.powers_w for end in link)
            ):
                other = link[link[0] == uav]
                other = swap.get(other, other)
                if other != spare and other not in mesh.neighbours[spare]:
                    return f"its spare {spare} has no link to {other}"
    for host in mesh.passengers(uav):
        if spare not in host.ports:
            return f"its spare {spare} does not reach host {host.ip}"
    return (
        None
        if mesh.neighbours[spare] or not mesh.neighbours[uav]
        else f"its spare {spare} has no link"
    )
