"""A copy of all in the live model that the plan of a retirement depends on."""

from collections.abc import Collection, Mapping
from itertools import pairwise

from ryu_apps.core.inband.control_paths import ControlPaths
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Flow, Host, Mesh, Retirement, State
from ryu_apps.core.proof.uav_traffic import why_unreachable
from ryu_apps.core.retirement.release_gate import Instruments
from ryu_apps.core.routing.flow_activity import may_be_alive
from ryu_apps.planning.prediction import Timing, step_times
from ryu_apps.planning.routing import RoutingGraph
from ryu_apps.planning.snapshot import DELIVER, Crossing, Snapshot
from ryu_apps.planning.stranding import Ends, stranded
from scheduler.solvers import DEFAULT_TIME_LIMIT_S

LIVE_TIME_LIMIT_S = 0.1  # of `auto`, whose first order is already within a few percent


def take_snapshot(
    state: State, instruments: Instruments, retirement: Retirement, awaited: Collection[str]
) -> Snapshot:
    """Return the snapshot. The spares of the `awaited` UAVs are taken to be their exact twins."""
    mesh = state.mesh
    request = retirement.request
    leaving = retirement.remaining
    spares = {uav: spare for uav, spare in retirement.replacements.items() if uav in leaving}
    twins = {uav: spares.get(uav, f"spare of {uav}") for uav in awaited}
    graph = _graph_after(mesh, leaving, spares | twins, twins)
    reach = {ip: _uavs_reaching(host, twins) for ip, host in mesh.hosts.items()}
    crossing = {flow: None for uav in leaving for flow in state.flows.holders[uav]}
    flows = [
        Crossing(
            flow.id,
            flow.path,
            reach.get(flow.endpoints[0], ()),
            reach.get(flow.endpoints[1], ()),
            _rules_off_path(mesh, flow),
            flow.own,
            flow.rate_mbit_s if state.rates_mbit_s else 0.0,
        )
        for flow in crossing
        if flow.endpoints and flow.path and flow.working
    ]
    settings = state.settings
    step_ms = step_times(state.scenario.rule_time_ms)
    default_limit_s = LIVE_TIME_LIMIT_S if request.solver == "auto" else DEFAULT_TIME_LIMIT_S
    return Snapshot(
        graph,
        {uav: retirement.powers_w[uav] for uav in leaving},
        flows,
        Timing(
            step_ms,
            settings.drain_ms,
            settings.window,
            instruments.readers.channels.round_trip_ms,
            instruments.readers.channels.rule_latency.slowness(graph.neighbours),
            settings.proof_s * 1000,
        ),
        urgent=set(request.urgent_uavs),
        solver=request.solver,
        order=request.order,
        paths={name: tuple(path) for name, path in request.paths.items()},
        mode=request.mode,
        time_limit_s=request.time_limit_s or default_limit_s,
        seed=request.seed,
        hovering=not request.dry_run,
        preview=request.dry_run,
        rates_mbit_s=state.rates_mbit_s,
        staying_mbit_s=_staying_loads(state, instruments.quality, crossing),
        stranded=_stranded(state, instruments.control_paths, retirement, graph, crossing, reach),
    )


def _uavs_reaching(host: Host, twins: Mapping[str, str]) -> tuple[str, ...]:
    """Return the UAVs that will reach a host. A drone's own computer has no other."""
    if host.runs_on:
        return tuple(host.ports)
    return (*host.ports, *(twins[uav] for uav in host.ports if uav in twins))


def _stranded(
    state: State,
    control: ControlPaths,
    retirement: Retirement,
    graph: RoutingGraph,
    crossing: Collection[Flow],
    reach: Mapping[str, Collection[str]],
) -> list[str]:
    """Name what would be cut off. A UAV's own computer leaves with it, and so do its flows."""
    leaving = retirement.remaining
    lasting = list[Ends]()
    doubtful = list[Ends]()
    control_flows = control.flows()
    control_addresses = control.addresses()
    for flow in crossing:
        ends_soon = any(uav in graph.reserved or uav in graph.gone for uav in flow.own)
        if flow.endpoints and not ends_soon and flow not in control_flows:
            ends = flow.id, reach.get(flow.endpoints[0], ()), reach.get(flow.endpoints[1], ())
            if flow.path and flow.working:
                lasting.append(ends)
            elif may_be_alive(state, flow):
                doubtful.append(ends)
    gone = {*retirement.powers_w, *graph.gone}
    staying = {
        ip: uavs
        for ip, uavs in reach.items()
        if state.mesh.hosts[ip].runs_on not in gone and ip not in control_addresses
    }
    found = control.cut_off(graph, leaving) + stranded(graph, leaving, lasting, staying, doubtful)
    unreachable = (why_unreachable(state, uav) for uav in leaving if found)
    return [*filter(None, unreachable), *found]


def _staying_loads(
    state: State, quality: Quality, moving: Collection[Flow]
) -> dict[tuple[str, str], float]:
    """Return the load that stays on each link of known rate, by flows or counters."""
    loads = {}
    for a, b in state.rates_mbit_s:
        if b in state.mesh.neighbours.get(a, ()):
            flows = [f for f in state.flows.crossing(a, b) if (a, b) in pairwise(f.path)]
            counted = quality.load_mbit_s(state.mesh.hop_between(a, b))
            others = counted - sum(flow.rate_mbit_s for flow in flows if flow in moving)
            loads[a, b] = max(others, sum(f.rate_mbit_s for f in flows if f not in moving))
    return loads


def _graph_after(
    mesh: Mesh, leaving: Collection[str], spares: dict[str, str], twins: Mapping[str, str]
) -> RoutingGraph:
    graph = mesh.new_graph()
    graph.replacements |= spares
    graph.reserved = (graph.reserved | set(leaving)) - set(spares.values())
    graph.unreachable -= set(twins.values())
    neighbours = {uav: set(others) for uav, others in mesh.neighbours.items()}
    for uav, twin in twins.items():
        for other in mesh.neighbours[uav]:
            for far in {other, graph.replacements.get(other, other)} - {twin}:
                neighbours.setdefault(far, set()).add(twin)
                neighbours.setdefault(twin, set()).add(far)
        neighbours.setdefault(twin, set())
    graph.neighbours = neighbours
    return graph


def _rules_off_path(mesh: Mesh, flow: Flow) -> dict[str, str]:
    if len(flow.rules) == len(flow.path):
        return {}
    hops = {u: mesh.hop_taken(u, rule) for u, rule in flow.rules.items() if u not in flow.path}
    return {uav: hop.to if hop else DELIVER for uav, hop in hops.items()}
