"""The parts by which a proof reads the switches."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from ryu_apps.core.hosts.table_miss import TableMiss
from ryu_apps.core.loop import Future
from ryu_apps.core.model import Flow, State
from ryu_apps.core.model.messages import CountPackets
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.proof import UnknownError
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.foreign_rules import overriding_rules
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.core.switches.table_sync import RuleName, TableSync
from ryu_apps.core.switches.watches import Watch, Watches

T = TypeVar("T")
FlowAt = tuple[Flow, str]  # a flow, and one of its UAVs


@dataclass(frozen=True)
class Readers:
    """The parts that read."""

    state: State
    channels: Channels
    table_sync: TableSync
    foreign_scan: ForeignRuleScan
    watches: Watches
    probes: Probes
    markers: Markers
    table_miss: TableMiss

    def unread(self, uav: str, what: str) -> UnknownError:
        """Return the error that something is unknown, because this UAV has not reported it."""
        if self.state.mesh.uavs[uav].connected:
            return UnknownError(f"{uav} does not report its counters, so {what} is unknown")
        return UnknownError(f"{uav} has no control channel, so {what} is unknown")

    async def read_watches(self, watches: Iterable[Watch]) -> dict[Watch, tuple[int, int]]:
        """Return the number and the packets of those of these watches that can be read."""
        by_uav: dict[str, list[Watch]] = {}
        for watch in watches:
            by_uav.setdefault(watch.uav, []).append(watch)
        spawn = self.state.loop.spawn
        reads = {uav: spawn(self.watches.read(uav, some)) for uav, some in by_uav.items()}
        counts: dict[Watch, tuple[int, int]] = {}
        for uav, read in reads.items():
            counts |= await self.answer(uav, read) or {}
        return counts

    async def count_packets(self, places: Iterable[FlowAt]) -> dict[FlowAt, int]:
        """Return what the rules of these flows have counted on these UAVs. All must answer."""
        reads = {place: self.state.loop.spawn(self._count(*place)) for place in places}
        counts = {}
        for (flow, uav), read in reads.items():
            packets = await self.answer(uav, read)
            if packets is None:
                raise self.unread(uav, f"the fate of flow {flow.id}")
            counts[flow, uav] = packets
        return counts

    async def _count(self, flow: Flow, uav: str) -> int | None:
        assert flow.pair
        overriding = [rule.name for rule in overriding_rules(self.state.mesh, uav, flow)]
        if overriding:  # these count the packets that they take from our rule
            return await self._count_in_table(uav, [flow.pair, *overriding])
        parts = await self.channels.ask(uav, partial(CountPackets, pair=flow.pair))
        if not parts or parts[0].count != 1:  # no answer, or the rule is not there
            return None
        packets: int | None = parts[0].packets
        return packets

    async def _count_in_table(self, uav: str, rules: list[RuleName]) -> int | None:
        table = await self.table_sync.read(self.state.mesh.uavs[uav])
        if table is None or not all(rule in table for rule in rules):
            return None
        return sum(table[rule].packets for rule in rules)

    async def answer(self, name: str, read: Future[T]) -> T | None:
        """Wait for a switch's answer, but not once it is released, and may be switched off."""
        uav = self.state.mesh.uavs[name]
        if not read.done:
            await self.state.loop.until(lambda: read.done or uav.state == "released")
        return read.result() if read.done else None
