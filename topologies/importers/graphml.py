"""The reader of GraphML. That of networkx drops nested graphs and shared defaults."""

from typing import Any
from xml.etree.ElementTree import Element

from topologies.fields import InputError
from topologies.importers.draft import Draft
from topologies.importers.markup import parse_xml
from topologies.importers.node_link import add_node, key_of


def _drawn(data: Element) -> dict[str, Any]:
    """Return what yEd keeps in markup of its own."""
    box = data.find(".//Geometry")
    label = (data.findtext(".//NodeLabel") or "").strip()
    return ({} if box is None else {"graphics": box.attrib}) | ({"label": label} if label else {})


def read(text: str, draft: Draft) -> None:
    """Add the nodes and links of a graph."""
    root = parse_xml(text, "GraphML", "node")
    if (count := len(root.findall("graph"))) != 1:
        raise InputError(f"the file has {count} graphs; give one")
    for tag in ("hyperedge", "locator"):
        if root.find(f".//{tag}") is not None:
            raise InputError(f"a {tag} is not read; list nodes, and edges with two ends")
    keys = [key for key in root.findall("key") if key.get("for", "all") in ("node", "all")]
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    defaults = {
        names[key.get("id")]: value
        for key in keys
        if (value := key.findtext("default", "").strip())
    }
    for number, node in enumerate(root.iter("node"), 1):
        if not (name := key_of(node.get("id", ""))):
            raise InputError(f"node number {number} has no id")
        drawn: dict[str, Any] = {}
        own = {}
        for data in node.findall("data"):
            if len(data):
                drawn |= _drawn(data)
            elif value := (data.text or "").strip():
                own[names.get(data.get("key"), data.get("key", ""))] = value
        add_node(draft, name, defaults | drawn | own)
    draft.links = [
        (key_of(edge.get("source", "(none)")), key_of(edge.get("target", "(none)")))
        for edge in root.iter("edge")
    ] or None
    titles = {key.get("id"): key.get("attr.name") or "" for key in root.findall("key")}
    draft.describe_links(
        {titles.get(data.get("key"), ""): data.text for data in edge.findall("data")}
        for edge in root.iter("edge")
    )
    if nested := len(root.findall(".//node/graph")):
        draft.notes.append(f"{nested} nodes hold a graph; they and the nodes in them are all UAVs")
