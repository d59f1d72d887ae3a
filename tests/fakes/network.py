"""The real core on a fake network, one message at a time, with the promise checked after each."""

import json
from collections import Counter, deque
from ipaddress import IPv4Address
from itertools import count

from ryu_apps.core import packets
from ryu_apps.core.controller import Controller, PlanReady, Tick
from ryu_apps.core.model import Measure, PlanJob, RetireRequest
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.outbox import Notice
from ryu_apps.core.settings import Settings
from ryu_apps.core.storage import StorageError
from ryu_apps.planning.planner import make_plan
from tests.fakes.datapath import Host, Outlet, Switch, Wire
from tests.fakes.failover import Heartbeats
from tests.fakes.judge import Judge
from tests.fakes.openflow import OpenFlow
from tests.fakes.traffic import Traffic

QUICK = {
    "barrier_timeout_s": 1,
    "patience_s": 1,
    "quiet_s": 1,
    "recovery_s": 2,
    "audit_s": 2,
    "idle_s": 3600,
}


class MemoryStore:
    def __init__(self):
        self.rows = {}
        self.full = False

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


class Network(Judge, OpenFlow, Heartbeats):
    make_traffic = Traffic
    expects_errors = False
    trip_s = 0.0  # of every control channel, spent on the way to the switch

    def __init__(
        self,
        layout,
        *,
        hosts=None,
        absent=(),
        store=None,
        radios=(),
        slots=(),
        lag_s=0.03,
        **settings,
    ):
        self.layout = layout
        self.settings = Settings(**QUICK | settings)
        self.store = store or MemoryStore()
        self.lag_s = lag_s
        self.now = 1000.0
        self.switches = {name: Switch(name, node.dpid) for name, node in layout.nodes.items()}
        self.hosts = {}
        self.running = set()
        self.excused = set()
        self.released = set()
        self.notices = []
        self.sent = []
        self.jobs = deque()
        self.delivered = Counter()
        self._conns = count(1)
        self._by_conn = {}
        self.is_changed = False
        self.pinned = set()  # pairs that someone else's rule may lead anywhere
        self.taken_for_broken = set()
        self.has_guessed = False  # the controller has had to act without knowing the way
        self.traffic = self.make_traffic(self)
        self.from_host = self.traffic.from_host
        self.send_packet = self.traffic.send_packet
        self.radios = set(radios)
        self.gateways = {}  # by each address behind one
        for name in self.radios:
            self.switches[name].add_port()
        for a, b in layout.links:
            self.add_link(a, b)
        ends = dict.fromkeys(uav for flow in layout.flows for uav in (flow.path[0], flow.path[-1]))
        for uav in ends if hosts is None else hosts:
            self.add_host(uav)
        for name in absent:
            self.switches[name].alive = False
        self.give_slots(slots)
        self.boot()
        for host in self.hosts.values():
            self.arp(host, host.ip)
        self.run(0.3)
        for flow in self.flows.values():
            if flow.pair:
                self.open_flow(*flow.pair)
        self.run(0.3)
        self.running = {
            flow.pair for flow in self.flows.values() if flow.working and not flow.has_alias
        }
        self.sent.clear()

    def boot(self):
        self.restart()
        self.run(0.2)

    def can_talk(self, switch):
        return True

    @property
    def flows(self):
        return self.core.state.flows.by_id

    def state(self, uav):
        return self.core.state.mesh.uavs[uav].state

    def add_link(self, a, b):
        """On a radio, port 1, if both have one."""
        on_air = a in self.radios and b in self.radios
        one, other = ((s, 1 if on_air else s.add_port()) for s in map(self.switches.get, (a, b)))
        for (switch, port), far in ((one, other), (other, one)):
            switch.ports[port].append(Outlet(far))
            self.report_port(switch, port, True)

    def report_port(self, switch, port, up):
        self.report(switch, m.PortChanged(switch.conn, port, up, False, switch.macs[port]))

    def host_of(self, ip):
        return self.hosts[self.gateways.get(ip, ip)]

    def address_of(self, host, ip):
        return host.next_hop_macs.get(self.host_of(ip).ip) or self.host_of(ip).mac

    def add_host(self, uav):
        number = len(self.hosts) + 1
        host = self.hosts[f"10.0.0.{number}"] = Host(
            f"10.0.0.{number}", bytes([2, 0, 0, 0, 0, number])
        )
        for name in filter(None, (uav, self.layout.replacements.get(uav))):
            self.plug(host, name)
        return host

    def plug(self, host, uav, port=None):
        switch = self.switches[uav]
        if port == m.LOCAL:
            switch.ports[port] = []
            switch.macs[port] = host.mac
        port = port or switch.add_port()
        host.uplinks.append((switch, port))
        host.wires[switch, port] = Wire()
        switch.ports[port].append(Outlet(host))
        self.report_port(switch, port, True)

    # What hosts do

    def arp(self, host, target_ip):
        question = packets.Arp(True, host.mac, host.ip, target_ip)
        self.from_host(host, packets.BROADCAST, packets.arp_frame(question, packets.BROADCAST))

    def open_flow(self, source, target):
        """A host asks for its peer's address, and sends a packet."""
        self.arp(self.host_of(source), self.host_of(target).ip)
        self.deliver_all()
        self.send_packet(source, target)

    # Faults

    def restart(self):
        for switch in self.switches.values():
            self.hang_up(switch, tell=False)
        self.jobs.clear()
        self.secret = b"%d" % next(self._conns)
        self.core = Controller(self.settings, self.layout, self.store, self.secret, self.now)

    def hang_up(self, switch, tell=True):
        conn = switch.conn
        switch.conn = None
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
        self.switches[uav].empty()
        self.check(after_a_fault=True)

    def set_link(self, a, b, up):
        if a in self.radios and b in self.radios:
            self.impair(a, b, loss=0 if up else 1)
            return
        for near, far in ((a, b), (b, a)):
            switch = self.switches[near]
            for port, outlets in switch.ports.items():
                if any(outlet.name == far for outlet in outlets):
                    (switch.down.discard if up else switch.down.add)(port)
                    self.report_port(switch, port, up)
        self.check(after_a_fault=True)

    def wires(self, a, b):
        """From one UAV or host's address to another."""
        if a in self.hosts:
            return [wire for (switch, _), wire in self.hosts[a].wires.items() if switch.name == b]
        ports = self.switches[a].ports.values()
        return [outlet.wire for outlets in ports for outlet in outlets if outlet.name == b]

    def impair(self, a, b, both_ways=True, **conditions):
        for wire in self.wires(a, b) + (self.wires(b, a) if both_ways else []):
            vars(wire).update({"forbidden": False} | conditions)
        self.check(after_a_fault=True)

    def pin(self, pair, uavs, hidden=False):
        """Someone else copies the flow's rules on these UAVs, at a higher priority."""
        self.pinned.add(pair)
        for switch in map(self.switches.get, uavs):
            if pair in switch.table:
                (switch.hidden if hidden else switch.foreign)[pair] = switch.table[pair]

    def rule_toward(self, uav, neighbour):
        switch = self.switches[uav]
        for port, outlet in switch.links():
            if outlet.name == neighbour:
                far, far_port = outlet.far
                return m.Action(port, macs=far.macs[far_port] + switch.macs[port])
        return None

    def add_filter(self, uav, target=None, **fields):
        """Someone else adds a rule that drops: all IPv4, or what has this address and fields."""
        address = (int(IPv4Address(target)), 0xFFFFFFFF) if target else (0, 0)
        name = ",".join(["drop", *filter(None, [target]), *fields])
        rule = m.ForeignRule(name, frozenset(), target=address, fields=tuple(fields.items()))
        self.switches[uav].filters.append(rule)
        self.check(after_a_fault=True)

    # The controller's side

    def feed(self, event):
        self._take(self.core.handle([event], self.now))

    def command(self, call):
        try:
            with self.core.cycle(self.now):
                return call(self.core.parts.commands)
        finally:
            self._take(self.core.take_outputs())

    def retire(self, *uavs, **options):
        return self.command(lambda c: c.retire(RetireRequest(uavs=list(uavs), **options)))

    def _take(self, outputs):
        for output in outputs:
            if isinstance(output, Notice):
                self.notices.append(output)
                if output.kind == "internal_error" and not self.expects_errors:
                    raise RuntimeError(output.data["traceback"])
                self.has_guessed |= output.kind in ("link_down", "recovered")
                if output.kind == "released":
                    self.released.add(output.data["uav"])
                    if not output.data["evidence"]["lacked"]:
                        self._check_hosts(output.data["uav"])
                        self._check_backups(output.data["uav"])
                    self.is_changed = True
            elif isinstance(output, PlanJob):
                self.jobs.append(output)
            elif not isinstance(output, Measure) and (switch := self._by_conn.get(output.conn)):
                if isinstance(output, m.RuleMod):
                    self.sent.append((self.now, switch.name, output))
                if self.trip_s:
                    self.traffic.at(self.now + self.trip_s, self._reach, output)
                else:
                    self._reach(output)
        self.check()

    def _reach(self, message):
        if switch := self._by_conn.get(message.conn):
            switch.inbox.append(message)

    def slow_down_channels(self, trip_s):
        self.trip_s = trip_s
        self.run(60, until=lambda: self.core.parts.channels.round_trip_ms > 999 * trip_s)

    # One message at a time

    def connect(self, switch):
        switch.conn = next(self._conns)
        self._by_conn[switch.conn] = switch
        ports = sorted(switch.ports.keys() - switch.down)
        slots = {slot: slot in switch.live for slot in switch.slots}
        self.feed(m.SwitchUp(switch.conn, switch.dpid, ports, dict(switch.macs), slots))

    def finish_plan(self):
        job = self.jobs.popleft()
        self.feed(PlanReady(job.job, make_plan(job.snapshot)))

    def report(self, switch, event):
        if switch.conn:
            switch.outbox.append(event)

    def choices(self):
        """Everything that could happen next without time passing."""
        found = [self.finish_plan] if self.jobs else []
        if self.core.wake_at <= self.now:
            found.append(lambda: self.feed(Tick()))
        for s in self.switches.values():
            if (s.inbox or s.outbox or s.conn is None) and not self.can_talk(s):
                continue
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
        self.traffic.run_until(self.now + seconds)
        self.feed(Tick())

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        rounds = Counter()
        while self.now < end and not until():
            rounds[self.now] += 1
            assert rounds[self.now] < 2000, "messages go back and forth without end"
            for choice in (choices := self.choices()):
                if not until():
                    choice()
            if not choices:
                due = min(self.core.wake_at, self.traffic.next_at, end + 1e-6)
                self.advance(max(due - self.now, 1e-6))
