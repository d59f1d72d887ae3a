"""A state that was stored while a dpid such as 0000000000000010 was read in decimal."""

import logging
from collections.abc import Mapping
from typing import Any

from topologies.layout import Layout, lay_out
from topologies.scenario import UavEntry

log = logging.getLogger("handover")


def _in_decimal(uav: UavEntry) -> int | None:
    digits = f"{uav.dpid or 0:x}"
    return int(digits) if digits.isdigit() and len(digits) > 1 else None


def as_stored(layout: Layout, records: Mapping[str, Mapping[str, Any]]) -> Layout:
    """Such a state keeps its reading: its links, hosts and flows belong to those switches."""
    uavs = []
    for uav in layout.scenario.uavs:
        node = records.get(uav.id, {}).get("node")
        if (old := _in_decimal(uav)) and isinstance(node, dict) and node.get("dpid") == old:
            log.warning(
                "%s keeps dpid %d, as in the stored state; for %d, use a new UAV_STATE_DIR",
                *(uav.id, old, uav.dpid),
            )
            uavs.append(uav.model_copy(update={"dpid": old}))
        else:
            uavs.append(uav)
    is_same = uavs == layout.scenario.uavs
    return layout if is_same else lay_out(layout.scenario.model_copy(update={"uavs": uavs}))
