"""The inlets of one host, of which just one takes its broadcasts into the tree.

A host broadcasts on all its uplinks, and no two switches can change at the same instant. So the
controller carries the broadcasts while the role moves, and passes each on once:

    old uplink   take   report   report   drop     drop
    new uplink   drop   drop     report   report   take
"""

from collections.abc import Collection, Mapping

from ryu_apps.core.model import Interface, State
from ryu_apps.core.model.standing.rules import Inlet, Mode
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.progress import Progress
from ryu_apps.core.standing.trees import Tree
from ryu_apps.core.standing.view import Role, View


class InletsOfHost:
    """The inlets that one MAC address should have in one view."""

    def __init__(
        self,
        state: State,
        installer: Installer,
        view: View,
        trees: Mapping[str, Tree],
        mac: bytes,
        uplinks: Collection[Interface],
    ) -> None:
        self._mesh = state.mesh
        self._tables = state.standing.tables
        self._installer = installer
        self._view = view
        self._trees = trees
        self._mac = mac
        self._uplinks = [one for one in uplinks if view.roles[one[0]] is not Role.FROZEN]
        self._frozen = [one for one in uplinks if view.roles[one[0]] is Role.FROZEN]

    def advance(self) -> Progress:
        """Take the next step, once the last one is in effect."""
        progress = Progress()
        if self._uplinks and not any(map(self._may_take, self._frozen)):
            entry = min(self._uplinks, key=self._badness)
            if any(map(self._is_changing, self._uplinks)) or not self._take_step(entry):
                progress.wait(uav for uav, _ in self._uplinks)
        return progress

    def _may_take(self, uplink: Interface) -> bool:
        """Say whether a switch that we cannot change may be taking the broadcasts."""
        uav = self._mesh.uavs[uplink[0]]
        if uav.state == "released" or self._mesh.is_out_of_reach(uav.id):
            return False
        return not uav.seen or self._mode(uplink) is Mode.TAKE

    def _badness(self, uplink: Interface) -> tuple[object, ...]:
        uav = uplink[0]
        has_links = bool(self._mesh.neighbours[uav])
        has_outlet = self._trees[uav].has_outlet(*uplink)
        return not has_links, not has_outlet, self._view.reluctance[uav], uav

    def _mode(self, uplink: Interface) -> Mode:
        return self._tables[uplink[0]].mode(uplink[1], self._mac)

    def _is_changing(self, uplink: Interface) -> bool:
        return Inlet(uplink[1], self._mac, Mode.REPORT).key in self._tables[uplink[0]].pending

    def _take_step(self, entry: Interface) -> bool:
        """Say whether the entry takes the broadcasts and all others drop them, and else go on."""
        others = [uplink for uplink in self._uplinks if uplink != entry]
        if takers := [uplink for uplink in others if self._mode(uplink) is Mode.TAKE]:
            self._set(takers, Mode.REPORT)
        elif self._mode(entry) is Mode.DROP:
            self._set([entry], Mode.REPORT)
        elif self._set(others, Mode.DROP) and self._is_ready(entry):
            return self._set([entry], Mode.TAKE)
        return False

    def _is_ready(self, entry: Interface) -> bool:
        """Say whether the entry's tree has its outlet there. Or the host would hear itself."""
        uav, port = entry
        root = self._tables[uav].root
        is_awaited = root is not None and port not in root.outlets
        return not (is_awaited and self._trees[uav].has_outlet(uav, port))

    def _set(self, uplinks: Collection[Interface], mode: Mode) -> bool:
        """Give these uplinks a mode, and say whether they have it. An unfit one only reports."""
        is_in_effect = True
        for uav, port in uplinks:
            inlet = Inlet(port, self._mac, mode)
            if self._view.roles[uav] is Role.UNFIT:
                is_in_effect &= self._installer.ensure_none(uav, inlet.key)
            else:
                is_in_effect &= self._installer.ensure(uav, inlet)
        return is_in_effect
