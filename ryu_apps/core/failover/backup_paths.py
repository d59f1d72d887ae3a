"""The path that a backup should take, and the UAVs that it must keep off."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ryu_apps.core.failover.backup_sizes import BackupSizes, Width
from ryu_apps.core.model import Flow, Hop, Host, Mesh, Uav
from ryu_apps.core.model.topology.failover import Tunnel
from ryu_apps.core.switches.foreign_rules import filtering_uavs
from ryu_apps.planning.routing import Path

SETTING_UP = "its backups are being set up"


class FlowHop(NamedTuple):
    """One hop of a flow, which is to have a backup."""

    flow: Flow
    hop: Hop
    target: Host
    path: Path

    @property
    def is_last(self) -> bool:
        """Say whether the hop ends at the flow's last UAV."""
        return self.hop.to == self.path[-1]

    def is_avoided_by(self, path: Path) -> bool:
        """Say whether a backup on this path would outlive the hop's far UAV, where one can."""
        return self.is_last or self.hop.to not in path

    @property
    def relay_beyond(self) -> set[str]:
        """Return the relay after the hop's far UAV, if there is one.

        When that one crashes, the frames for it clog the far UAV's radio, and delay its heartbeats.
        """
        return set(self.path[self.path.index(self.hop.to) + 1 : -1][:1])


class Flaws(NamedTuple):
    """What is wrong with a backup, the worst first. So a better backup compares as less."""

    is_missing: bool = False
    needs_far_uav: bool = False
    is_narrow: bool = False
    is_unsound: bool = False
    needs_relay_beyond: bool = False


class BackupChoice:
    """The ranking of the paths that a backup could take."""

    def __init__(self, mesh: Mesh, sizes: BackupSizes) -> None:
        self._mesh = mesh
        self._sizes = sizes

    def best(self, place: FlowHop, unfit: set[str]) -> Path | None:
        """Return the path with the least flaws, and among those the cheapest."""
        find = partial(_cheapest, self._mesh, place.flow, place.hop, place.target)
        paths = [find(unfit)]
        narrow = self._narrow_hops(place)
        if narrow and any(self.flaws(place, paths[-1])):
            paths.append(find(unfit, narrow))
        if place.relay_beyond.intersection(paths[-1] or ()):
            paths.append(find(unfit | place.relay_beyond, narrow))
        return min(filter(None, paths), key=partial(self.flaws, place), default=None)

    def flaws(self, place: FlowHop, path: Path | None) -> Flaws:
        """Return what is wrong with a backup on this path."""
        if path is None:
            return Flaws(is_missing=True)
        return Flaws(
            needs_far_uav=not place.is_avoided_by(path),
            is_narrow=not self._narrow_hops(place).isdisjoint(self._hops_along(path)),
            is_unsound=not self._mesh.graph.is_sound(path),
            needs_relay_beyond=not place.relay_beyond.isdisjoint(path),
        )

    def _narrow_hops(self, place: FlowHop) -> set[Hop]:
        """Return the hops that are known to pass shorter frames than the flow's own path does."""
        return self._sizes.narrower_than(self._hops_along(place.path))

    def _hops_along(self, path: Path) -> list[Hop]:
        mesh = self._mesh
        return [mesh.hop_between(a, b) for a, b in pairwise(path) if b in mesh.neighbours[a]]

    def gap(self, place: FlowHop, path: Path | None) -> str | None:
        """Return why a backup on this path is no full protection."""
        if path is None or not place.is_avoided_by(path):
            needed = place.hop.name if place.is_last else place.hop.to
            return f"no other way leads around {needed}"
        width = self._sizes.width_of(self._hops_along(path), self._hops_along(place.path))
        if width is Width.UNKNOWN:
            return SETTING_UP
        if width is Width.NARROW:
            return f"its backup at {place.hop.uav} passes no full-size packets"
        return None


def _cheapest(
    mesh: Mesh,
    flow: Flow,
    hop: Hop,
    target: Host,
    unfit: Collection[str],
    narrow: Collection[Hop] = (),
) -> Path | None:
    """Return the cheapest way to the host without the hop's far UAV, or else without its link."""
    graph = mesh.graph
    barred = filtering_uavs(mesh, flow).difference(flow.path).union(unfit)
    ends = target.ports.keys() - barred
    own = {hop.uav, *flow.own}
    closed = {(one.uav, one.to) for one in (*flow.routing.obstacles, *narrow) if not one.is_host}
    if closed:
        graph = replace(graph, closed=closed, _distances={})
    around = graph.routes((), [hop.uav], ends - {hop.to}, avoid=barred | {hop.to}, own=own)
    if path := next(around, None):
        return path
    graph = replace(graph, closed={*closed, (hop.uav, hop.to)}, _distances={})
    return next(graph.routes((), [hop.uav], ends, avoid=barred, own=own), None)


def needed_uavs(flow: Flow, tunnel: Tunnel) -> Path:
    """Return the UAVs that a backup needs, but for its first and one that is its host."""
    return tunnel.path[1:-1] if tunnel.path[-1] in flow.own else tunnel.path[1:]


def leaving_uavs(mesh: Mesh, flow: Flow, tunnel: Tunnel) -> list[str]:
    """Return the UAVs that a backup must not lead through, but does."""
    graph = mesh.graph
    return [uav for uav in needed_uavs(flow, tunnel) if uav in graph.gone or uav in graph.reserved]


def is_leaving_end(flow: Flow, uav: Uav) -> bool:
    """Say whether a leaving UAV sends this flow itself.

    It would take the backup with it, and on its return talk into that and not to its neighbour.
    """
    return uav.id in flow.own and uav.state in ("draining", "released")
