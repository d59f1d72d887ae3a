"""Shortest paths that keep as much of a flow's old path as they can."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise, product

Path = tuple[str, ...]
Neighbours = Mapping[str, Collection[str]]


class Leeway(IntEnum):
    """What a path may use. Each level admits all that those before it do."""

    SOUND = 0
    FADING_LINKS = 1
    CORDONED_UAVS = 2
    RESERVED_UAVS = 3


def link_key(a: str, b: str) -> tuple[str, str]:
    return (a, b) if a < b else (b, a)


@dataclass
class Terrain:
    """The mesh as routing sees it. It caches, so make a new one when the mesh changes."""

    neighbours: Neighbours
    gone: set[str]  # released, or leaving whatever it costs
    reserved: set[str]  # leaving, or idle spares: only for a flow that has no other way
    cordoned: set[str] = field(default_factory=set)
    deaf: set[str] = field(default_factory=set)  # forwarding, but out of our control
    weak: set[tuple[str, str]] = field(default_factory=set)
    replacements: dict[str, str] = field(default_factory=dict)
    _distances: dict[tuple[str, Leeway, frozenset[str]], dict[str, int]] = field(
        default_factory=dict
    )

    def is_path(self, path: Sequence[str]) -> bool:
        linked = all(b in self.neighbours[a] for a, b in pairwise(path))
        return linked and len(set(path)) == len(path)

    def fades(self, path: Sequence[str]) -> bool:
        return bool(self.weak) and any(link_key(a, b) in self.weak for a, b in pairwise(path))

    def substitute(self, path: Sequence[str]) -> Path:
        return tuple([self.replacements.get(uav, uav) for uav in path])

    def routes(
        self,
        old: Sequence[str],
        sources: Collection[str],
        targets: Collection[str],
        *,
        desperate: bool = False,
        avoid: frozenset[str] = frozenset(),
    ) -> Iterator[Path]:
        """Paths from a source to a target, best first: the old one with spares in, then detours."""
        same = self.substitute(old)
        usable = (
            bool(same)
            and same[0] in sources
            and same[-1] in targets
            and self.gone.isdisjoint(same)
            and self.reserved.isdisjoint(same)
            and avoid.isdisjoint(same)
            and self.is_path(same)
        )
        if usable and not self.fades(same):
            yield same
        for level in Leeway:
            if level is Leeway.RESERVED_UAVS and not desperate:
                return
            if level is Leeway.FADING_LINKS and usable:
                yield same
            starts = self._ends(sources, same[:1], level)
            for source, target in product(starts, self._ends(targets, same[-1:], level)):
                if path := self._shortest(source, target, same, level, avoid):
                    yield path

    def _ends(self, options: Collection[str], kept: Path, level: Leeway) -> list[str]:
        allowed = (
            set(options) - self.gone - (self.reserved if level < Leeway.RESERVED_UAVS else set())
        )
        return sorted(allowed, key=lambda uav: (uav not in kept, uav in self.cordoned, uav))

    def _shortest(
        self, source: str, target: str, old: Path, level: Leeway, avoid: frozenset[str]
    ) -> Path | None:
        distance = self._distances.get((target, level, avoid))
        if distance is None:
            distance = self._distances[target, level, avoid] = self._spread(target, level, avoid)
        path = [source]
        while path[-1] != target:
            options = [uav for uav in self._next(path[-1], level) if uav in distance]
            if not options:
                return None
            path.append(min(options, key=lambda uav: (distance[uav], uav not in old, uav)))
        return tuple(path)

    def _next(self, uav: str, level: Leeway) -> Collection[str]:
        if level >= Leeway.FADING_LINKS or not self.weak:
            return self.neighbours[uav]
        return [other for other in self.neighbours[uav] if link_key(uav, other) not in self.weak]

    def _spread(self, target: str, level: Leeway, avoid: frozenset[str]) -> dict[str, int]:
        """Hops to the target from every UAV that may relay."""
        closed = self.gone | self.deaf | avoid | {target}
        closed |= self.reserved if level < Leeway.RESERVED_UAVS else set()
        closed |= self.cordoned if level < Leeway.CORDONED_UAVS else set()
        distance, queue = {target: 0}, [target]
        for uav in queue:
            for other in self._next(uav, level):
                if other not in closed:
                    closed.add(other)
                    distance[other] = distance[uav] + 1
                    queue.append(other)
        return distance
