"""How a fake switch answers the controller's messages."""

from collections import defaultdict
from ipaddress import IPv4Address

from ryu_apps.core.model import messages as m
from tests.fakes.standing import check_for_loops


class OpenFlow:
    """A part of `Network`."""

    def to_switch(self, switch):
        message = switch.inbox.popleft()
        conn = switch.conn
        if isinstance(message, m.Barrier):
            if not switch.ignores_barriers:
                switch.outbox.append(m.BarrierReply(conn, message.xid))
        elif isinstance(message, m.PacketOut):
            self.traffic.emit(switch, message.port, message.data)
        elif isinstance(message, m.RuleMod):
            self._apply(switch, message)
        elif isinstance(message, m.FailoverMod):
            self.apply_failover_mod(switch, message)
        elif isinstance(message, m.SetStanding):
            self._set_standing(switch, message)
        elif isinstance(message, m.ForgetBeacons):
            switch.beacons.pop((message.port, message.mac), None)
        elif isinstance(message, m.DropEntry):
            switch.change(message.entry.pair, None, self.now + self.lag_s)
            self.is_changed = True
        elif isinstance(message, m.SetArpRule):
            (switch.answers.add if message.is_on else switch.answers.discard)(message.answer)
        elif isinstance(message, m.InstallBase):
            switch.has_base = True
            switch.watches = {}
        elif isinstance(message, m.AddWatch):
            self._add_watch(switch, message)
        elif isinstance(message, m.DeleteWatch):
            switch.watches.pop(message.number, None)
        elif isinstance(message, m.Query) and switch.loses_readings:
            switch.loses_readings -= 1
            switch.outbox.append(m.ErrorReply(conn, message.xid, "OFPBRC_BAD_MULTIPART(2)"))
        elif isinstance(message, m.CountPackets):
            has_rule = message.pair in switch.table
            counted = switch.rule_counters(self.now).get(("ours", message.pair), m.Count())
            switch.outbox.append(
                m.CountReply(conn, message.xid, has_rule, True, has_rule * counted.packets)
            )
        elif isinstance(message, m.SharePort):
            earlier = switch.sharing.get(message.port, m.Sharing.NONE)
            switch.sharing[message.port] = message.sharing and max(message.sharing, earlier)
            self.is_changed = True
        elif isinstance(message, m.ReadTable | m.ReadBeacons | m.ReadWatches):
            reply = self._table(switch, message.xid)
            if isinstance(message, m.ReadTable):
                counts = defaultdict(m.Count, switch.rule_counters(self.now))
                reply.standing = switch.standing.report(counts, message.with_standing)
            switch.outbox.append(reply)
        elif isinstance(message, m.CountStanding):
            switch.outbox.append(m.CountReply(conn, message.xid, switch.standing.size()))
        elif isinstance(message, m.CountRules):
            ours = len(switch.table) + m.BASE_RULES * switch.has_base
            others = 0 if message.only_ours else len(switch.foreign) + len(switch.filters)
            switch.outbox.append(m.CountReply(conn, message.xid, ours + others))
        elif isinstance(message, m.ReadPorts):
            counts = {
                p: m.PortCount(switch.received[p], switch.sent[p], switch.sent_octets[p])
                for p in switch.ports
            }
            switch.outbox.append(
                m.PortsReply(conn, message.xid, counts, True, dict(switch.heartbeats))
            )
        elif isinstance(message, m.Disconnect):
            self.hang_up(switch)
        self.check()

    def _set_standing(self, switch, mod):
        if not switch.can_watch:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPBAC_BAD_EXPERIMENTER(2)"))
        elif switch.full and mod.is_on:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPFMFC_TABLE_FULL(1)"))
        else:
            switch.standing.set(mod.rule, mod.is_on, self.now + self.lag_s)
            if mod.is_on:
                check_for_loops(self.switches.values(), self.now, mod.rule)

    def _add_watch(self, switch, mod):
        if not switch.can_watch:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPBMC_BAD_FIELD(6)"))
        elif switch.full:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPFMFC_TABLE_FULL(1)"))
        else:  # it replaces one with the same match
            switch.watches = {n: rule for n, rule in switch.watches.items() if rule != mod.rule}
            switch.watches[mod.number] = mod.rule
            switch.reset(mod.number, None)

    def _apply(self, switch, mod):
        if mod.kind == "insert" and switch.full:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPFMFC_TABLE_FULL(1)"))
        elif mod.kind == "insert" or mod.pair in switch.table:
            if mod.pair not in switch.table:
                switch.reset("ours", mod.pair)
            switch.change(mod.pair, mod.action, self.now + self.lag_s)
            self.is_changed = True

    def _table(self, switch, xid):
        counts = defaultdict(m.Count, switch.rule_counters(self.now))
        entries = [
            m.TableEntry(
                p,
                action,
                counts["ours", p].packets,
                None,
                counts["ours", p].octets,
                switch.backups.get(p),
            )
            for p, action in switch.table.items()
        ]
        watches = {number: counts[number, None].packets for number in switch.watches}
        foreign = [
            m.ForeignRule(
                f"pair={','.join(pair)}",
                frozenset([action.port]),
                True,
                *((int(IPv4Address(ip)), 0xFFFFFFFF) for ip in pair),
                counts["foreign", pair].packets,
            )
            for pair, action in switch.foreign.items()
        ]
        shared = [(p, switch.macs[p]) for p, rules in switch.sharing.items() for _ in range(rules)]
        base_rules = m.BASE_RULES * switch.has_base
        others = shared, sorted(switch.answers), None, watches, self.failover_rules(switch)
        return m.TableReply(
            switch.conn, xid, entries, base_rules, foreign + switch.filters, True, *others
        )
