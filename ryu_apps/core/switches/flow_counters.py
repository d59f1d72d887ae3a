"""This counts a flow's own packets, by counting rules that last no longer than one move."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from ryu_apps.core.model import Count, HostPair, State
from ryu_apps.core.model.messages import (
    AddCounter,
    CountingRule,
    DeleteCounters,
    ReadTable,
    TableReply,
)
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.prediction import COUNTER_LAG_MS

LAG_S = COUNTER_LAG_MS / 1000
POLL_S = 0.5  # Open vSwitch updates the counters of rules no more often


class FlowCounter(NamedTuple):
    """This is one counting rule on one switch."""

    uav: str
    rule: CountingRule


class Sample(NamedTuple):
    """This is what a counter had counted at one time."""

    matched: Count
    others: Count | None  # what the flow's own rule had counted beyond that, if it has one there


class FlowCounters:
    """These are the counters of one move."""

    def __init__(self, state: State, channels: Channels, pair: HostPair) -> None:
        self._state, self._channels, self._pair = state, channels, pair
        self._numbers: dict[FlowCounter, int] = {}
        self._is_closed = False

    async def add(self, counters: Collection[FlowCounter]) -> None:
        """Install these counters, and wait until the switches have them or have refused them."""
        if self._is_closed:
            return
        is_control = self._state.mesh.is_control(self._pair)
        for counter in counters:
            channel = self._channels.by_uav.get(counter.uav)
            if channel and counter not in self._numbers:
                number = self._numbers[counter] = len(self._numbers) + 1
                message = AddCounter(channel.conn, self._pair, number, counter.rule, is_control)
                self._state.outbox.send(message)
        for barrier in [self._channels.barrier(uav) for uav in _switches(counters)]:
            await barrier

    async def read(self, counters: Collection[FlowCounter]) -> dict[FlowCounter, Sample]:
        """Return the samples of those counters that their switches have, and report."""
        query = partial(ReadTable, pair=self._pair)
        replies = {uav: self._channels.ask(uav, query) for uav in _switches(counters)}
        tables = {uav: await reply or [] for uav, reply in replies.items()}
        samples = {counter: self._sample(counter, tables[counter.uav]) for counter in counters}
        return {counter: sample for counter, sample in samples.items() if sample}

    def _sample(self, counter: FlowCounter, parts: list[TableReply]) -> Sample | None:
        key = self._pair, self._numbers.get(counter, 0)
        for part in parts:  # only within one part were both rules read at the same time
            if matched := part.counters.get(key):
                rule = next((one for one in part.entries if one.pair == self._pair), None)
                total = Count(rule.packets, rule.octets) if rule else None
                return Sample(matched, total and total.minus(matched))
        return None

    def clear(self) -> None:
        """Delete all counters. A switch that has no channel loses them when it connects again."""
        for uav in _switches(self._numbers):
            if channel := self._channels.by_uav.get(uav):
                self._state.outbox.send(DeleteCounters(channel.conn, self._pair))
        self._numbers.clear()

    def close(self) -> None:
        """Delete all counters and add no more, for they could hide those of the next move."""
        self.clear()
        self._is_closed = True


def _switches(counters: Collection[FlowCounter]) -> Collection[str]:
    return dict.fromkeys(counter.uav for counter in counters)
