"""The reading of the switches' tables: on connecting to adopt our rules, then to audit them."""

import math
from contextlib import suppress
from functools import partial

from ryu_apps.core.loop import ReportedError
from ryu_apps.core.model import UNKNOWN, Flow, HostPair, State, Uav
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.standing.rules import FIXED_RULES, Base, Counted
from ryu_apps.core.switches.arp_responder import ArpResponder
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.foreign_rules import overriding_rule
from ryu_apps.core.switches.shared_ports import SharedPorts
from ryu_apps.core.switches.source_rules import SourceRules

RATES_S = 2.0  # between reads where links have known rates, so that flows have known rates too
RULES_A_SECOND = 1000  # a larger mesh is audited less often
IN_BAND_FACTOR = 3  # and so is a switch whose table takes airtime
MOST_IN_BAND = 5  # tables in UAV_AUDIT_S
RETRY_S = 1.0
# Of each rule: a flow's by its pair, a tunnel's by its label, and a foreign one by its name.
RuleName = HostPair | int | str | Counted
RuleCounts = dict[RuleName, m.Count]


class TableSync:
    """The comparison of each table with the model, its repair, and the expiry of flows."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        shared: SharedPorts,
        arp_responder: ArpResponder,
        sources: SourceRules,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._channels = channels
        self._control = control
        self._shared = shared
        self._arp_responder = arp_responder
        self._sources = sources
        self._due: list[Channel] = []
        self._audit_at = state.now + min(state.settings.audit_s, RATES_S)

    def audit(self) -> None:
        """Read the next tables that are due, so that each is read once in UAV_AUDIT_S."""
        state = self._state
        connected = self._channels.by_conn
        period_s = min(state.settings.audit_s, RATES_S if state.rates_mbit_s else math.inf)
        delays_a_release = self._channels.is_behind and bool(state.retirements.departures)
        if not connected or delays_a_release or self._control.is_congested:
            self._audit_at = max(self._audit_at, state.now)
            return
        self._audit_at = max(self._audit_at, state.now - min(period_s, 0.1))  # no catching up
        while self._audit_at <= state.now:
            self._due = self._due or list(connected.values())
            uav = self._due.pop().uav
            rules = len(self._flows.with_rule_on[uav.id])
            pause_s = max(period_s / len(connected), rules / RULES_A_SECOND)
            if self._control.is_in_band(uav):
                pause_s = max(pause_s * IN_BAND_FACTOR, period_s / MOST_IN_BAND)
                pause_s *= IN_BAND_FACTOR if self._channels.is_airtime_scarce else 1
            self._audit_at += pause_s
            if uav.ready and not self._control.is_resting(uav):
                state.loop.spawn(self.read(uav), uav)

    async def adopt(self, channel: Channel) -> None:
        """Read the table of a switch that has just connected, which makes the switch ready."""
        while channel.conn in self._channels.by_conn and not channel.uav.ready:
            with suppress(ReportedError):  # an error in one read must not prevent the next
                await self._state.loop.spawn(self.read(channel.uav), channel.uav)
            await self._state.loop.sleep(RETRY_S)

    async def read(self, uav: Uav, with_standing: bool = False) -> RuleCounts | None:
        """Read a table and act on it. Return its rules' counters, or None if it cannot be read.

        Barriers lie before and after the read, so the table holds just the confirmed rules. The
        standing rules are many, so they are only counted, for as long as their number is right.
        """
        channel = self._channels.by_uav.get(uav.id)
        asked_at = self._state.now
        standing = self._state.standing.tables[uav.id]
        is_at_rest = not standing.pending
        changes_begun = standing.changes_begun
        size = standing.size
        is_count_enough = uav.ready and size > 0 and is_at_rest
        with_standing = with_standing or not is_count_enough
        counting = None if with_standing else self._channels.ask(uav.id, m.CountStanding)
        reply = self._channels.ask(uav.id, partial(m.ReadTable, with_standing=with_standing))
        if not await self._channels.barrier(uav.id) or channel is None:
            return None
        parts: list[m.TableReply] | None = await reply
        if counting and parts and not _has_all_standing(await counting, parts, size):
            return await self.read(uav, with_standing=True)
        if not parts:
            text = f"{uav.id} does not report its flow table"
            self._state.outbox.warn("switch_error", text, uav=uav.id)
            return None
        is_current = is_at_rest and changes_begun == standing.changes_begun
        self._take_standing(uav, parts, with_standing and (is_current or not uav.ready))
        self._take_other_rules(uav, parts)
        # A rule that lacks a fixed rule counts as missing itself, so both are installed anew.
        fixed = frozenset().union(*(part.fixed for part in parts))
        self._compare(channel, parts, fixed, asked_at)
        self._state.failover.adopt(uav, [part.failover for part in parts], fixed)
        return _counters(parts)

    def _take_standing(self, uav: Uav, parts: list[m.TableReply], has_rules: bool) -> None:
        """Adopt the counters of the standing rules, and the rules if the read shows them."""
        standing = self._state.standing
        counts = {kind: n for part in parts for kind, n in part.standing.counts.items()}
        standing.saw_counts(uav.id, counts)
        if has_rules:
            rules = [rule for part in parts for rule in part.standing.rules]
            fixed_rules = sum(part.standing.fixed_rules for part in parts)
            if fixed_rules != FIXED_RULES or len(counts) != len(Counted):
                rules = [rule for rule in rules if not isinstance(rule, Base)]
            standing.adopt(uav.id, rules)

    def _take_other_rules(self, uav: Uav, parts: list[m.TableReply]) -> None:
        foreign = [rule for part in parts for rule in part.foreign]
        forwarding = {rule.name for rule in foreign if rule.forwards}
        if forwarding != {rule.name for rule in uav.foreign}:
            self._flows.review(self._flows.with_rule_on[uav.id])
        self._mesh.set_foreign(uav, foreign)
        self._shared.compare(uav, [rule for part in parts for rule in part.port_rules])
        self._arp_responder.on_table(uav, (rule for part in parts for rule in part.answers))
        self._sources.on_table(uav, {key: one for p in parts for key, one in p.sources.items()})
        onboarding = next((part.onboarding for part in parts if part.onboarding), None)
        if onboarding or not uav.ready:  # its rules are gone for a moment while its script reruns
            self._mesh.set_onboarding(uav, onboarding)

    def _compare(
        self, channel: Channel, parts: list[m.TableReply], fixed: m.FixedRules, asked_at: float
    ) -> None:
        uav = channel.uav
        found: dict[Flow, m.TableEntry] = {}
        fixes: list[m.DropEntry | m.InstallBase] = []
        for entry in (entry for part in parts for entry in part.entries if entry.needs <= fixed):
            flow = self._flows.by_pair.get(entry.pair) if entry.pair else None
            if entry.pair and not flow and not uav.seen:
                flow = self._flows.learn(entry.pair)
            if flow:
                found[flow] = entry
            else:
                fixes.append(m.DropEntry(channel.conn, entry))
        if sum(part.base_rules for part in parts) < m.BASE_RULES:
            fixes.append(m.InstallBase(channel.conn, self._state.settings.broadcasts_per_s))
        for fix in fixes:
            self._state.outbox.send(fix)
        if repairs := len(fixes):
            self._channels.barrier(uav.id)
        for flow in {**self._flows.with_rule_on[uav.id], **found}:
            repairs += self._reconcile(flow, uav.id, found.get(flow))
        for flow, entry in found.items():
            flow.activity.saw_counter(uav.id, entry, asked_at, self._state.now)
            if flow.may_expire and flow.ingress == {uav.id}:
                self._expire_if_idle(flow)
        if repairs and uav.seen and uav.state != "released":
            text = f"The table of {uav.id} was not as left; repairing it"
            self._state.outbox.warn("audit", text, uav=uav.id)
        if not uav.ready:
            self._mesh.set_ready(uav)
            self._flows.review(found)
            self._flows.review(self._flows.holders[uav.id])

    def _reconcile(self, flow: Flow, uav: str, entry: m.TableEntry | None) -> bool:
        believed = flow.rules.get(uav)
        actual = entry.action if entry else None
        backup = entry.backup if entry else None
        if believed != actual:
            self._flows.set_rule(flow, uav, actual)
            self._flows.hold(flow, {*flow.holds, *flow.rules})
            flow.old_paths.lose_track(self._state.now)
            if believed is None and not self._mesh.uavs[uav].seen:
                self._flows.set_adopted(flow)
            self._flows.interrupt([flow])
        self._flows.set_backup(flow, uav, backup, entry.bundle if entry else None)
        if backup and not self._mesh.uavs[uav].seen:  # the last controller found it worth one
            self._flows.set_user_data(flow, True)
        return believed not in (actual, UNKNOWN)

    def _expire_if_idle(self, flow: Flow) -> None:
        is_idle = self._state.now - flow.activity.active_at >= self._state.settings.idle_s
        if is_idle and not overriding_rule(self._mesh, flow):  # which would hide its packets
            flow.activity.set_expired(True)
            self._flows.review([flow])


def _has_all_standing(
    counted: list[m.CountReply] | None, parts: list[m.TableReply], size: int
) -> bool:
    """Say whether a read that left out the standing rules has left out just so many."""
    counters = sum(len(part.standing.counts) for part in parts)
    return [one.count for one in counted or ()] == [size] and counters == len(Counted)


def _counters(parts: list[m.TableReply]) -> RuleCounts:
    table: RuleCounts = {}
    for part in parts:
        table.update(
            (one.pair, m.Count(one.packets, one.octets)) for one in part.entries if one.pair
        )
        table.update((one.name, m.Count(one.packets)) for one in part.foreign if one.forwards)
        table.update((label, m.Count(n)) for label, n in part.failover.tunnel_packets.items())
        table.update((kind, m.Count(n)) for kind, n in part.standing.counts.items())
    return table
