"""What would be stranded, which is to say cut off, if some UAVs left."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping

from ryu_apps.planning.routing import Neighbours, RoutingGraph

Ends = tuple[str, Collection[str], Collection[str]]  # a flow's id, its sources and its targets


def islands(neighbours: Neighbours, without: set[str]) -> dict[str, str]:
    """Return, for each UAV that stays, one UAV that stands for its part of the mesh."""
    island: dict[str, str] = {}
    for start in neighbours:
        queue = [] if start in island or start in without else [start]
        island.update(dict.fromkeys(queue, start))
        for uav in queue:
            for other in neighbours[uav]:
                if other not in island and other not in without:
                    island[other] = start
                    queue.append(other)
    return island


def stranded(
    graph: RoutingGraph,
    leaving: Collection[str],
    flows: Iterable[Ends],
    hosts: Mapping[str, Collection[str]],
    doubtful: Iterable[Ends] = (),
) -> list[str]:
    """Return a sentence for each flow and host that works now, and would not in this graph.

    The `doubtful` flows may work although we know no path of theirs.
    """
    absent = graph.gone | graph.reserved
    before = islands(graph.neighbours, absent - set(leaving))
    after = islands(graph.neighbours, absent)

    def reach(island: dict[str, str], uavs: Collection[str]) -> set[str]:
        return {island[uav] for uav in uavs if uav in island}

    found = [
        f"flow {name} would have no path"
        for name, sources, targets in flows
        if reach(after, sources).isdisjoint(reach(after, targets))
        and reach(before, sources) & reach(before, targets)
    ]
    found += [
        f"flow {name} is not known to be dead, and would have no path"
        for name, sources, targets in doubtful
        if reach(after, sources).isdisjoint(reach(after, targets))
    ]
    # Where a mesh falls apart, the part with the most hosts counts as the mesh.
    votes: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for uavs in hosts.values():
        for island in reach(before, uavs):
            votes[island].update(sorted(reach(after, uavs)))
    main = {count.most_common(1)[0][0] for count in votes.values() if count}
    for host, uavs in hosts.items():
        if reach(before, uavs) and main.isdisjoint(reach(after, uavs)):
            found.append(f"host {host} on {', '.join(uavs)} would be cut off")
    return found


def out_of_control(
    graph: RoutingGraph, leaving: Collection[str], ground: str, in_band: Iterable[str]
) -> list[str]:
    """Return a sentence for each staying UAV that would lose its way to the controller."""
    absent = graph.gone | graph.reserved
    before = islands(graph.neighbours, absent - set(leaving))
    after = islands(graph.neighbours, absent)

    def reaches(island: dict[str, str], uav: str) -> bool:
        around = (island.get(other) for other in graph.neighbours[uav])
        return ground in island and island[ground] in around

    return [
        f"{uav} would lose its way to the controller"
        for uav in in_band
        if uav not in leaving and reaches(before, uav) and not reaches(after, uav)
    ]


def summary(sentences: list[str]) -> str:
    """Join the first five sentences, and count the others."""
    more = f"; and {len(sentences) - 5} more" if len(sentences) > 5 else ""
    return "; ".join(sentences[:5]) + more


def spare_advice(graph: RoutingGraph, leaving: Collection[str]) -> str:
    """Return what would keep these UAVs from stranding anything, as the start of a sentence."""
    spares = graph.replacements
    for uav in (uav for uav in leaving if uav in spares):
        staying = (other for other in graph.neighbours[uav] if other not in leaving)
        in_service = (other for other in staying if other not in graph.reserved | graph.gone)
        needed = {*in_service, *(spares[u] for u in graph.neighbours[uav] if u in spares)}
        if lacking := sorted(needed - {spares[uav], *graph.neighbours[spares[uav]]}):
            names = ", ".join(lacking[:5])
            return f"The spare {spares[uav]} has no link to {names}; bring it in range"
    if all(uav in spares for uav in leaving):
        return "Bring the spares within reach of all that their UAVs reach"
    return "Give a spare"
