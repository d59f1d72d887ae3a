"""Reading switch tables: on connect to adopt our rules, and from then on to repair and expire."""

from functools import partial

from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.switch_messages import (
    BASE_RULES,
    DropEntry,
    InstallBase,
    ReadTable,
    TableEntry,
    TableReply,
)
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels

RULES_A_SECOND = 1000  # a larger mesh is audited less often


class Audit:
    def __init__(self, world: World, channels: Channels) -> None:
        self._world, self._flows, self._channels = world, world.flows, channels
        self._parts: dict[int, list[TableReply]] = {}
        self._due: list[Channel] = []
        world.clock.after(world.settings.audit_s, self._next)

    def _next(self) -> None:
        world = self._world
        self._due = self._due or list(self._channels.by_conn.values())
        pause = world.settings.audit_s / max(len(self._channels.by_conn), 1)
        if self._due and (channel := self._due.pop()).conn in self._channels.by_conn:
            pause = max(pause, len(self._flows.with_rule_on[channel.uav.id]) / RULES_A_SECOND)
            if channel.uav.ready:
                self.read(channel)
        world.clock.after(pause, self._next)

    def read(self, channel: Channel) -> None:
        """Barriers lie before and after the read, so the table holds just the confirmed rules."""
        if channel.conn not in self._parts:
            self._parts[channel.conn] = []
            self._world.outbox.send(ReadTable(channel.conn))
            self._channels.fence(channel.uav.id, partial(self._compare, channel))

    def on_table(self, part: TableReply) -> None:
        self._parts.get(part.conn, []).append(part)

    def _compare(self, channel: Channel, alive: bool) -> None:
        parts, uav = self._parts.pop(channel.conn), channel.uav
        if not alive:
            return
        if not parts:
            self._world.outbox.warn("switch_error", f"{uav.id} does not report its flow table")
            self._world.clock.after(1.0, partial(self._retry, channel))
            return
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
            fixes.append(InstallBase(channel.conn))
        for fix in fixes:
            self._world.outbox.send(fix)
        if repairs := len(fixes):
            self._channels.fence(uav.id, lambda _: None)
        for flow in {**self._flows.with_rule_on[uav.id], **found}:
            repairs += self._reconcile(flow, uav.id, found.get(flow))
        if repairs and uav.seen and uav.state != "released":
            self._world.outbox.warn("audit", f"The table of {uav.id} was not as left; repairing it")
        if not uav.ready:
            self._world.mesh.set_ready(uav)
            self._flows.review(found)
            self._flows.review(self._flows.holders[uav.id])
            self._flows.reconsider(uav.id)

    def _retry(self, channel: Channel) -> None:
        if channel.conn in self._channels.by_conn:
            self.read(channel)

    def _reconcile(self, flow: Flow, uav: str, entry: TableEntry | None) -> bool:
        believed, actual = flow.rules.get(uav), entry.action if entry else None
        if believed != actual:
            self._flows.set_rule(flow, uav, actual)
            self._flows.hold(flow, {*flow.holds, *flow.rules})
            self._flows.disturb([flow])
        if entry and flow.learned and flow.ingress == {uav}:
            self._flows.saw_counter(flow, entry.packets)
            if self._world.now - flow.active_at >= self._world.settings.idle_s:
                self._flows.set_expired(flow, True)
                self._flows.review([flow])
        return believed not in (actual, UNKNOWN)
