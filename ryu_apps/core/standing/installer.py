"""The sending of standing rules, a few at a time, so that they never hold up the flows' rules."""

from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from ryu_apps.core.model import Hop, State
from ryu_apps.core.model.messages import SetStanding
from ryu_apps.core.model.standing.rules import Base, Key, Rule
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.table_sync import TableSync

BATCH = 24  # rules
SCARCE_BATCH = 8  # which fit one frame, for crowded air
FRESH_S = 5.0  # the age of the oldest marker on which a working rule is changed
YIELD_S = 0.25  # for which a batch gives way to other control traffic


class _Change(NamedTuple):
    rule: Rule
    is_on: bool


class Installer:
    """The changes that wait for each switch. One is pending until it has taken effect."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        table_sync: TableSync,
        markers: Markers,
    ) -> None:
        self._state = state
        self._standing = state.standing
        self._channels = channels
        self._control = control
        self._table_sync = table_sync
        self._markers = markers
        self._queues: dict[Channel, deque[_Change]] = {}
        self._unanswered: dict[Channel, int] = {}  # rules
        self._sent_at = state.now

    def ensure(self, uav: str, rule: Rule) -> bool:
        """Say whether a switch has this rule, and else see to it."""
        return self._ensure(uav, rule.key, rule)

    def ensure_none(self, uav: str, key: Key) -> bool:
        """Say whether a switch has no rule with this key, and else see to it."""
        return self._ensure(uav, key, None)

    def _ensure(self, uav: str, key: Key, rule: Rule | None) -> bool:
        table = self._standing.tables[uav]
        if key in table.pending:
            return False
        if table.rules.get(key) == rule:
            return True
        channel = self._channels.by_uav.get(uav)
        if channel and channel.uav.ready:
            change = _Change(rule, True) if rule else _Change(table.rules[key], False)
            self._queues.setdefault(channel, deque()).append(change)
            self._standing.begin_change(uav, key, rule)
        return False

    def is_worth_tidying(self, uav: str) -> bool:
        """Say whether to send a switch what can wait: the air is free, or more is sent anyway."""
        is_busy = self._state.retirements.departures or self._channels.is_airtime_scarce
        return bool(self._standing.tables[uav].pending) or not is_busy

    def have_been_crossed(self, hops: Iterable[Hop]) -> bool:
        """Say whether markers have crossed these hops, and else send some.

        A hop that is known to be silent is only ever a last resort, and is not waited for.
        """
        markers = self._markers
        departures = self._state.retirements.departures.values()
        since = max((departure.began for departure in departures), default=0)
        live = (hop for hop in hops if not self._state.mesh.is_silent(hop))
        missing = [hop for hop in live if not markers.has_crossed(hop, since, FRESH_S)]
        markers.cross([hop for hop in missing if not markers.is_trying(hop)])
        return not missing

    def send(self) -> None:
        """Send as many batches as the control plane can bear, and at most one to each switch."""
        for channel in list(self._queues):
            if channel.conn not in self._channels.by_conn:
                self._end(channel, self._queues.pop(channel), is_in_effect=False)
            elif channel not in self._unanswered and self._has_room():
                queue = self._queues.pop(channel)
                size = SCARCE_BATCH if self._channels.is_airtime_scarce else BATCH
                batch = [queue.popleft() for _ in range(min(len(queue), size))]
                if queue:
                    self._queues[channel] = queue
                self._unanswered[channel] = len(batch)
                self._sent_at = self._state.now
                self._state.loop.spawn(self._send(channel, batch), channel.uav)

    def _has_room(self) -> bool:
        if self._state.now < self._sent_at + YIELD_S and self._should_yield():
            return False
        is_responsive = self._channels.is_responsive
        awaited = (n for channel, n in self._unanswered.items() if is_responsive(channel.uav.id))
        return sum(awaited) < self._control.limits.standing_rules

    def _should_yield(self) -> bool:
        """Say whether other control traffic comes first. A proof that waits for us does not."""
        departures = self._state.retirements.departures
        channels = self._channels
        if self._control.awaits_too_much and not departures:
            return True
        is_urgent = any(map(self._standing.has_relayed_lately, departures))
        return bool(channels.is_airtime_scarce and channels.backlog_s and not is_urgent)

    async def _send(self, channel: Channel, batch: list[_Change]) -> None:
        uav = channel.uav
        is_in_effect = False
        try:
            mods = [partial(SetStanding, rule=one.rule, is_on=one.is_on) for one in batch]
            # A switch that lacks Open vSwitch's extensions is not at fault for refusing these.
            is_trial = any(isinstance(one.rule, Base) for one in batch)
            try:
                outcome = await self._channels.send_now(channel, mods, is_trial)
            finally:
                del self._unanswered[channel]
            if outcome.status == "refused":
                self._standing.refused(uav.id)
                batch += self._queues.pop(channel, ())
            self.send()
            await self._state.loop.sleep(self._state.settings.drain_s)
            is_in_effect = outcome.status == "done" and channel.conn in self._channels.by_conn
        finally:
            self._end(channel, batch, is_in_effect)
        if outcome.status == "refused":
            await self._table_sync.read(uav, with_standing=True)  # which shows what it did take

    def _end(self, channel: Channel, changes: Iterable[_Change], is_in_effect: bool) -> None:
        for change in changes:
            self._standing.end_change(channel.uav.id, change.rule.key, is_in_effect)
