"""The broadcast tree of one island, which is a part of the mesh that links hold together.

A tree gives up no working link in place. Its next *generation* is installed beside it, and each
switch's root rule then turns to that. A frame keeps the generation with which it entered, so it
follows one whole tree, and reaches each host once. All other changes are made in place.

A frame passes only between two switches that name each other, and a link is added to a generation
only once every unwanted one has been deleted. So no generation ever has a loop, however stale the
rules of the switches outside it are.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from ryu_apps.core.hosts.outlets import Outlets
from ryu_apps.core.model import Hop, State
from ryu_apps.core.model.standing.rules import GENERATIONS, ROOT, Branch, NextHop
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.progress import Progress
from ryu_apps.core.standing.view import Keeping, Role, View, Way, next_hop_of


@dataclass(frozen=True)
class _Shape:
    hops: Mapping[str, Mapping[NextHop, Hop]]  # from each UAV to its neighbours in the tree
    outlets: Mapping[str, tuple[int, ...]]

    def ways(self) -> set[Way]:
        return {(hop.uav, hop.to) for hops in self.hops.values() for hop in hops.values()}


class Tree:
    """The tree that one island of a view should have.

    There is none if a switch refuses it, or if it cannot reach all members. The controller then
    carries the broadcasts.
    """

    def __init__(
        self,
        state: State,
        installer: Installer,
        view: View,
        outlets: Outlets,
        island: Collection[str],
        latest: Mapping[str, int],
    ) -> None:
        """`latest` has the generation that was last chosen for each UAV, if there is one."""
        self._mesh = state.mesh
        self._tables = state.standing.tables
        self._installer = installer
        self._view = view
        self._outlets = outlets
        self._island = island
        self.members = [uav for uav in island if view.roles[uav] is Role.MEMBER]
        self.generation = self._present_generation(latest)
        self._shape: _Shape | None = None
        if self.members and all(view.roles[uav] is not Role.UNFIT for uav in island):
            self._choose_shape()

    # What it should be

    def _present_generation(self, latest: Mapping[str, int]) -> int:
        roots = {uav: root.generation for uav in self.members if (root := self._tables[uav].root)}
        votes = Counter(latest.get(uav) or roots.get(uav) for uav in self.members)
        return next((number for number, _ in votes.most_common() if number), 0)

    def _choose_shape(self) -> None:
        """Keep the frozen switches if no link is added, for theirs might close a loop with it."""
        in_use = self._ways_of(self.generation)
        shape = self._spanning_shape(in_use, with_frozen=True)
        if shape is None or not shape.ways() <= in_use:
            shape = self._spanning_shape(in_use, with_frozen=False)
        if shape and not self._fits_in_place(shape):
            shape = self._spanning_shape(in_use, with_frozen=False)
            self.generation = self._free_generation()
        self._shape = shape

    def _branches(self, uav: str, generation: int) -> list[Branch]:
        return [one for one in self._tables[uav].branches() if one.generation == generation]

    def _ways_of(self, generation: int) -> set[Way]:
        """Return the links that both ends name, as far as we know the tables of both."""
        named = {
            (uav, other)
            for uav in self._island
            for branch in self._branches(uav, generation)
            if branch.sender and (other := self._mesh.uav_with_mac(branch.sender.to_mac))
        }
        named |= {(other, uav) for uav, other in named if not self._mesh.uavs[other].seen}
        return {(uav, other) for uav, other in named if (other, uav) in named}

    def _spanning_shape(self, in_use: set[Way], with_frozen: bool) -> _Shape | None:
        mesh = self._mesh
        view = self._view
        centre = min(self.members, key=lambda uav: (view.reluctance[uav], uav))
        hops: dict[str, dict[NextHop, Hop]] = {centre: {}}
        for step in view.steps_toward([centre], in_use, Keeping.WHILE_IT_WORKS, with_frozen):
            # Once it is switched off, each frame to it would be retried, and fill the air.
            if mesh.uavs[step.uav].state == "released":
                continue
            inward = mesh.hop_between(*step)
            for hop in (inward, mesh.reverse(inward)):
                hops.setdefault(hop.uav, {})[next_hop_of(mesh, hop)] = hop
        if not hops.keys() >= set(self.members):
            return None
        outlets = self._outlets.among(hops)
        ports = {uav: tuple(port for name, port in outlets if name == uav) for uav in hops}
        return _Shape(hops, ports)

    def _fits_in_place(self, shape: _Shape) -> bool:
        """Say whether the present generation can take this shape with no frame lost or doubled."""
        members = set(self.members)
        given_up = self._ways_of(self.generation) - shape.ways()
        if any(members >= set(way) and self._view.has_link(*way) for way in given_up):
            return False
        gains_outlet = loses_outlet = False
        for uav in self.members:
            wanted = set(shape.outlets[uav])
            branches = self._branches(uav, self.generation)
            for present in [set(branch.outlets) for branch in branches] or [set()]:
                gains_outlet |= bool(wanted - present)
                loses_outlet |= bool(present - wanted)
        host_may_move = gains_outlet and loses_outlet
        return bool(self.generation) and not host_may_move

    def _free_generation(self) -> int:
        taken = {one.generation for uav in self._island for one in self._tables[uav].branches()}
        return min(
            (number for number in GENERATIONS if number not in taken),
            key=lambda number: number <= self.generation,
        )

    def has_outlet(self, uav: str, port: int) -> bool:
        """Say whether the hosts on this port are to get their broadcasts there."""
        return self._shape is not None and port in self._shape.outlets.get(uav, ())

    # The way there

    def advance(self) -> Progress:
        """Delete the unwanted branches, then install the wanted ones, and then the root rules."""
        installer = self._installer
        shape = self._shape
        if shape is None:
            changeable = (uav for uav in self._island if self._view.roles[uav] is not Role.FROZEN)
            unsettled = [uav for uav in changeable if not installer.ensure_none(uav, ROOT)]
            return self._progress(unsettled)
        if unsettled := [uav for uav in self.members if not self._prune(uav, shape)]:
            return self._progress(unsettled)
        unsettled = [uav for uav in self.members if not self._ensure_branches(uav, shape)]
        may_turn = installer.have_been_crossed(self._new_hops(shape)) and not unsettled
        for uav in self.members:
            root = Branch(self.generation, None, tuple(sorted(shape.hops[uav])), shape.outlets[uav])
            may_change = may_turn or self._turns_to(uav) == self.generation
            if not (may_change and installer.ensure(uav, root)):
                unsettled.append(uav)
        return self._progress(unsettled)

    def _prune(self, uav: str, shape: _Shape) -> bool:
        is_in_effect = True
        for branch in self._tables[uav].all_branches():
            is_unwanted = branch.sender is not None and branch.sender not in shape.hops[uav]
            if is_unwanted and branch.generation == self.generation:
                is_in_effect &= self._installer.ensure_none(uav, branch.key)
        return is_in_effect

    def _ensure_branches(self, uav: str, shape: _Shape) -> bool:
        neighbours = sorted(shape.hops[uav])
        is_in_effect = True
        for sender in neighbours:
            onward = tuple(other for other in neighbours if other != sender)
            branch = Branch(self.generation, sender, onward, shape.outlets[uav])
            is_in_effect &= self._installer.ensure(uav, branch)
        return is_in_effect

    def _turns_to(self, uav: str) -> int | None:
        """Return the generation that a switch gives its hosts' broadcasts now."""
        root = self._tables[uav].root
        return root.generation if root else None

    def _new_hops(self, shape: _Shape) -> Iterator[Hop]:
        """Yield the hops that the tree takes in place of those of a generation that is in use."""
        for generation in sorted(self.generations_in_use() - {self.generation}):
            in_use = self._ways_of(generation)
            for hops in shape.hops.values():
                yield from (hop for hop in hops.values() if (hop.uav, hop.to) not in in_use)

    def generations_in_use(self) -> set[int]:
        """Return the generations with which broadcasts may enter now."""
        changeable = (uav for uav in self._island if self._view.roles[uav] is not Role.FROZEN)
        return set(filter(None, map(self._turns_to, changeable)))

    def _progress(self, unsettled: Collection[str]) -> Progress:
        progress = Progress()
        if unsettled:
            generations = self.generations_in_use() | {self.generation}
            is_in_place = self._shape is not None and len(generations) == 1
            concerned = unsettled if is_in_place else self._island
            progress.wait(uav for uav in concerned if self._relays(uav, generations))
        return progress

    def _relays(self, uav: str, generations: Collection[int]) -> bool:
        branches = (one for one in self._tables[uav].all_branches() if one.sender)
        return any(one.relays for one in branches if one.generation in generations)
