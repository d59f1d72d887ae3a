"""The digest of a preview, by which a request shows that it asks for what was previewed."""

import hashlib
import json
from collections.abc import Mapping

from ryu_apps.planning.routing import Path
from ryu_apps.planning.snapshot import Snapshot


def digest_of(snapshot: Snapshot, new_paths: Mapping[str, Path]) -> str:
    """Return a text that changes with the UAVs, their spares, the paths or what is stranded.

    The order of the flows and the predicted times are left out, since they vary from run to run.
    """
    spares = snapshot.graph.replacements
    facts = [
        sorted((uav, spares.get(uav), uav in snapshot.urgent) for uav in snapshot.powers_w),
        sorted((flow.id, flow.path, new_paths[flow.id]) for flow in snapshot.flows),
        sorted(snapshot.stranded),
        snapshot.mode,
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
