"""A layout: a scenario with its dpids, powers, spares, links and paths filled in."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count, pairwise, product
from pathlib import Path

import networkx as nx
import numpy as np

from topologies.documents import open_document
from topologies.fields import FieldError, Place, names_among, require_unique, suggest
from topologies.paths import shortest_paths
from topologies.physics import DEFAULT_MASS_KG, MOST_SIGMAS, Position
from topologies.scenario import MOST_LINKS, Conditions, FlowEntry, Scenario, UavEntry

EXAMPLE = Path(__file__).parent / "scenarios" / "paper-example.yaml"
FIRST_TWIN_DPID = 0x10001  # far from the dpids that people give their own switches


@dataclass(frozen=True)
class Node:
    id: str
    dpid: int
    hover_power_w: float
    position_m: Position | None = None
    system_id: int | None = None
    replaces: str | None = None
    implied: bool = False  # a twin that `spares: auto` added

    @property
    def post(self) -> str:
        """Return the UAV whose place it has."""
        return self.replaces or self.id


@dataclass(frozen=True)
class Route:
    id: str
    path: tuple[str, ...]
    rate_mbit_s: float = 0.0
    group: str | None = None


@dataclass(frozen=True)
class Layout:
    scenario: Scenario
    nodes: dict[str, Node]
    links: list[tuple[str, str]]
    flows: list[Route]
    conditions: dict[tuple[str, str], Conditions] = field(default_factory=dict)  # by direction

    @property
    def rates_mbit_s(self) -> dict[tuple[str, str], float]:
        """Return the rate of each direction of a link that has a limit."""
        return {way: one.rate_mbit_s for way, one in self.conditions.items() if one.rate_mbit_s}

    @property
    def ground(self) -> str:
        """Return the scenario's ground station, or else the first UAV that stays."""
        serving = [name for name, node in self.nodes.items() if not node.replaces]
        return self.scenario.ground or min(serving, key=self.scenario.retire.__contains__)

    @property
    def replacements(self) -> dict[str, str]:
        """Return each UAV's spare, by id."""
        return {node.replaces: node.id for node in self.nodes.values() if node.replaces}


def load_layout(
    path: Path | str, retire: Sequence[str] | None = None, routes: bool = True
) -> Layout:
    """Read a scenario file. `retire` takes the place of the file's own list."""
    with open_document(Path(path), Scenario) as scenario:
        if not scenario.uavs:
            raise FieldError(("uavs",), "list at least one UAV")
        if retire is None:
            return lay_out(scenario, routes)
        whole = lay_out(scenario, routes=False)
    retire = names_among(retire, whole.nodes)
    # The twins of the file's own list go, and with them what it says of their links.
    twins = {n.id for n in whole.nodes.values() if n.implied and n.replaces not in retire}
    kept = [one for one in scenario.link_conditions if twins.isdisjoint(one.between or ())]
    return lay_out(
        scenario.model_copy(update={"retire": list(retire), "link_conditions": kept}), routes
    )


def lay_out(scenario: Scenario, routes: bool = True) -> Layout:
    """Fill in a scenario. Without `routes`, a flow with no path gets just its two ends."""
    nodes = _nodes(scenario)
    for number, uav in enumerate(scenario.uavs if scenario.links is not None else ()):
        if uav.waypoints:
            raise FieldError(
                ("uavs", number, "waypoints"), "links cannot follow if `links` lists them"
            )
    links = _snr_links(scenario, nodes) if scenario.links is None else _given_links(scenario, nodes)
    if scenario.ground:
        _serving(nodes, scenario.ground, ("ground",))
    _check_posts(scenario)
    flows = _routes(scenario, nodes, links, routes)
    return Layout(scenario, nodes, links, flows, _conditions(scenario, nodes, links))


def _check_posts(scenario: Scenario) -> None:
    fleet = scenario.fleet
    for number, uav in enumerate(scenario.uavs if fleet else ()):
        if fleet and not uav.replaces:
            if uav.position_m is None:
                raise FieldError(("uavs", number), "needs position_m, as a post of the fleet")
            if 2 * fleet.trip_s(uav.position_m) + fleet.overlap_s >= fleet.endurance_s:
                raise FieldError(
                    ("fleet", "endurance_s"),
                    f"leaves no time at {uav.id!r}, which is {fleet.trip_s(uav.position_m):,.0f} s "
                    "from the base, beyond the overlap",
                )


def _conditions(
    scenario: Scenario, nodes: dict[str, Node], links: list[tuple[str, str]]
) -> dict[tuple[str, str], Conditions]:
    """Return each link's last entry. A spare's links are like those of its original."""
    directions = {*links, *((b, a) for a, b in links)} if scenario.link_conditions else set()
    alike = {name: [name] for name in nodes}
    for node in nodes.values():
        if node.replaces:
            alike[node.replaces].append(node.id)
    found: dict[tuple[str, str], Conditions] = {}
    for number, entry in enumerate(scenario.link_conditions):
        here: Place = ("link_conditions", number)
        chosen = directions
        if entry.between:
            a, b = (_known(nodes, name, (*here, "between")).id for name in entry.between)
            if (a, b) not in directions:
                raise FieldError((*here, "between"), f"there is no link between {a!r} and {b!r}")
            chosen = directions.intersection(product(alike[a], alike[b]))
            chosen |= set() if entry.one_way else {(b, a) for a, b in chosen}
        elif entry.one_way:
            raise FieldError((*here, "one_way"), "needs `between`, to say which way")
        conditions = Conditions(**entry.model_dump(include=set(Conditions.model_fields)))
        found |= dict.fromkeys(sorted(chosen), conditions)
    return found


def _serving(nodes: dict[str, Node], name: str, place: Place) -> Node:
    node = _known(nodes, name, place)
    if node.replaces:
        raise FieldError(place, f"{name!r} is a spare; name a UAV that is in service")
    return node


def _known(nodes: dict[str, Node], name: str, place: Place) -> Node:
    if name not in nodes:
        raise FieldError(place, f"no UAV is called {name!r}{suggest(name, nodes)}")
    return nodes[name]


def _nodes(scenario: Scenario) -> dict[str, Node]:
    taken = {
        key: require_unique(scenario.uavs, "uavs", key)
        for key in ("id", "dpid", "system_id", "replaces")
    }
    nodes: dict[str, Node] = {}
    for number, uav in enumerate(scenario.uavs, 1):
        free = (n for n in count(number) if n not in taken["dpid"])
        dpid = next(free) if uav.dpid is None else uav.dpid
        taken["dpid"].add(dpid)
        power = uav.hover_power_w or scenario.rotors.hover_power_w(uav.mass_kg or DEFAULT_MASS_KG)
        default_id = dpid if 0 < dpid < 255 and dpid not in taken["system_id"] else None
        system_id = uav.system_id or default_id
        nodes[uav.id] = Node(uav.id, dpid, power, uav.position_m, system_id, uav.replaces)
    for number, uav in enumerate(scenario.uavs):
        if uav.replaces:
            original = _serving(nodes, uav.replaces, ("uavs", number, "replaces"))
            nodes[uav.id] = replace(nodes[uav.id], position_m=uav.position_m or original.position_m)
        _check_waypoints(uav, nodes[uav.id], ("uavs", number, "waypoints"))
    dpids = (dpid for dpid in count(FIRST_TWIN_DPID) if dpid not in taken["dpid"])
    for number, name in enumerate(scenario.retire):
        original = _serving(nodes, name, ("retire", number))
        if scenario.spares == "auto" and name not in taken["replaces"]:
            taken["replaces"].add(name)
            twin = f"{name}-spare"
            while twin in nodes:
                twin += "+"
            nodes[twin] = replace(
                original, id=twin, dpid=next(dpids), system_id=None, replaces=name, implied=True
            )
    return nodes


def _check_waypoints(uav: UavEntry, node: Node, place: Place) -> None:
    if uav.waypoints and not node.position_m:
        raise FieldError(place, "needs position_m, where the UAV is at time 0")
    for number, (earlier, later) in enumerate(pairwise(uav.waypoints), 1):
        if later.time_s <= earlier.time_s:
            raise FieldError((*place, number, "time_s"), "must be later than the one before")


def _snr_links(scenario: Scenario, nodes: dict[str, Node]) -> list[tuple[str, str]]:
    for number, uav in enumerate(scenario.uavs):
        if not uav.position_m and not uav.replaces:
            raise FieldError(("uavs", number), "needs position_m, unless the file lists links")
    placed = list(nodes.values())
    positions = np.array([node.position_m for node in placed])
    radio = scenario.radio
    reach = radio.reach_m(MOST_SIGMAS * radio.shadowing_db)
    links = []
    for number, node in enumerate(placed):
        distances = np.linalg.norm(positions[number + 1 :] - positions[number], axis=1)
        for offset in np.flatnonzero(distances <= reach).tolist():
            other = placed[number + 1 + offset]
            shadow_db = radio.shadow_db(node.post, other.post)
            is_heard = not radio.shadowing_db or distances[offset] <= radio.reach_m(shadow_db)
            if is_heard and other.replaces != node.id and node.replaces != other.id:
                links.append((node.id, other.id))
        if len(links) > MOST_LINKS:
            raise FieldError(("radio",), f"gives more than {MOST_LINKS:,} links; shorten the range")
    return links


def _given_links(scenario: Scenario, nodes: dict[str, Node]) -> list[tuple[str, str]]:
    """Return the file's links. A spare that they do not mention has those of its original."""
    given = scenario.links or []
    mentioned = {name for link in given for name in link}
    alike = {name: [name] for name in nodes}
    for node in nodes.values():
        if node.replaces and node.id not in mentioned:
            alike[node.replaces].append(node.id)
    links: dict[frozenset[str], tuple[str, str]] = {}
    for number, (a, b) in enumerate(given):
        if _known(nodes, a, ("links", number, 0)) is _known(nodes, b, ("links", number, 1)):
            raise FieldError(("links", number), f"links {a!r} to itself")
        for link in product(alike[a], alike[b]):
            links.setdefault(frozenset(link), link)
    return list(links.values())


def _routes(
    scenario: Scenario, nodes: dict[str, Node], links: list[tuple[str, str]], finds_paths: bool
) -> list[Route]:
    require_unique(scenario.flows, "flows", "id")
    graph = nx.Graph()
    graph.add_nodes_from(name for name, node in nodes.items() if not node.replaces)
    graph.add_edges_from((a, b) for a, b in links if a in graph and b in graph)
    part = {name: n for n, names in enumerate(nx.connected_components(graph)) for name in names}
    viewers: dict[tuple[str, str, str], str] = {}
    for number, flow in enumerate(scenario.flows):
        here: Place = ("flows", number)
        if flow.group and viewers.setdefault((flow.src, flow.dst, flow.group), flow.id) != flow.id:
            raise FieldError(here, f"{flow.dst!r} views {flow.group} from {flow.src!r} already")
        if _serving(nodes, flow.src, (*here, "src")) is _serving(nodes, flow.dst, (*here, "dst")):
            raise FieldError(here, f"starts and ends at {flow.src!r}; name two different UAVs")
        if flow.path:
            _check_path(flow, flow.path, nodes, graph, (*here, "path"))
        elif part[flow.src] != part[flow.dst]:
            fix = "add a link" if scenario.links is not None else "move UAVs closer together"
            raise FieldError(here, f"no path from {flow.src!r} to {flow.dst!r}; {fix}")
    ends = [(flow.src, flow.dst) for flow in scenario.flows if not flow.path]
    found = iter(shortest_paths(graph, ends) if finds_paths else ends)
    return [Route(f.id, f.path or next(found), f.rate_mbit_s, f.group) for f in scenario.flows]


def _check_path(
    flow: FlowEntry,
    path: tuple[str, ...],
    nodes: dict[str, Node],
    graph: "nx.Graph[str]",
    place: Place,
) -> None:
    for hop, name in enumerate(path):
        _serving(nodes, name, (*place, hop))
    if (path[0], path[-1]) != (flow.src, flow.dst) or len(set(path)) != len(path):
        raise FieldError(place, "must run from src to dst and visit no UAV twice")
    for a, b in pairwise(path):
        if not graph.has_edge(a, b):
            raise FieldError(place, f"there is no link between {a!r} and {b!r}")
