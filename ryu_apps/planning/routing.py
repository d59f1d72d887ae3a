"""The cheapest paths that keep as much of a flow's old path as they can."""

import heapq
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise, product, starmap
from typing import NamedTuple

Path = tuple[str, ...]
Neighbours = Mapping[str, Collection[str]]


class Cost(NamedTuple):
    """What one direction of a link costs beyond its one hop."""

    penalty: float
    load: float


Costs = Mapping[tuple[str, str], Cost]  # perfect, idle links are left out
FLAWED = (
    1.0  # the penalty at which a flow's old path, with spares in, is no longer the first choice
)


class Leeway(IntEnum):
    """What a path may use. Each level admits all that those before it do."""

    SOUND = 0
    UNSOUND_LINKS = 1
    CORDONED_UAVS = 2
    RESERVED_UAVS = 3


def link_key(a: str, b: str) -> tuple[str, str]:
    """Return a link's two UAVs in a fixed order."""
    return (a, b) if a < b else (b, a)


@dataclass
class RoutingGraph:
    """The mesh as routing sees it. It caches, so a changed mesh needs a new one."""

    neighbours: Neighbours
    gone: set[str]  # released, or leaving whatever it costs
    reserved: set[str]  # leaving, or idle spares: only for a flow that has no other way
    cordoned: set[str] = field(default_factory=set)
    unreachable: set[str] = field(default_factory=set)  # forwarding, but out of our control
    unsound: set[tuple[str, str]] = field(default_factory=set)  # links that fade or flap
    replacements: dict[str, str] = field(default_factory=dict)
    costs: Costs = field(default_factory=dict)
    closed: Collection[tuple[str, str]] = ()  # directions that have no capacity left
    _distances: dict[tuple[str, Leeway, frozenset[str]], dict[str, float]] = field(
        default_factory=dict
    )

    def is_path(self, path: Sequence[str]) -> bool:
        """Say whether these UAVs are linked in this order, with none of them twice."""
        linked = all(
            b in self.neighbours[a] and (a, b) not in self.closed for a, b in pairwise(path)
        )
        return linked and len(set(path)) == len(path)

    def is_sound(self, path: Sequence[str]) -> bool:
        """Say whether a path has no link that fades or flaps."""
        return not self.unsound or self.unsound.isdisjoint(starmap(link_key, pairwise(path)))

    def cost(self, path: Sequence[str]) -> float:
        """Return a path's cost, in hops."""
        return sum(self._weight(a, b) for a, b in pairwise(path))

    def _weight(self, a: str, b: str) -> float:
        return 1 + sum(self.costs.get((a, b), ()))

    def is_usable(
        self, path: Path, sources: Collection[str], targets: Collection[str], own: Collection[str]
    ) -> bool:
        """Say whether a path joins these ends, and avoids the UAVs that are leaving."""
        others = [uav for uav in path if uav not in own] if own else path
        return (
            bool(path)
            and path[0] in sources
            and path[-1] in targets
            and self.gone.isdisjoint(others)
            and self.reserved.isdisjoint(others)
            and self.is_path(path)
        )

    def routes(
        self,
        old: Sequence[str],
        sources: Collection[str],
        targets: Collection[str],
        *,
        desperate: bool = False,
        avoid: frozenset[str] = frozenset(),
        own: Collection[str] = (),
    ) -> Iterator[Path]:
        """Yield paths from a source to a target: the old one with spares in, then detours.

        The `own` UAVs may be ends whatever their state, for the flow is their own computer's. A
        `desperate` flow may use reserved UAVs.
        """
        same = tuple([uav if uav in own else self.replacements.get(uav, uav) for uav in old])
        usable = avoid.isdisjoint(same) and self.is_usable(same, sources, targets, own)
        if usable and self.is_sound(same) and not self._is_flawed(same):
            yield same
        for level in Leeway:
            if level is Leeway.RESERVED_UAVS and not desperate:
                return
            if level is Leeway.UNSOUND_LINKS and usable:
                yield same
            ends = (
                self._ends(*side, level, own)
                for side in ((sources, same[:1]), (targets, same[-1:]))
            )
            for source, target in product(*ends):
                if path := self._shortest(source, target, same, level, avoid):
                    yield path

    def _is_flawed(self, path: Path) -> bool:
        costs = [self.costs.get(way) for way in pairwise(path)] if self.costs else ()
        return sum(cost.penalty for cost in costs if cost) >= FLAWED

    def _ends(
        self, options: Collection[str], kept: Path, level: Leeway, own: Collection[str]
    ) -> list[str]:
        allowed = set(options) - self.gone
        allowed -= self.reserved if level < Leeway.RESERVED_UAVS else set()
        allowed |= set(options).intersection(own)
        return sorted(allowed, key=lambda uav: (uav not in kept, uav in self.cordoned, uav))

    def _shortest(
        self, source: str, target: str, old: Path, level: Leeway, avoid: frozenset[str]
    ) -> Path | None:
        distance = self._distances.get((target, level, avoid))
        if distance is None:
            distance = self._distances[target, level, avoid] = self._spread(target, level, avoid)
        path = [source]
        while path[-1] != target:
            options = [
                uav
                for uav in self._next(path[-1], level)
                if uav in distance and (path[-1], uav) not in self.closed
            ]
            if not options:
                return None
            left = {uav: round(self._weight(path[-1], uav) + distance[uav], 6) for uav in options}
            path.append(min(options, key=lambda uav: (left[uav], uav not in old, uav)))
        return tuple(path)

    def _next(self, uav: str, level: Leeway) -> Collection[str]:
        if level >= Leeway.UNSOUND_LINKS or not self.unsound:
            return self.neighbours[uav]
        return [other for other in self.neighbours[uav] if link_key(uav, other) not in self.unsound]

    def _spread(self, target: str, level: Leeway, avoid: frozenset[str]) -> dict[str, float]:
        """Return the cost to the target from every UAV that may relay."""
        closed = self.gone | self.unreachable | avoid | {target}
        closed |= self.reserved if level < Leeway.RESERVED_UAVS else set()
        closed |= self.cordoned if level < Leeway.CORDONED_UAVS else set()
        distance: dict[str, float] = {}
        if self.costs or self.closed:
            heap = [(0.0, target)]
            closed = closed - {target}
            while heap:
                cost, uav = heapq.heappop(heap)
                if uav not in closed:
                    closed.add(uav)
                    distance[uav] = cost
                    for other in self._next(uav, level):
                        if other not in closed and (other, uav) not in self.closed:
                            heapq.heappush(heap, (cost + self._weight(other, uav), other))
            return distance
        distance[target] = 0
        queue = [target]  # where all links are alike, this is much quicker
        for uav in queue:
            for other in self._next(uav, level):
                if other not in closed:
                    closed.add(other)
                    distance[other] = distance[uav] + 1
                    queue.append(other)
        return distance
