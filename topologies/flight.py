"""Where UAVs are as time passes, and how well they then hear each other."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from topologies.layout import Layout
from topologies.physics import Position

GREY_ZONE_DB = 1.5  # below the threshold, in which some frames still get through
INTERFERENCE_DB = 20.0  # below the threshold, down to which ns-3 counts a signal as noise
LISTED_MARGIN_DB = 10.0  # of a link that the scenario lists


def positions_at(layout: Layout, time_s: float) -> dict[str, Position]:
    """Place the UAVs that have waypoints, and their spares. They stay at the last one."""
    found = {}
    for uav in layout.scenario.uavs:
        if uav.waypoints and (start := layout.nodes[uav.id].position_m):
            times = [0.0, *(point.time_s for point in uav.waypoints)]
            axes = zip(start, *(point.position_m for point in uav.waypoints), strict=True)
            x, y, z = (float(np.interp(time_s, times, axis)) for axis in axes)
            found[uav.id] = (x, y, z)
    twins = (node for node in layout.nodes.values() if node.implied and node.post in found)
    return found | {node.id: found[node.post] for node in twins}


def margins_db(
    layout: Layout, moved: Mapping[str, Position], reach_db: float = GREY_ZONE_DB
) -> dict[tuple[str, str], float]:
    """Return the SNR over the threshold, for each pair that is at most `reach_db` below it."""
    radio = layout.scenario.radio
    nodes = layout.nodes
    if layout.scenario.links is not None:
        return dict.fromkeys(layout.links, LISTED_MARGIN_DB)
    places = {name: moved.get(name) or node.position_m or (0, 0, 0) for name, node in nodes.items()}
    margins = {
        (a, b): radio.snr_db(math.dist(places[a], places[b]))
        + radio.shadow_db(nodes[a].post, nodes[b].post)
        - radio.snr_threshold_db
        for a, b in combinations(nodes, 2)
    }
    return {pair: margin for pair, margin in margins.items() if margin >= -reach_db}
