"""The real core on a fake network, one message at a time, with the promise checked after each."""

import json
from collections import Counter, deque
from itertools import count

from ryu_apps.core.controller import Controller, PlanReady, Tick
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.outbox import Measure, Notice, PlanJob
from ryu_apps.core.state.records import StorageError
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.settings import Settings
from ryu_apps.core.switches import frames
from ryu_apps.planning.planner import make_plan
from tests.fakes.datapath import Host, Switch, fates, ipv4_frame

QUICK = {"barrier_timeout_s": 1, "patience_s": 1, "recovery_s": 2, "audit_s": 2, "idle_s": 3600}


class MemoryStore:
    def __init__(self):
        self.rows, self.full = {}, False

    def load(self):
        records = {}
        for (kind, key), body in self.rows.items():
            records.setdefault(kind, {})[key] = json.loads(body)
        return records

    def save(self, changes, durable):
        if self.full:
            raise StorageError("database or disk is full")
        for key, record in changes.items():
            if record is None:
                self.rows.pop(key, None)
            else:
                self.rows[key] = json.dumps(record)


class Network:
    def __init__(self, layout, *, hosts=None, absent=(), store=None, lag_s=0.045, **settings):
        self.layout, self.settings = layout, Settings(**QUICK | settings)
        self.store, self.lag_s, self.now = store or MemoryStore(), lag_s, 1000.0
        self.switches = {name: Switch(name, node.dpid) for name, node in layout.nodes.items()}
        self.hosts, self.running, self.excused, self.released = {}, set(), set(), set()
        self.notices, self.sent, self.jobs, self.delivered = [], [], deque(), Counter()
        self._conns, self._by_conn, self._changed = count(1), {}, False
        for a, b in layout.links:
            self.add_link(a, b)
        ends = dict.fromkeys(uav for flow in layout.flows for uav in (flow.path[0], flow.path[-1]))
        for uav in ends if hosts is None else hosts:
            self.add_host(uav)
        for name in absent:
            self.switches[name].alive = False
        self.restart()
        self.run(0.2)
        for host in self.hosts.values():
            self.arp(host, host.ip)
        self.run(0.3)
        for flow in self.flows.values():
            if flow.pair:
                self.open_flow(*flow.pair)
        self.run(0.3)
        self.running = {flow.pair for flow in self.flows.values() if flow.working}
        self.sent.clear()

    @property
    def flows(self):
        return self.core.world.flows.by_id

    def state(self, uav):
        return self.core.world.mesh.uavs[uav].state

    def add_link(self, a, b):
        one, other = ((self.switches[n], len(self.switches[n].ports) + 1) for n in (a, b))
        one[0].ports[one[1]], other[0].ports[other[1]] = other, one
        for switch, port in (one, other):
            self._report(switch, m.PortChanged(switch.conn, port, True))

    def add_host(self, uav):
        number = len(self.hosts) + 1
        host = self.hosts[f"10.0.0.{number}"] = Host(
            f"10.0.0.{number}", bytes([2, 0, 0, 0, 0, number])
        )
        for name in filter(None, (uav, self.layout.replacements.get(uav))):
            self.plug(host, name)
        return host

    def plug(self, host, uav):
        switch = self.switches[uav]
        host.uplinks.append((switch, len(switch.ports) + 1))
        switch.ports[len(switch.ports) + 1] = host
        self._report(switch, m.PortChanged(switch.conn, len(switch.ports), True))

    # What hosts do

    def from_host(self, host, to_mac, frame):
        for switch, port in host.toward(to_mac):
            self._packet_in(switch, port, frame)

    def arp(self, host, target_ip):
        question = frames.Arp(True, host.mac, host.ip, target_ip)
        self.from_host(host, frames.BROADCAST, frames.arp_frame(question, frames.BROADCAST))

    def open_flow(self, source, target):
        """A host asks for its peer's address, and sends a packet."""
        self.arp(self.hosts[source], target)
        self.deliver_all()
        self.send_packet(source, target)

    def send_packet(self, source, target):
        pair, frame = (source, target), ipv4_frame(self.hosts[source], self.hosts[target])
        for switch, port in self.hosts[source].toward(self.hosts[target].mac):
            switch.packets[pair] = switch.packets.get(pair, 0) + 1
            if pair not in switch.table:
                self._packet_in(switch, port, frame)

    # Faults

    def restart(self):
        for switch in self.switches.values():
            self.hang_up(switch, tell=False)
        self.jobs.clear()
        self.core = Controller(
            self.settings, self.layout, self.store, b"%d" % next(self._conns), self.now
        )

    def hang_up(self, switch, tell=True):
        conn, switch.conn = switch.conn, None
        switch.inbox.clear()
        switch.outbox.clear()
        if self._by_conn.pop(conn, None) and tell:
            self.feed(m.SwitchDown(conn))

    def set_channel(self, uav, up):
        self.switches[uav].reachable = up
        if not up:
            self.hang_up(self.switches[uav])

    def kill(self, uav):
        switch = self.switches[uav]
        self.wipe(uav)
        switch.alive = False
        self.hang_up(switch)

    def wipe(self, uav):
        switch = self.switches[uav]
        switch.table, switch.stale, switch.has_base, switch.wiped = {}, {}, False, True
        self._changed = True
        self.check()

    def set_link(self, a, b, up):
        for near, far in ((a, b), (b, a)):
            switch = self.switches[near]
            for port, end in switch.ports.items():
                if not isinstance(end, Host) and end[0].name == far:
                    (switch.down.discard if up else switch.down.add)(port)
                    self._report(switch, m.PortChanged(switch.conn, port, up))
        self._changed = True
        self.check()

    # The controller's side

    def feed(self, event):
        self._take(self.core.handle(event, self.now))

    def command(self, call):
        try:
            with self.core.turn(self.now):
                return call(self.core.commands)
        finally:
            self._take(self.core.take_outputs())

    def retire(self, *uavs, **options):
        return self.command(lambda c: c.retire(RetireRequest(uavs=list(uavs), **options)))

    def _take(self, outputs):
        for output in outputs:
            if isinstance(output, Notice):
                self.notices.append(output)
                if output.kind == "released":
                    self.released.add(output.data["uav"])
                    self._changed = True
            elif isinstance(output, PlanJob):
                self.jobs.append(output)
            elif not isinstance(output, Measure) and (switch := self._by_conn.get(output.conn)):
                if isinstance(output, m.RuleMod):
                    self.sent.append((self.now, switch.name, output))
                switch.inbox.append(output)
        self.check()

    # One message at a time

    def connect(self, switch):
        switch.conn = next(self._conns)
        self._by_conn[switch.conn] = switch
        self.feed(m.SwitchUp(switch.conn, switch.dpid, sorted(set(switch.ports) - switch.down)))

    def finish_plan(self):
        job = self.jobs.popleft()
        self.feed(PlanReady(job.job, make_plan(job.snapshot)))

    def to_switch(self, switch):
        message, conn = switch.inbox.popleft(), switch.conn
        if isinstance(message, m.Barrier):
            if not switch.ignores_barriers:
                switch.outbox.append(m.BarrierReply(conn, message.xid))
        elif isinstance(message, m.PacketOut):
            self._emit(switch, message.port, message.data)
        elif isinstance(message, m.RuleMod):
            self._apply(switch, message)
        elif isinstance(message, m.DropEntry):
            switch.change(message.entry.pair, None, self.now + self.lag_s)
            self._changed = True
        elif isinstance(message, m.InstallBase):
            switch.has_base = True
        elif isinstance(message, m.ReadTable):
            entries = [
                m.TableEntry(p, a, switch.packets.get(p, 0)) for p, a in switch.table.items()
            ]
            switch.outbox.append(m.TableReply(conn, entries, m.BASE_RULES * switch.has_base))
        elif isinstance(message, m.Disconnect):
            self.hang_up(switch)
        self.check()

    def _apply(self, switch, mod):
        if mod.kind == "insert" and switch.full:
            switch.outbox.append(m.ErrorReply(switch.conn, mod.xid, "OFPFMFC_TABLE_FULL(1)"))
        elif mod.kind == "insert" or mod.pair in switch.table:
            switch.change(mod.pair, mod.action, self.now + self.lag_s)
            self._changed = True

    def _emit(self, switch, port, frame):
        far = switch.far_end(port)
        if isinstance(far, Host):
            self._to_host(far, (switch, port), frame)
        elif far and frame[:6] != frames.BOUNCE_MAC:
            self._packet_in(*far, frame)
        elif far and far[0].has_base:
            self._packet_in(switch, port, frames.PROBE_MAC + frame[6:])

    def _to_host(self, host, uplink, frame):
        packet = frames.parse(frame, b"")
        if isinstance(packet, frames.Ipv4):
            self.delivered[packet.source_ip, packet.target_ip] += 1
        elif isinstance(packet, frames.Arp) and host.answers:
            host.learned[frame[6:12]] = uplink
            self._changed = True
            if packet.is_request and packet.target_ip == host.ip:
                reply = frames.Arp(False, host.mac, host.ip, packet.sender_ip)
                self.from_host(host, packet.sender_mac, frames.arp_frame(reply, packet.sender_mac))

    def _packet_in(self, switch, port, frame):
        if switch.alive and switch.has_base:
            self._report(switch, m.PacketIn(switch.conn, port, frame))

    def _report(self, switch, event):
        if switch.conn:
            switch.outbox.append(event)

    def choices(self):
        """Everything that could happen next without time passing."""
        found = [self.finish_plan] if self.jobs else []
        for s in self.switches.values():
            if s.inbox:
                found.append(lambda s=s: s.inbox and self.to_switch(s))
            if s.outbox:
                found.append(lambda s=s: s.outbox and self.feed(s.outbox.popleft()))
            if s.conn is None and s.alive and s.reachable:
                found.append(lambda s=s: self.connect(s))
        return found

    def deliver_all(self):
        while choices := self.choices():
            for choice in choices:
                choice()

    def advance(self, seconds):
        self.now += seconds
        self.feed(Tick())

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        while self.now < end and not until():
            for choice in (choices := self.choices()):
                if not until():
                    choice()
            if not choices:
                self.advance(min(max(self.core.wake_at - self.now, 1e-6), end - self.now + 1e-6))

    # The checks

    def fates_of(self, pair):
        source, target = (self.hosts[ip] for ip in pair)
        uplinks = source.toward(target.mac)
        return [fate for switch, _ in uplinks for fate in fates(switch, pair, target, self.now)]

    def path_of(self, flow):
        ((fate, path),) = self.fates_of(self.flows[flow].pair)
        return path if fate == "arrives" else fate

    def check(self):
        """Tracing again is skipped only where the message changed nothing that a trace reads."""
        changed, self._changed = self._changed, False
        for pair in self.running if changed else ():
            found = self.fates_of(pair)
            if any(fate == "fault" for fate, _ in found):
                self.excused.add(pair)
            for fate, path in found:
                assert fate != "loop", f"{pair} loops: {path}"
                assert fate != "black hole" or pair in self.excused, (
                    f"{pair} meets a black hole: {path}"
                )
                if fate == "arrives" and pair not in self.excused:
                    assert self.released.isdisjoint(path), (
                        f"{pair} depends on a released UAV: {path}"
                    )

    def tables_agree(self):
        """Every connected switch has just the rules that the controller lists."""
        return all(
            switch.table == {f.pair: f.rules[name] for f in self.flows.values() if name in f.rules}
            for name, switch in self.switches.items()
            if switch.conn
        )

    def unsaved_changes(self):
        """The records that differ from the state once all that was noted has been saved."""
        records, world = self.core.records, self.core.world
        records.flush()
        keys = {*self.store.rows, *(("host", ip) for ip in world.mesh.hosts)}
        keys |= {("flow", name) for name, flow in self.flows.items() if flow.pair}
        keys |= {("uav", name) for name in world.mesh.uavs}
        keys |= {("retirement", name) for name in world.ledger.by_id}
        return [
            key for key in keys if self.store.rows.get(key) != json.dumps(records._record(*key))
        ]
