"""The live mesh as a snapshot, from which a retirement is planned."""

from collections.abc import Collection, Mapping
from itertools import pairwise

from ryu_apps.core.moving.vitals import may_be_alive
from ryu_apps.core.retiring.watch import Senses
from ryu_apps.core.sensing.control_flows import control_flows
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.world import World
from ryu_apps.planning.prediction import Timing, step_times
from ryu_apps.planning.routing import Terrain
from ryu_apps.planning.snapshot import DELIVER, Crossing, Snapshot
from ryu_apps.planning.stranding import Ends, out_of_control, stranded
from scheduler.solvers import DEFAULT_TIME_LIMIT_S

LIVE_TIME_LIMIT_S = 0.1  # of `auto`, whose first order is already within a few percent


def take_snapshot(
    world: World,
    senses: Senses,
    retirement: Retirement,
    awaited: Collection[str],
    is_checked: bool = False,
) -> Snapshot:
    """The spares of the `awaited` UAVs are taken to be exact twins. `is_checked`: for stranding."""
    mesh, request = world.mesh, retirement.request
    leaving = retirement.remaining
    spares = {uav: spare for uav, spare in retirement.replacements.items() if uav in leaving}
    twins = {uav: spares.get(uav, f"spare of {uav}") for uav in awaited}
    terrain = _terrain_after(mesh, leaving, spares | twins, twins)
    reach = {
        ip: (*host.ports, *(twins[uav] for uav in host.ports if uav in twins and not host.aboard))
        for ip, host in mesh.hosts.items()
    }
    crossing = {flow: None for uav in leaving for flow in world.flows.holders[uav]}
    flows = [
        Crossing(
            flow.id,
            flow.path,
            reach.get(flow.ends[0], ()),
            reach.get(flow.ends[1], ()),
            _rules_off_path(mesh, flow),
            flow.own,
            flow.rate_mbit_s if world.rates_mbit_s else 0.0,
        )
        for flow in crossing
        if flow.ends and flow.path and flow.working
    ]
    settings = world.settings
    step_ms = step_times(world.scenario.rule_time_ms)
    default_limit_s = LIVE_TIME_LIMIT_S if request.solver == "auto" else DEFAULT_TIME_LIMIT_S
    return Snapshot(
        terrain,
        {uav: retirement.powers_w[uav] for uav in leaving},
        flows,
        Timing(
            step_ms,
            settings.drain_ms,
            settings.window,
            senses.channels.round_trip_ms,
            senses.channels.speeds.slowness(terrain.neighbours),
            senses.channels.speeds.message_ms,
            uses_volleys=bool(senses.channels.slow_trip_s),
        ),
        urgent=set(request.urgent_uavs),
        solver=request.solver,
        mode=request.mode,
        time_limit_s=request.time_limit_s or default_limit_s,
        seed=request.seed,
        hovering=not request.dry_run,
        preview=request.dry_run,
        rates_mbit_s=world.rates_mbit_s,
        staying_mbit_s=_staying_loads(world, senses.quality, crossing),
        stranded=[] if is_checked else _stranded(world, retirement, terrain, crossing, reach),
    )


def _stranded(
    world: World,
    retirement: Retirement,
    terrain: Terrain,
    crossing: Collection[Flow],
    reach: Mapping[str, Collection[str]],
) -> list[str]:
    """A UAV's own computer leaves with it, and its flows end then."""
    mesh, leaving, lasting, doubtful = world.mesh, retirement.remaining, list[Ends](), list[Ends]()
    in_band = [uav for uav in mesh.in_band.values() if uav.state not in ("released", "draining")]
    control = {flow for uav in mesh.in_band.values() for flow in control_flows(world, uav)}
    for flow in crossing:
        ends_soon = any(uav in terrain.reserved or uav in terrain.gone for uav in flow.own)
        if flow.ends and not ends_soon and flow not in control:
            ends = flow.id, reach.get(flow.ends[0], ()), reach.get(flow.ends[1], ())
            if flow.path and flow.working:
                lasting.append(ends)
            elif may_be_alive(world, flow):
                doubtful.append(ends)
    gone = {*retirement.powers_w, *terrain.gone}
    staying = {
        ip: uavs
        for ip, uavs in reach.items()
        if mesh.hosts[ip].aboard not in gone and ip not in mesh.in_band
    }
    names = [uav.id for uav in in_band]
    cut_off = out_of_control(terrain, leaving, mesh.ground.id, names) if mesh.ground else []
    return cut_off + stranded(terrain, leaving, lasting, staying, doubtful)


def _staying_loads(
    world: World, quality: Quality, moving: Collection[Flow]
) -> dict[tuple[str, str], float]:
    """On links of a known rate: the flows that stay, or all that was counted less the others."""
    loads = {}
    for a, b in world.rates_mbit_s:
        if b in world.mesh.neighbours.get(a, ()):
            flows = [f for f in world.flows.crossing(a, b) if (a, b) in pairwise(f.path)]
            counted = quality.load_mbit_s(world.mesh.leg_between(a, b))
            others = counted - sum(flow.rate_mbit_s for flow in flows if flow in moving)
            loads[a, b] = max(others, sum(f.rate_mbit_s for f in flows if f not in moving))
    return loads


def _terrain_after(
    mesh: Mesh, leaving: Collection[str], spares: dict[str, str], twins: Mapping[str, str]
) -> Terrain:
    terrain = mesh.new_terrain()
    terrain.replacements |= spares
    terrain.reserved = (terrain.reserved | set(leaving)) - set(spares.values())
    terrain.deaf -= set(twins.values())
    neighbours = {uav: set(others) for uav, others in mesh.neighbours.items()}
    for uav, twin in twins.items():
        for other in mesh.neighbours[uav]:
            for far in {other, terrain.replacements.get(other, other)} - {twin}:
                neighbours.setdefault(far, set()).add(twin)
                neighbours.setdefault(twin, set()).add(far)
        neighbours.setdefault(twin, set())
    terrain.neighbours = neighbours
    return terrain


def _rules_off_path(mesh: Mesh, flow: Flow) -> dict[str, str]:
    if len(flow.rules) == len(flow.path):
        return {}
    return {
        uav: leg.to if (leg := mesh.leg_taken(uav, action)) else DELIVER
        for uav, action in flow.rules.items()
        if uav not in flow.path
    }
