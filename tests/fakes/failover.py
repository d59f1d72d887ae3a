"""What Open vSwitch does by itself for failover: BFD on its slots, beacons, and their rules."""

from collections import Counter

from ryu_apps.core.model import messages as m
from ryu_apps.core.packets import BEACON_MAC
from topologies.slots import BEACON, LAST_SLOT, is_slow

HEARTBEAT_S = 0.15
FORGET_S = 10
MISSES = 2
SLOW_MISSES = 27  # fewer heartbeats than a real switch sends, in about the same time


class Heartbeats:
    """A part of `Network`. Heartbeats meet a wire's loss, but neither its queue nor its delay."""

    last_slot = LAST_SLOT
    radio_tries = 1  # of a unicast heartbeat; a beacon has one

    def give_slots(self, names):
        self.stalled_until = {}
        self._misses = Counter()
        self._beats = 0
        self.beacon_loss = {}  # by link, on top of its own: collisions spare what is repeated
        for name in names:
            self.switches[name].slots = dict.fromkeys(range(self.last_slot + 1))
        if names:
            self.traffic.at(self.now, self._beat)

    def _neighbour(self, switch, toward):
        outlets = switch.outlets(toward.port)
        return next((outlet for outlet in outlets if outlet.mac == toward.macs[:6]), None)

    def _crosses(self, outlet, tries):
        return self.traffic.random.random() >= outlet.wire.loss**tries

    def _beat(self):
        self._beats += 1
        self.traffic.at(self.now + HEARTBEAT_S, self._beat)
        alive = [switch for switch in self.switches.values() if switch.alive]
        for switch in alive:
            self._send_beacon(switch)
            for slot, toward in switch.slots.items():
                switch.heartbeats[slot] += slot != BEACON
                if toward:
                    switch.sent[toward.port] += 1
                    outlet = self._neighbour(switch, toward)
                    is_heard = outlet and self._crosses(outlet, self.radio_tries)
                    key = switch, toward.macs
                    self._misses[key] = 0 if is_heard else self._misses[key] + 1
        for switch in alive:
            for slot, toward in switch.slots.items():
                self._set_live(switch, slot, bool(toward) and self._is_up(switch, slot, toward))

    def _is_up(self, switch, slot, toward):
        """A session needs both ends, and both directions."""
        outlet = self._neighbour(switch, toward)
        back = toward.macs[6:] + toward.macs[:6]
        most_misses = SLOW_MISSES if is_slow(slot) and slot in switch.live else MISSES
        if self._misses[switch, toward.macs] >= most_misses:
            return False
        if outlet is None:
            return slot in switch.live
        far = outlet.far[0]
        is_stalled = self.stalled_until.get(frozenset((switch.name, far.name)), 0) > self.now
        is_answered = any(one and one.macs == back for one in far.slots.values())
        return is_answered and self._misses[far, back] < most_misses and not is_stalled

    def _set_live(self, switch, slot, is_live):
        if is_live != (slot in switch.live):
            switch.live ^= {slot}
            self.report(switch, m.SlotChanged(switch.conn, slot, is_live))
            self.check(after_a_fault=True)

    def _send_beacon(self, switch):
        if self._beats % 2 or not switch.beacon_ports:
            return
        switch.heartbeats[BEACON] += 1
        self._count_beacon(switch, None)
        switch.sent.update(switch.beacon_ports)
        for port, outlet in switch.links():
            (far, far_port) = outlet.far
            mac = switch.macs[port]
            more_loss = self.beacon_loss.get(frozenset((switch.name, far.name)))
            if more_loss and self.traffic.random.random() < more_loss:
                continue
            if port in switch.beacon_ports and far.beacon_ports and self._crosses(outlet, 1):
                if (far_port, mac) not in self._counters(far):
                    self.report(far, m.PacketIn(far.conn, far_port, BEACON_MAC + mac))
                self._count_beacon(far, (far_port, mac))

    def _counters(self, switch):
        switch.beacons = {
            k: one for k, one in switch.beacons.items() if self.now < one[2] + FORGET_S
        }
        return {
            key: m.BeaconCount(n, self.now - since) for key, (n, since, _) in switch.beacons.items()
        }

    def _count_beacon(self, switch, key):
        count, since, _ = switch.beacons.get(key, (0, self.now, 0))
        switch.beacons[key] = count + 1, since, self.now

    def stall_heartbeats(self, a, b, seconds):
        """As when a switch is short of processor time: the link itself goes on working."""
        self.stalled_until[frozenset((a, b))] = self.now + seconds

    def apply_failover_mod(self, switch, mod):
        if switch.full:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPFMFC_TABLE_FULL(1)"))
        elif isinstance(mod, m.SetBackup):
            if mod.pair in switch.table:
                switch.change(mod.pair, mod.action, self.now + self.lag_s, mod.backup)
        elif isinstance(mod, m.SetTunnel):
            switch.tunnels[mod.label] = mod.rule
            switch.tunnel_packets[mod.label] = 0
            switch.tunnels = {label: rule for label, rule in switch.tunnels.items() if rule}
        elif isinstance(mod, m.SetSlot):
            switch.slots[mod.slot] = mod.toward
        else:
            switch.beacon_ports = frozenset(mod.macs)
            switch.beacons[None] = (0, self.now, self.now)
        self.is_changed = True

    def failover_rules(self, switch):
        assigned = {slot: toward for slot, toward in switch.slots.items() if toward}
        heard = self._counters(switch)
        return m.FailoverRules(
            [(slot, rule) for slot, toward in assigned.items() for rule in (toward, None)],
            heard.pop(None, None),
            heard,
            switch.beacon_ports,
            dict(switch.tunnels),
            {label: switch.tunnel_packets[label] for label in switch.tunnels},
        )
