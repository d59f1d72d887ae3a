"""Small meshes that many tests share."""

from topologies.generator import generate
from topologies.layout import EXAMPLE, lay_out, load_layout
from topologies.scenario import Scenario

GROUP = "239.1.1.1"


def mesh(links, flows="", retire="", **more):
    """`links` like "a-b b-c", and `flows` as paths like "abc" or, to be routed, "a>c".

    With "a>>c", c views what a sends to GROUP.
    """
    pairs = [link.split("-") for link in links.split()]
    entries = [
        {"id": flow, "src": flow[0], "dst": flow[-1], "path": None if ">" in flow else list(flow)}
        | {"group": GROUP if ">>" in flow else None}
        for flow in flows.split()
    ]
    uavs = [{"id": name} for name in sorted({name for pair in pairs for name in pair})]
    return lay_out(Scenario(uavs=uavs, links=pairs, flows=entries, retire=retire.split(), **more))


def example():
    return load_layout(EXAMPLE)


def forty_uavs():
    return lay_out(generate())


def line(**more):
    """b relays, and has a spare."""
    return mesh("a-b b-c", "abc cba", "b", **more)


def diamond(**more):
    """b relays, and d offers a way around."""
    return mesh("a-b b-c a-d d-c", "abc cba", **more)
