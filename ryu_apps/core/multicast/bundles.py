"""Bundles: one packet for all the flows of a stream that leave a switch by the same hop.

The next switch takes a bundle apart before any other rule sees it. So each flow still meets its own
rules and counters on every switch, and a move, which writes rules that are in no bundle, need not
know of bundles at all.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

from ryu_apps import aliases
from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.model import Action, Flow, State, Uav
from ryu_apps.core.model.messages import Backup, SetBackup


class _Way(NamedTuple):
    """How a bundle leaves. One whose flows have backups stops while their slot is down."""

    action: Action
    slot: int | None


_WaysByNumber = dict[tuple[str, int], set[_Way]]  # by UAV and the number of its bundle


def _way_of(flow: Flow, uav: str) -> _Way:
    backup = flow.backups.get(uav)
    return _Way(flow.rules[uav], backup.slot if backup else None)


def _choose_number(ways: _WaysByNumber, uav: str, way: _Way) -> int | None:
    """Return the bundle that leaves a UAV in this way already, or else an unused one."""
    numbers = range(aliases.BUNDLES)
    same = [number for number in numbers if ways[uav, number] == {way}]
    unused = [number for number in numbers if not ways[uav, number]]
    return next(iter(same + unused), None)


class Bundles:
    """Each switch's few bundle numbers. One goes to another way only when it is unused."""

    def __init__(self, state: State, changes: Changes) -> None:
        self._mesh = state.mesh
        self._flows = state.flows
        self._changes = changes
        self._sent: dict[tuple[Flow, str], tuple[int, _Way]] = {}

    def update(self) -> None:
        """Put each rule into a bundle, if another flow of its set leaves in the same way."""
        uavs = self._mesh.uavs
        for flow, name in list(self._sent):
            if not self._changes.is_pending(uavs[name], flow):
                del self._sent[flow, name]
        ways = self._ways_by_number()
        for (name, way, _), flows in self._flows_by_way().items():
            single = [flow for flow in flows if name not in flow.bundles and not flow.move]
            is_worth_it = len(flows) > 1 and way.action.macs
            if not (single and is_worth_it and uavs[name].ready):
                continue
            number = _choose_number(ways, name, way)
            if number is not None:
                ways[name, number].add(way)
                for flow in single:
                    self._add(flow, uavs[name], number, way)
        self._changes.send()

    def _flows_by_way(self) -> dict[tuple[str, _Way, object], list[Flow]]:
        """Return the flows that could share a packet: by UAV, by way, and by set of listeners."""
        flows = defaultdict(list)
        for flow in self._flows.with_alias:
            assert flow.pair
            source, alias = flow.pair
            its_set: object = source, alias.rsplit(".", 2)[0]
            for name in flow.rules:
                flows[name, _way_of(flow, name), its_set].append(flow)
        return flows

    def _ways_by_number(self) -> _WaysByNumber:
        ways: _WaysByNumber = defaultdict(set)
        for flow in self._flows.with_alias:
            for name, number in flow.bundles.items():
                ways[name, number].add(_way_of(flow, name))
        for (_, name), (number, way) in self._sent.items():
            ways[name, number].add(way)
        return ways

    def _add(self, flow: Flow, uav: Uav, number: int, way: _Way) -> None:
        if flow.pair and not self._changes.is_pending(uav, flow):
            self._sent[flow, uav.id] = (number, way)
            backup = flow.backups.get(uav.id)
            mod = partial(
                SetBackup, pair=flow.pair, action=way.action, backup=backup, bundle=number
            )
            self._changes.add(
                uav, flow, mod, partial(self._note, flow, uav.id, backup, number, way)
            )

    def _note(self, flow: Flow, uav: str, backup: Backup | None, number: int, way: _Way) -> None:
        if flow.rules.get(uav) == way.action and flow.backups.get(uav) == backup:
            self._flows.set_backup(flow, uav, backup, number)
