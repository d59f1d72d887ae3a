"""The reader of GML, through networkx, once the text is in the dialect that networkx knows."""

import re

import networkx as nx

from topologies.fields import InputError
from topologies.importers.draft import Draft, check_count
from topologies.importers.node_link import add_node, key_of
from topologies.scenario import MOST_LINKS, MOST_UAVS

_VALUE = re.compile(
    r'"[^"]*"|#.*|(?<=\s)(?:(?P<digits>[-+]?\d+)(?P<exponent>[eE][-+]?\d+)|(?P<nan>-?(?i:nan)|NA))(?=[\s\]])'
    r"|(?P<padded>(?<=\bdpid)\s+\w+)|(?P<flag>\bmultigraph\s+[01]\b)"
)


def _respelled(found: re.Match[str]) -> str:
    """Put a point before an exponent, as networkx wants, and keep the zeros of a dpid."""
    if found["digits"]:
        return f"{found['digits']}.0{found['exponent']}"
    if found["padded"]:
        return f' "{found["padded"].strip()}"'
    return '""' if found["nan"] else "" if found["flag"] else found[0]


def read(text: str, draft: Draft) -> None:
    """Add the nodes and links of a graph."""
    for word, what, limit in (("node", "UAVs", MOST_UAVS), ("edge", "links", 2 * MOST_LINKS)):
        check_count(len(re.findall(rf"\b{word}\s*\[", text)), what, limit)
    # networkx reads only ASCII, and takes a repeated link only in a multigraph.
    text = _VALUE.sub(_respelled, text.encode("ascii", "xmlcharrefreplace").decode())
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text, label=None)
    except (
        nx.NetworkXError,
        AttributeError,
        TypeError,
        IndexError,
        ValueError,
        RecursionError,
    ) as error:
        raise InputError(f"not valid GML: {str(error)[:200]}") from None
    draft.links = [(key_of(a), key_of(b)) for a, b in graph.edges()] or None
    draft.describe_links(raw for _, _, raw in graph.edges(data=True))
    for key, raw in (("", graph.graph), *graph.nodes(data=True)):
        if "graph" in raw or "node" in raw:
            raise InputError("a graph is nested in another; list all nodes and edges in one")
        if raw is not graph.graph:
            add_node(draft, key_of(key), raw)
