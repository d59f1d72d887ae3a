"""Whether the mesh is in several parts, and where it broke."""

from collections import defaultdict

from ryu_apps.core.diagnosis.words import listed
from ryu_apps.core.links.discovery import OUT_OF_REACH
from ryu_apps.core.model import State

Part = tuple[str, ...]


class Splits:
    """The parts of the mesh: sets of UAVs that reach each other, as far as we know."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._mesh = state.mesh
        self._version = -1
        self._parts = dict[str, Part]()

    def part_of(self, name: str) -> Part:
        """Return a UAV's part. Links that were given up only for being out of reach still count."""
        if self._version != self._mesh.version:
            self._version = self._mesh.version
            self._parts = {}
        if name not in self._parts:
            unseen = defaultdict(list)
            for (a, b), loss in self._state.losses.links.items():
                is_unseen = not (self._mesh.uavs[a].connected or self._mesh.uavs[b].connected)
                if loss.cause == OUT_OF_REACH and is_unseen:
                    unseen[a].append(b)
                    unseen[b].append(a)
            part = [name]
            found = {name}
            for uav in part:  # which grows as we go
                others = [
                    one for one in (*self._mesh.neighbours[uav], *unseen[uav]) if one not in found
                ]
                others = [one for one in others if self._mesh.uavs[one].state != "released"]
                part += dict.fromkeys(others)
                found.update(others)
            self._parts |= dict.fromkeys(part, tuple(sorted(part)))
        return self._parts[name]

    def breaks_around(self, part: Part) -> list[tuple[str, str]]:
        """Return the lost links that led out of a part, the latest first."""
        inside = set(part)
        losses = self._state.losses.links
        links = [(a, b) for a, b in losses if (a in inside) != (b in inside)]
        return sorted(links, key=lambda link: -losses[link].times[-1])

    def why_apart(self, part: Part) -> str:
        """Say that a part is cut off, and by the loss of which links or UAVs."""
        cut_off = f"{listed(part)} {'is' if len(part) == 1 else 'are'} cut off"
        breaks = self.breaks_around(part)
        if not breaks:
            return f"{cut_off}, as no link to the rest of the mesh has been found"
        ends = dict.fromkeys(end for link in breaks for end in link)
        gone = [end for end in ends if self.is_gone(end)]
        links = listed(f"between {a} and {b}" for a, b in breaks)
        down = f"the link {links} is down" if len(breaks) == 1 else f"the links {links} are down"
        return f"{cut_off}, as {down}" + (
            f", and nothing is heard of {listed(gone)}" if gone else ""
        )

    def is_gone(self, name: str) -> bool:
        """Say whether a UAV has neither a control channel nor a link."""
        return not (self._mesh.uavs[name].connected or self._mesh.neighbours[name])
