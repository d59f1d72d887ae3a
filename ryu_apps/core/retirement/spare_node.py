"""The description of a spare that is being registered, with what its request leaves out."""

from ryu_apps.core.model import Mesh, Refusal, SpareRequest, State, Uav
from topologies.layout import Node
from topologies.physics import DEFAULT_MASS_KG, Position
from topologies.scenario import MOST_UAVS

MAVLINK_SYSTEM_IDS = range(1, 255)


def spare_node(
    state: State, request: SpareRequest, known: Uav | None, original: Uav | None
) -> Node:
    """Return the node of a spare that may be `known` already, and may replace an `original`."""
    mesh = state.mesh
    if known is None and len(mesh.uavs) >= MOST_UAVS:
        raise Refusal(409, f"the limit of {MOST_UAVS:,} UAVs is reached")
    dpid = _dpid(request, known)
    for other in mesh.uavs.values():
        if other is not known:
            _check_not_taken(other, dpid, request.system_id)
    return Node(
        request.id,
        dpid,
        _hover_power_w(state, request, like=known or original),
        _position_m(request, original),
        _system_id(mesh, request, known, dpid),
    )


def _dpid(request: SpareRequest, known: Uav | None) -> int:
    if known and request.dpid not in (None, known.node.dpid):
        raise Refusal(409, f"dpid: {known.id} has dpid {known.node.dpid}")
    if known:
        return known.node.dpid
    if request.dpid is None:
        raise Refusal(422, "dpid: is required for a new UAV")
    return request.dpid


def _check_not_taken(other: Uav, dpid: int, system_id: int | None) -> None:
    if other.node.dpid == dpid:
        raise Refusal(409, f"dpid: {dpid} belongs to {other.id}; use that id")
    if system_id is not None and other.node.system_id == system_id:
        raise Refusal(409, f"system_id: {system_id} belongs to {other.id}; use that id")


def _hover_power_w(state: State, request: SpareRequest, like: Uav | None) -> float:
    if request.hover_power_w:
        return request.hover_power_w
    if like and not request.mass_kg:
        return like.node.hover_power_w
    return state.scenario.rotors.hover_power_w(request.mass_kg or DEFAULT_MASS_KG)


def _position_m(request: SpareRequest, original: Uav | None) -> Position | None:
    if request.position_m:
        x, y, z = request.position_m
        return x, y, z
    return original.position_m if original else None


def _system_id(mesh: Mesh, request: SpareRequest, known: Uav | None, dpid: int) -> int | None:
    if request.system_id:
        return request.system_id
    if known and known.node.system_id:
        return known.node.system_id
    is_free = all(other.node.system_id != dpid for other in mesh.uavs.values())
    return dpid if is_free and dpid in MAVLINK_SYSTEM_IDS else None
