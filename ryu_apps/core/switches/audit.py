"""Reading switch tables: on connect to adopt our rules, and from then on to repair and expire."""

import math
from collections.abc import Callable
from functools import partial

from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.switch_messages import (
    BASE_RULES,
    DropEntry,
    HostPair,
    InstallBase,
    ReadTable,
    TableEntry,
    TableReply,
)
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.foreign import pin_of
from ryu_apps.core.switches.sharing import SharedPorts
from ryu_apps.core.switches.standing_answers import StandingAnswers

RATES_S = 2.0  # between reads where links have known rates, so that those of flows are known too
RULES_A_SECOND = 1000  # a larger mesh is audited less often
IN_BAND_FACTOR = 3  # and so is a switch whose table takes airtime
Table = dict[HostPair | str, int]  # packets of each rule that forwards: ours, or others' by name


class Audit:
    def __init__(self, world: World, channels: Channels, shared: SharedPorts) -> None:
        self._world, self._flows, self._channels = world, world.flows, channels
        self._shared, self._answers = shared, StandingAnswers(world, channels)
        self._due: list[Channel] = []
        world.clock.after(min(world.settings.audit_s, RATES_S), self._next)

    def _next(self) -> None:
        world = self._world
        self._due = self._due or list(self._channels.by_conn.values())
        period_s = min(world.settings.audit_s, RATES_S if world.rates_mbit_s else math.inf)
        pause = period_s / max(len(self._channels.by_conn), 1)
        is_hurried = world.now < world.ledger.hurry_until or self._channels.is_congested
        if (
            self._due
            and not is_hurried
            and (channel := self._due.pop()).conn in self._channels.by_conn
        ):
            pause = max(pause, len(self._flows.with_rule_on[channel.uav.id]) / RULES_A_SECOND)
            pause *= IN_BAND_FACTOR if world.mesh.is_in_band(channel.uav) else 1
            if channel.uav.ready:
                self.read(channel.uav)
        world.clock.after(pause, self._next)

    def read(self, uav: Uav, then: Callable[[Table | None], None] = lambda _: None) -> None:
        """Barriers lie before and after the read, so the table holds just the confirmed rules."""
        channel, asked_at = self._channels.by_uav.get(uav.id), self._world.now
        replies: list[list[TableReply] | None] = []

        def answered(alive: bool) -> None:
            parts = replies[0] if alive and replies else None
            if parts and channel:
                self._compare(channel, parts, asked_at)
            elif channel and self._channels.by_uav.get(uav.id) is channel:
                self._world.outbox.warn("switch_error", f"{uav.id} does not report its flow table")
                if not uav.ready:
                    self._world.clock.after(1.0, partial(self._retry, channel))
            then(_counters(parts) if parts else None)

        self._channels.ask(uav.id, ReadTable, replies.append)
        self._channels.fence(uav.id, answered)

    def _compare(self, channel: Channel, parts: list[TableReply], asked_at: float) -> None:
        uav = channel.uav
        foreign = [rule for part in parts for rule in part.foreign]
        if {rule.name for rule in foreign} != {rule.name for rule in uav.foreign}:
            self._flows.review(self._flows.with_rule_on[uav.id])
        self._world.mesh.set_foreign(uav, foreign)
        self._shared.compare(uav, [rule for part in parts for rule in part.port_rules])
        self._answers.found(uav, (answer for part in parts for answer in part.answers))
        # Its starting rules are gone for a moment while its script runs again.
        for onboarding in filter(None, (part.onboarding for part in parts)):
            self._world.mesh.set_onboarding(uav, onboarding)
        if not uav.ready and not any(part.onboarding for part in parts):
            self._world.mesh.set_onboarding(uav, None)
        found: dict[Flow, TableEntry] = {}
        fixes: list[DropEntry | InstallBase] = []
        for entry in (entry for part in parts for entry in part.entries):
            flow = self._flows.by_pair.get(entry.pair) if entry.pair else None
            if entry.pair and not flow and not uav.seen:
                flow = self._flows.learn(entry.pair)
            if flow:
                found[flow] = entry
            else:
                fixes.append(DropEntry(channel.conn, entry))
        if sum(part.base_rules for part in parts) < BASE_RULES:
            fixes.append(InstallBase(channel.conn, self._world.settings.broadcasts_per_s))
        for fix in fixes:
            self._world.outbox.send(fix)
        if repairs := len(fixes):
            self._channels.fence(uav.id, lambda _: None)
        for flow in {**self._flows.with_rule_on[uav.id], **found}:
            repairs += self._reconcile(flow, uav.id, found.get(flow))
        for flow, entry in found.items():
            self._flows.saw_counter(flow, uav.id, entry, asked_at)
            if flow.learned and flow.ingress == {uav.id}:
                self._expire_if_idle(flow)
        if repairs and uav.seen and uav.state != "released":
            self._world.outbox.warn("audit", f"The table of {uav.id} was not as left; repairing it")
        if not uav.ready:
            self._world.mesh.set_ready(uav)
            self._flows.review(found)
            self._flows.review(self._flows.holders[uav.id])
            self._flows.reconsider(uav.id)

    def _retry(self, channel: Channel) -> None:
        if channel.conn in self._channels.by_conn:
            self.read(channel.uav)

    def _reconcile(self, flow: Flow, uav: str, entry: TableEntry | None) -> bool:
        believed, actual = flow.rules.get(uav), entry.action if entry else None
        if believed != actual:
            self._flows.set_rule(flow, uav, actual)
            self._flows.hold(flow, {*flow.holds, *flow.rules})
            self._flows.set_stirred(flow, True)
            if believed is None and not self._world.mesh.uavs[uav].seen:
                self._flows.set_adopted(flow)
                if not self._world.recovery.is_on:  # with no store, its links are not all known
                    self._flows.doubt([flow])
            self._flows.disturb([flow])
        return believed not in (actual, UNKNOWN)

    def _expire_if_idle(self, flow: Flow) -> None:
        is_idle = self._world.now - flow.active_at >= self._world.settings.idle_s
        if is_idle and not pin_of(self._world.mesh, flow):  # or its packets may pass uncounted
            self._flows.set_expired(flow, True)
            self._flows.review([flow])


def _counters(parts: list[TableReply]) -> Table:
    table: Table = {}
    for part in parts:
        table.update((entry.pair, entry.packets) for entry in part.entries if entry.pair)
        table.update((rule.name, rule.packets) for rule in part.foreign)
    return table
