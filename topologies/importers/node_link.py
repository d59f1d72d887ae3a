"""The reader of graphs in JSON: NetJSON's NetworkGraph, and node-link and adjacency forms."""

from collections.abc import Mapping
from typing import Any

from topologies.documents import parse_json
from topologies.fields import InputError, UnknownFormat
from topologies.importers.attributes import Columns, squeezed
from topologies.importers.draft import Draft, check_count, check_ends
from topologies.importers.units import check_stated_units
from topologies.scenario import MOST_LINKS, MOST_UAVS

_NAMES = ("label", "name")
_IDS = ("id", "node_id", "nodeid", "key", "name")
_OTHER_LINKS = {"links", "edges", "arcs", "connections", "neighbors", "neighbours", "peers"}
_OTHER_LINKS |= {"adj", "adjacency", "adjacencies", "matrix", "hyperedges", "relationships"}
_SECTIONS = {"type", "nodes", "links", "edges", "adjacency", "graph", "demands"}
_SECTIONS |= {"directed", "multigraph"}
_NESTED = {"nodes", "children", "graph", "graphs", "subgraphs"}


def key_of(value: object) -> str:
    """1, 1.0 and "1" are one id: JSON keeps the demands' ids as text, and the nodes' as numbers."""
    if isinstance(value, list | tuple):
        return "-".join(map(key_of, value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def add_node(draft: Draft, key: str, raw: Mapping[str, Any], labelled: bool = True) -> None:
    """Add a graph's node, which is called by its label if it has one."""
    labels = [k for k in raw if labelled and squeezed(k) in _NAMES and raw[k] not in (None, "")]
    rest = {k: v for k, v in raw.items() if k != "id" and k not in labels[:1]}
    draft.add_node(key, key_of(raw[labels[0]]) if labels else key, rest, f"node {key}")


def _objects(
    document: Mapping[str, Any], section: str, key: str | None = None
) -> list[dict[str, Any]]:
    entries = document.get(section, [])
    if not isinstance(entries, list):
        raise InputError(f"{section}: must be a list")
    for number, entry in enumerate(entries):
        if not isinstance(entry, dict) or (key and entry.get(key) is None):
            raise InputError(f"{section}[{number}]: must be an object with {key or 'two ends'}")
    return entries


def _pairs(document: Mapping[str, Any], section: str) -> list[tuple[str, str]]:
    entries = _objects(document, section)  # a missing end dangles like any other
    return [(key_of(e.get("source", "(none)")), key_of(e.get("target", "(none)"))) for e in entries]


def _demands(holder: Any) -> list[tuple[str, str]]:
    demands = holder.get("demands") if isinstance(holder, dict) else None
    if isinstance(demands, dict) and all(isinstance(row, dict) for row in demands.values()):
        return [
            (key_of(a), key_of(b)) for a, row in demands.items() for b, size in row.items() if size
        ]
    return [] if demands is None else _pairs(holder, "demands")


def _links(document: Mapping[str, Any], keys: list[str]) -> list[tuple[str, str]] | None:
    links = _pairs(document, "links") + _pairs(document, "edges")
    if (rows := document.get("adjacency")) is not None:
        if not isinstance(rows, list) or len(rows) != len(keys):
            raise InputError("adjacency: must have a list of neighbours for each node")
        for key, row in zip(keys, rows, strict=True):
            links += [
                (key, key_of(far["id"])) for far in _objects({"adjacency": row}, "adjacency", "id")
            ]
    check_count(len(links), "links", 2 * MOST_LINKS)
    return None if document.keys().isdisjoint(("links", "edges", "adjacency")) else links


def _link_attributes(document: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the links' objects, in the order of `_links`, which has checked them."""
    rows = document.get("adjacency") or ()
    neighbours = [far for row in rows for far in row]
    return [*_objects(document, "links"), *_objects(document, "edges"), *neighbours]


def _refuse_others(holder: Mapping[str, Any], words: set[str], place: str) -> None:
    for key, value in holder.items():
        if squeezed(key) in words and isinstance(value, list | dict) and value:
            raise InputError(
                f"{place}`{key}` holds nodes or links in a form that is not read; list them at the "
                "top, as `nodes`, and as `links` with `source` and `target`"
            )


def _keys(nodes: list[dict[str, Any]], columns: Columns) -> tuple[list[str], str]:
    """Return the nodes' ids, and the attribute that holds them. With none, they are numbered."""
    for name in filter(None, (*_IDS[:-1], columns.named.get("id"), _IDS[-1])):
        if any(name in node for node in nodes):
            checked = _objects({"nodes": nodes}, "nodes", name)
            return [key_of(node[name]) for node in checked], name
    return [str(number) for number in range(len(nodes))], "id"


def read(text: str, draft: Draft) -> None:
    """Add the nodes, links and demands of a graph."""
    document = parse_json(text)
    if isinstance(document, dict):
        document = {k.lower() if k.lower() in _SECTIONS else k: v for k, v in document.items()}
    if not isinstance(document, dict) or "nodes" not in document:
        what = document.get("type") if isinstance(document, dict) else "a list"
        kind = f"is {str(what)[:40]}, and " if what else ""
        raise UnknownFormat(f"this JSON {kind}has no `nodes` at the top")
    others = {key: value for key, value in document.items() if key not in _SECTIONS}
    check_stated_units(others, "at the top")
    _refuse_others(others, _OTHER_LINKS | _NESTED, "")
    draft.unused |= dict.fromkeys(others)
    graph = document.get("graph")
    nodes = _objects(document, "nodes")
    check_count(len(nodes), "UAVs", MOST_UAVS)
    keys, id_name = _keys(nodes, draft.columns)
    draft.columns.meaning(id_name)  # so that the user may name it
    draft.demands = _demands(graph) + _demands(document)
    if (links := _links(document, keys)) is not None:
        owners = {
            key_of(address): key
            for key, node in zip(keys, nodes, strict=True)
            if isinstance(addresses := node.get("local_addresses"), list)
            for address in addresses
        } | {key: key for key in keys}
        if id_name == "name" and not any(key.isdigit() for key in keys):  # D3 links by number
            owners |= {str(number): key for number, key in enumerate(keys)}
        draft.links = [(owners.get(a, a), owners.get(b, b)) for a, b in links]
        check_ends(set(keys), draft.links, "links")  # the worst fault first
        draft.describe_links(_link_attributes(document))
    defaults = dict(graph).get("node_default") if isinstance(graph, dict) else None
    for key, node in zip(keys, nodes, strict=True):
        _refuse_others(node, _NESTED | (set() if links else _OTHER_LINKS), f"node {key}: ")
        own = {
            name: value for name, value in node.items() if name not in ("local_addresses", id_name)
        }
        own = defaults | own if isinstance(defaults, dict) else own
        # NetJSON's ids are the names that operators use. Elsewhere they are mere numbers.
        add_node(draft, key, own, squeezed(document.get("type")) != "networkgraph")
