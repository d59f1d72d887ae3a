"""A scenario's retirement as a snapshot, for planning with no controller."""

from collections import defaultdict
from itertools import pairwise

from ryu_apps.planning.prediction import Timing, step_times
from ryu_apps.planning.routing import RoutingGraph
from ryu_apps.planning.snapshot import Crossing, Snapshot
from ryu_apps.planning.stranding import stranded
from topologies.layout import Layout


def snapshot_of(layout: Layout) -> Snapshot:
    """Return the snapshot, with every spare on station and reaching its original's hosts."""
    powers = {uav: layout.nodes[uav].hover_power_w for uav in layout.scenario.retire}
    spares = layout.replacements
    replacements = {uav: spare for uav, spare in spares.items() if uav in powers}
    neighbours: dict[str, set[str]] = {uav: set() for uav in layout.nodes}
    for a, b in layout.links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    idle = set(spares.values()) - set(replacements.values())
    graph = RoutingGraph(neighbours, set(), idle | set(powers), replacements=replacements)

    def reach(uav: str) -> tuple[str, ...]:
        return (uav, replacements[uav]) if uav in replacements else (uav,)

    flows = [
        Crossing(
            flow.id, flow.path, reach(flow.path[0]), reach(flow.path[-1]), {}, (), flow.rate_mbit_s
        )
        for flow in layout.flows
        if not powers.keys().isdisjoint(flow.path)
    ]
    timing = Timing(step_times(layout.scenario.rule_time_ms))
    lost = stranded(graph, powers, ((f.id, f.sources, f.targets) for f in flows), {})
    rates = layout.rates_mbit_s
    staying = defaultdict[tuple[str, str], float](float)
    for flow in layout.flows:
        if rates and powers.keys().isdisjoint(flow.path):
            for way in pairwise(flow.path):
                staying[way] += flow.rate_mbit_s
    return Snapshot(
        graph, powers, flows, timing, stranded=lost, rates_mbit_s=rates, staying_mbit_s=staying
    )
