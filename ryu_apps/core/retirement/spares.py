"""Whether a spare is ready to take over."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from ryu_apps.core.model import Mesh, Retirement, State
from ryu_apps.planning.routing import Path


def is_on_station(mesh: Mesh, spare: str | None) -> bool:
    """Say whether a spare is connected and has a link."""
    return spare is not None and mesh.uavs[spare].ready and bool(mesh.neighbours[spare])


def why_spares_are_not_ready(
    state: State, retirement: Retirement, uavs: Iterable[str]
) -> dict[str, str]:
    """Return a reason for each of these UAVs whose spare cannot take over yet."""
    reasons = {uav: _why_not_ready(state, retirement, uav) for uav in uavs}
    return {uav: reason for uav, reason in reasons.items() if reason}


def _why_not_ready(state: State, retirement: Retirement, uav: str) -> str | None:
    mesh = state.mesh
    spare = retirement.replacements.get(uav)
    if spare is None:
        return "no spare is registered" if retirement.request.wait_for_spare else None
    if not mesh.uavs[spare].ready:
        return f"its spare {spare} has not connected"
    for other in _needed_neighbours(state, retirement, uav, spare):
        if other != spare and other not in mesh.neighbours[spare]:
            return f"its spare {spare} has no link to {other}"
    for host in mesh.attached_hosts(uav):
        if spare not in host.ports:
            return f"its spare {spare} does not reach host {host.ip}"
    if mesh.neighbours[uav] and not mesh.neighbours[spare]:
        return f"its spare {spare} has no link"
    return None


def _needed_neighbours(state: State, retirement: Retirement, uav: str, spare: str) -> Iterator[str]:
    """Yield the UAVs next to this one on its flows' paths, or their spares if they leave too."""
    spares = {**state.mesh.replacements, **retirement.replacements}
    leaving = retirement.powers_w
    for flow in state.flows.holders[uav]:
        is_lasting = flow.working and flow.own.isdisjoint(leaving)
        if not is_lasting or spare in flow.own:
            continue
        for other in _next_to(uav, flow.path):
            if other in spares:
                yield spares[other]
            elif other not in leaving:
                yield other


def _next_to(uav: str, path: Path) -> Iterator[str]:
    for a, b in pairwise(path):
        if a == uav:
            yield b
        elif b == uav:
            yield a


def activate_spares_in_use(state: State) -> None:
    """Put a spare in service if a broken flow, which had no other way, has come to rest on it."""
    for uav in state.mesh.uavs.values():
        if uav.state == "spare":
            flows = state.flows.holders[uav.id]
            if any(flow.working and not flow.move and uav.id in flow.path for flow in flows):
                state.mesh.set_state(uav, "active")
