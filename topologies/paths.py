"""Shortest paths for many flows at once."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

Path = tuple[str, ...]
ONE_BY_ONE = 12_000_000  # flows times UAVs, up to which a search for each flow is quick enough


def shortest_paths(graph: "nx.Graph[str]", ends: Sequence[tuple[str, str]]) -> list[Path]:
    """Return a shortest path for each pair. Every pair must be connected."""
    if len(ends) * len(graph) <= ONE_BY_ONE:
        return [tuple(nx.bidirectional_shortest_path(graph, *pair)) for pair in ends]
    names = list(graph)
    number = {name: place for place, name in enumerate(names)}
    rows = [[number[other] for other in graph[name]] or [number[name]] for name in names]
    sizes = np.array(list(map(len, rows)))
    starts = np.cumsum(sizes) - sizes
    neighbours = np.concatenate(rows)
    # One search from all UAVs together, a bit for each. The hops modulo 3 tell which way is nearer.
    frontier = np.packbits(
        np.eye(len(names), -(-len(names) // 64) * 64, dtype=np.bool_), axis=1
    ).view(np.uint64)
    reached = frontier.copy()
    planes = np.zeros((3, *frontier.shape), np.uint64)
    hops = 0
    while frontier.any():
        planes[hops % 3] |= frontier
        around = np.zeros_like(frontier)
        for slot in range(sizes.max()):
            some = np.flatnonzero(sizes > slot)
            around[some] |= frontier[neighbours[starts[some] + slot]]
        frontier = around & ~reached
        hops = hops + 1
        reached |= frontier
    octets = planes.view(np.uint8)
    at, target = np.array([[number[name] for name in pair] for pair in ends]).T.copy()
    column = target // 8
    bit = (128 >> target % 8).astype(np.uint8)
    plane = (octets[:, at, column] & bit).argmax(axis=0)
    trail = [at.copy()]
    while len(moving := np.flatnonzero(at != target)):
        plane = (plane - 1) % 3
        slot = 0
        while len(moving):
            option = neighbours[starts[at[moving]] + slot]
            is_nearer = octets[plane[moving], option, column[moving]] & bit[moving] != 0
            at[moving[is_nearer]] = option[is_nearer]
            moving = moving[~is_nearer]
            slot = slot + 1
        trail.append(at.copy())
    walks = np.array(trail).T
    lengths = (walks != target[:, None]).sum(axis=1) + 1
    return [
        tuple(map(names.__getitem__, walk[:n].tolist()))
        for walk, n in zip(walks, lengths, strict=True)
    ]
