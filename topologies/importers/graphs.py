"""Topology files: NetJSON NetworkGraph, networkx node-link JSON, GraphML and GML."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from topologies.documents import parse_json
from topologies.fields import InputError
from topologies.importers.attributes import squeezed
from topologies.importers.draft import Draft, check_ends

_NAMES = ("label", "name")


def _key(value: object) -> str:
    """1, 1.0 and "1" are one id: JSON keeps the demands' ids as text, and the nodes' as numbers."""
    if isinstance(value, list | tuple):
        return "-".join(map(_key, value))
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _add_node(draft: Draft, key: str, raw: Mapping[str, Any], labelled: bool = True) -> None:
    labels = [k for k in raw if labelled and squeezed(k) in _NAMES and raw[k] not in (None, "")]
    rest = {k: v for k, v in raw.items() if k != "id" and k not in labels[:1]}
    draft.add_node(key, _key(raw[labels[0]]) if labels else key, rest, f"node {key}")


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
    return [(_key(e.get("source", "(none)")), _key(e.get("target", "(none)"))) for e in entries]


def _demands(holder: Any) -> list[tuple[str, str]]:
    demands = holder.get("demands") if isinstance(holder, dict) else None
    if isinstance(demands, dict) and all(isinstance(row, dict) for row in demands.values()):
        return [(_key(a), _key(b)) for a, row in demands.items() for b, size in row.items() if size]
    return [] if demands is None else _pairs(holder, "demands")


def read_json(text: str) -> Draft:
    document = parse_json(text)
    if not isinstance(document, dict) or "nodes" not in document:
        raise InputError("no `nodes` at the top; give one NetJSON NetworkGraph or node-link graph")
    draft = Draft(demands=_demands(document.get("graph")) + _demands(document))
    if "links" in document or "edges" in document:
        draft.links = _pairs(document, "links") + _pairs(document, "edges")
    known = {"nodes", "links", "edges", "graph", "demands", "directed", "multigraph", "type"}
    draft.unused = dict.fromkeys(key for key in document if key not in known)
    nodes = _objects(document, "nodes", "id")
    check_ends({_key(node["id"]) for node in nodes}, draft.links or [], "links")  # the worst first
    for node in nodes:
        # NetJSON's ids are the names that operators use. Elsewhere they are mere numbers.
        _add_node(draft, _key(node["id"]), node, document.get("type") != "NetworkGraph")
    return draft


def _from_graph(graph: Any, listed: set[str] | None = None) -> Draft:
    links = [(_key(a), _key(b)) for a, b in graph.edges()]
    draft = Draft(links=links or None)
    defaults = graph.graph.get("node_default", {})
    for key, raw in graph.nodes(data=True):
        if listed is None or key in listed:
            _add_node(draft, _key(key), defaults | raw)
    return draft


def read_graphml(text: str) -> Draft:
    if "<!ENTITY" in text:
        raise InputError("XML entities are not read; export the file without them")
    text = text.lstrip()
    try:
        elements = ElementTree.fromstring(text).iter()
        listed = [e.get("id", "") for e in elements if e.tag.rpartition("}")[2] == "node"]
        graph = nx.parse_graphml(text)
    except (
        ElementTree.ParseError,
        nx.NetworkXError,
        ValueError,
        KeyError,
        RecursionError,
    ) as error:
        raise InputError(f"not valid GraphML: {error}") from None
    if repeated := [key for key, count in Counter(listed).items() if count > 1]:
        raise InputError(f"node {repeated[0]}: the id is used twice; each UAV needs its own")
    return _from_graph(graph, set(listed))  # networkx invents the nodes of dangling links


def read_gml(text: str) -> Draft:
    # networkx reads only ASCII, and takes a repeated link only in a multigraph.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text)
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        return _from_graph(nx.parse_gml(text, label=None))
    except (nx.NetworkXError, AttributeError, TypeError, IndexError, RecursionError) as error:
        raise InputError(f"not valid GML: {error}") from None
