"""A foreign-rule scan brings what we know of other people's rules up to date.

Reading a table is slow, so a switch is first asked to count all its rules, and then ours.
"""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from ryu_apps.core.loop import Future
from ryu_apps.core.model import State
from ryu_apps.core.model.messages import CountRules
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.table_sync import TableSync

FRESH_S = 5.0


class _Scan(NamedTuple):
    began: int
    began_at: float
    succeeded: Future[bool]


class ForeignRuleScan:
    """This keeps the latest scan of each switch, which all who need one share."""

    def __init__(self, state: State, channels: Channels, table_sync: TableSync) -> None:
        self._state, self._channels, self._table_sync = state, channels, table_sync
        self._latest: dict[str, _Scan] = {}

    def begin(self, uavs: Iterable[str], since: int) -> dict[str, Future[bool]]:
        """Scan those of the switches that have had no scan since that sequence number."""
        loop, scans = self._state.loop, {}
        for uav in uavs:
            scan = self._latest.get(uav)
            if scan is None or scan.began <= since or loop.now - scan.began_at >= FRESH_S:
                began = loop.next_sequence()
                scan = self._latest[uav] = _Scan(began, loop.now, loop.spawn(self._scan(uav)))
                if scan.succeeded.done:  # it failed at once, so the next caller must try again
                    del self._latest[uav]
            scans[uav] = scan.succeeded
        return scans

    async def refresh(self, uavs: Iterable[str], since: int) -> list[str]:
        """Wait until `Uav.foreign` is newer than `since`. Return the UAVs that did not tell."""
        return [uav for uav, scan in self.begin(uavs, since).items() if not await scan]

    async def _scan(self, name: str) -> bool:
        state, uav = self._state, self._state.mesh.uavs[name]
        counting_all = self._channels.ask(name, partial(CountRules, only_ours=False))
        counting_ours = self._channels.ask(name, partial(CountRules, only_ours=True))
        every, ours = await counting_all, await counting_ours
        if every and ours and every[0].count == ours[0].count:
            if uav.foreign:
                state.flows.review(state.flows.with_rule_on[name])
            state.mesh.set_foreign(uav, ())
        elif await self._table_sync.read(uav) is None:
            self._latest.pop(name, None)
            return False
        return True
