"""All that a plan depends on, copied so that another process can use it."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ryu_apps.planning.plan import Mode
from ryu_apps.planning.prediction import Timing
from ryu_apps.planning.routing import Path, RoutingGraph
from scheduler.own import OwnSolver
from scheduler.solvers import DEFAULT_TIME_LIMIT_S

DELIVER = ""  # in place of the next UAV, on a path's last rule


class Crossing(NamedTuple):
    """A flow that crosses a leaving UAV."""

    id: str
    path: Path
    sources: Collection[str]
    targets: Collection[str]
    staged: Mapping[str, str]  # rules that are on spares already
    own: Collection[str] = ()  # UAVs whose own computer is one of its hosts
    rate_mbit_s: float = 0.0


@dataclass
class Snapshot:
    """The input of a plan. Its `graph` is the mesh as it will be after the retirement."""

    graph: RoutingGraph
    powers_w: dict[str, float]  # of the leaving UAVs
    flows: list[Crossing]
    timing: Timing
    urgent: Collection[str] = ()
    solver: str | OwnSolver = "auto"  # only a name, in the controller
    order: Sequence[str] | None = None  # of flow ids, in place of a solver's
    paths: Mapping[str, Path] = field(default_factory=dict)  # by flow, in place of our own
    mode: Mode = "pipelined"
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    seed: int = 0
    hovering: bool = False
    preview: bool = False  # adds each flow's changes, and the paper's orders for comparison
    stranded: list[str] = field(default_factory=list)
    rates_mbit_s: Mapping[tuple[str, str], float] = field(default_factory=dict)  # of links
    # The load on those links of all that does not move:
    staying_mbit_s: Mapping[tuple[str, str], float] = field(default_factory=dict)


def digest_of(snapshot: Snapshot, new_paths: Mapping[str, Path]) -> str:
    """Return a text that changes with the UAVs, their spares, the paths or what is stranded.

    A request shows by it that it asks for what was previewed. The order of the flows and the
    predicted times are left out, since they vary from run to run.
    """
    spares = snapshot.graph.replacements
    facts = [
        sorted((uav, spares.get(uav), uav in snapshot.urgent) for uav in snapshot.powers_w),
        sorted((flow.id, flow.path, new_paths[flow.id]) for flow in snapshot.flows),
        sorted(snapshot.stranded),
        snapshot.mode,
    ]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
