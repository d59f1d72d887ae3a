"""States that were stored while a dpid such as 0000000000000010 was read in decimal."""

import logging
import re
from pathlib import Path

from ryu_apps.core.storage import Store
from topologies.layout import Layout, lay_out
from topologies.text import read_text

log = logging.getLogger("handover")


def as_stored(layout: Layout, source: Path, store: Store) -> Layout:
    """Return the layout with the stored dpids, for the stored links and flows belong to those."""
    padded = re.findall(r"\b0[0-9]{15}\b", read_text(source)) if source.is_file() else ()
    in_decimal = {int(text, 16): int(text) for text in padded if int(text) > 9}
    records = store.load().get("uav", {}) if in_decimal else {}
    uavs = []
    for uav in layout.scenario.uavs:
        node = records.get(uav.id, {}).get("node")
        if (
            (old := in_decimal.get(uav.dpid or 0))
            and isinstance(node, dict)
            and node.get("dpid") == old
        ):
            log.warning(
                "%s keeps dpid %d, as in the stored state; for %d, use a new UAV_STATE_DIR",
                *(uav.id, old, uav.dpid),
            )
            uavs.append(uav.model_copy(update={"dpid": old}))
        else:
            uavs.append(uav)
    is_same = uavs == layout.scenario.uavs
    return layout if is_same else lay_out(layout.scenario.model_copy(update={"uavs": uavs}))
