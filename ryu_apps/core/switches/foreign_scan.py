"""A foreign-rule scan brings what we know of other people's rules up to date.

Reading a table is slow, so a switch is first asked to count all its rules, and then ours.
"""

from collections.abc import Iterable
from functools import partial

from ryu_apps.core.loop import Future
from ryu_apps.core.model import State
from ryu_apps.core.model.messages import CountRules
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.recent import RecentResults
from ryu_apps.core.switches.table_sync import TableSync


class ForeignRuleScan:
    """The latest scan of each switch, which all who need one share."""

    def __init__(self, state: State, channels: Channels, table_sync: TableSync) -> None:
        self._state = state
        self._channels = channels
        self._table_sync = table_sync
        self._scans = RecentResults(state.loop, self._scan)

    def scan(self, uav: str, since: int) -> Future[bool]:
        """Scan a switch, unless that has been done since this sequence number."""
        return self._scans.get(uav, since)

    async def refresh(self, uavs: Iterable[str], since: int) -> list[str]:
        """Wait until `Uav.foreign` is newer than `since`. Return the UAVs that did not tell."""
        scans = {uav: self.scan(uav, since) for uav in uavs}
        return [uav for uav, scan in scans.items() if not await scan]

    async def _scan(self, name: str) -> bool:
        state = self._state
        uav = self._state.mesh.uavs[name]
        counting_all = self._channels.ask(name, partial(CountRules, only_ours=False))
        counting_ours = self._channels.ask(name, partial(CountRules, only_ours=True))
        every = await counting_all
        ours = await counting_ours
        if every and ours and every[0].count == ours[0].count:
            if uav.foreign:
                state.flows.review(state.flows.with_rule_on[name])
            state.mesh.set_foreign(uav, ())
            return True
        return await self._table_sync.read(uav) is not None
