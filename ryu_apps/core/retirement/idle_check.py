"""The idle check shows that nothing passes through a UAV that no flow holds, by anyone's rule.

Where only our rules can send packets to the UAV, a *short check* is enough: its port counters stand
still for 20 ms. Where foreign rules may, where the short check sees traffic, or where only its
ports can show what is queued for a host, a *long check* follows: the counters of its rules and
ports must stand still for UAV_QUIET_S.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.hosts.table_miss import TableMiss
from ryu_apps.core.inband.control_paths import ControlPaths
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import LOCAL, Count, HostPair, State, Uav
from ryu_apps.core.model.messages import PortCount
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.port_stats import read_ports
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.flow_counters import POLL_S
from ryu_apps.core.switches.foreign_rules import (
    is_led_through,
    overriding_rule,
    overriding_rules,
    rules_leading_to,
)
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan
from ryu_apps.core.switches.table_sync import RuleCounts, TableSync
from ryu_apps.planning.prediction import SHORT_CHECK_MS

SHORT_CHECK_S = SHORT_CHECK_MS / 1000
SHORT_CHECKS_S = (SHORT_CHECK_S, SHORT_CHECK_S, 4 * SHORT_CHECK_S)
DELAYED_S = 0.05
OWN_SLACK = 2  # its own computer's packets are counted later by their rules than by the ports
SEGMENT_OCTETS = 1000  # a rule may count many TCP segments as one packet, and a port counts each
CHATTER_A_SECOND = 2  # on one port: what a drone's own kernel and other apps' probes may send
NOT_BEGUN = "it has not been checked for other traffic yet"


@dataclass(frozen=True)
class Instruments:
    """These are the parts of the core with which a release is checked."""

    channels: Channels
    table_sync: TableSync
    foreign_scan: ForeignRuleScan
    markers: Markers
    table_miss: TableMiss
    quality: Quality
    control_paths: ControlPaths
    protection: Protection


class PortSample(NamedTuple):
    """This is what a UAV had passed on, by its port counters, at one time."""

    basis: object  # two samples compare only if they have the same connection and heartbeats
    asked_at: float
    answered_at: float
    passed: dict[int, int]  # by port: packets that it sent, or that we took from it to deliver
    local: PortCount  # of its own computer's port, if its control channel crosses that

    def _surely_own(self, earlier: "PortSample") -> int:
        """Return the packets that its own computer has given it to forward since then, or fewer.

        Which of the port's two directions counts those depends on the datapath. It cannot be one
        that has carried less than the earlier sample's own reply.
        """
        now, then = self.local, earlier.local
        directions = (
            (now.received - then.received, now.received_octets - then.received_octets),
            (now.sent - then.sent, now.sent_octets - then.sent_octets),
        )
        possible = [packets for packets, octets in directions if octets >= then.reply_octets]
        return min(possible, default=0) - (now.reported - then.reported)

    def since(self, earlier: "PortSample") -> dict[int, int]:
        """Return the packets since then by port, or nothing if all were its own computer's."""
        changes = {port: total - earlier.passed.get(port, 0) for port, total in self.passed.items()}
        if sum(map(abs, changes.values())) == self._surely_own(earlier):
            return {}
        return {port: change for port, change in changes.items() if change}


class IdleCheck:
    """This checks one draining UAV. `unmet` says what is missing, and is None after a pass."""

    def __init__(self, state: State, instruments: Instruments, uav: Uav, since: int) -> None:
        self._state, self._mesh, self._loop = state, state.mesh, state.loop
        self._instruments, self._uav, self._since = instruments, uav, since
        self.unmet: str | None = NOT_BEGUN
        self.quiet_s: float | None = None
        self.tables_checked = 0
        self.passed_at = 0.0
        self._has_doubted = False

    @property
    def is_long(self) -> bool:
        """Say whether it is known already that a short check will not do."""
        departure = self._state.retirements.departures[self._uav.id]
        return self._has_doubted or departure.evidence.has_unwatched_hop

    async def run(self, is_delayed: Callable[[], object]) -> None:
        """Check until the UAV is idle. A long check goes on while the release `is_delayed`."""
        self.unmet, self.quiet_s = "the rules around it have not been read yet", None
        area = self._area()
        unread = await self._instruments.foreign_scan.refresh(area, self._since)
        self.tables_checked = len(area) - len(unread)
        doubt = self._why_short_check_fails(unread)
        self.unmet = doubt or "its counters have not been read yet"
        if doubt or self.is_long or not await self._short_check():
            self._has_doubted = True
            while not await self._long_check(is_delayed):
                await self._loop.sleep(POLL_S)
        self.unmet, self.passed_at = None, self._loop.now

    def _area(self) -> list[str]:
        """Return the switches on which a rule could make traffic pass through this UAV.

        That takes a rule on the UAV itself. If that is one of ours, it also takes a rule that
        outranks ours, somewhere on that flow's path.
        """
        name = self._uav.id
        area = {name}.union(*(flow.rules for flow in self._state.flows.with_rule_on[name]))
        return sorted(uav for uav in area if self._mesh.neighbours[uav] or uav == name)

    def _suspect_rule(self) -> str | None:
        flows = self._state.flows.with_rule_on[self._uav.id]
        overriding = filter(None, (overriding_rule(self._mesh, flow) for flow in flows))
        return next(chain(rules_leading_to(self._mesh, self._uav.id), overriding), None)

    def _why_short_check_fails(self, unread: list[str]) -> str | None:
        """Return a reason why traffic too slow for a short check could be passing."""
        if unread:
            return f"the rules of {unread[0]} cannot be read"
        for _, port in self._mesh.unknown_switches_at([self._uav.id], self._loop.now):
            return f"a switch that has no link to it answers on its port {port}"
        if self._uav.tunnels and (missing := self._state.recovery.missing()):
            return f"the backups on {missing[0]} are not known, and may lead through it"
        rule = self._suspect_rule()
        return rule and f"{rule} is not ours, and may send traffic through it"

    async def _short_check(self) -> bool:
        for length_s in SHORT_CHECKS_S:
            before = await self._sample()
            if before is None:
                return False
            await self._loop.sleep_until(before.answered_at + length_s)
            after = await self._sample()
            if after is None or after.basis != before.basis:
                return False
            if not (busy := after.since(before)):
                self.quiet_s = after.asked_at - before.answered_at
                return True
            self.unmet = self._on_port(min(busy))
        return False

    async def _long_check(self, is_delayed: Callable[[], object]) -> bool:
        table = await self._instruments.table_sync.read(self._uav)
        before = await self._sample()
        if table is None or before is None:
            why = (
                "does not report its counters" if self._uav.connected else "has no control channel"
            )
            self.unmet = f"it {why}, so what passes through it is unknown"
            return False
        offered = await self._count_offered()
        if not await self._flush_ports():
            return False
        until = before.answered_at + self._state.settings.quiet_s
        own_packets = await self._watch_rules(table, until, is_delayed)
        if own_packets is None:
            return False
        for pair, total in (await self._count_offered()).items():
            if total is None or total != offered.get(pair):
                self.unmet = self._by_rule(pair)
                return False
        after = await self._sample()
        if after is None or after.basis != before.basis:
            return False
        length_s = after.asked_at - before.answered_at
        allowed = CHATTER_A_SECOND * length_s + OWN_SLACK * own_packets
        if busy := [port for port, passed in after.since(before).items() if passed > allowed]:
            self.unmet = self._on_port(min(busy))
            return False
        self.quiet_s = length_s
        return True

    async def _watch_rules(
        self, before: RuleCounts, until: float, is_delayed: Callable[[], object]
    ) -> int | None:
        """Return the packets of the UAV's own flows in that time, or None if others pass."""
        name, own_packets = self._uav.id, 0
        while self._loop.now < until or is_delayed():
            await self._loop.sleep(POLL_S)
            while self._loop.now > until and is_delayed():  # a later read shows all since the last
                await self._loop.sleep(DELAYED_S)
            latest = await self._instruments.table_sync.read(self._uav)
            if latest is None:
                return None
            own = {f.pair for f in self._state.flows.with_rule_on[name] if name in f.own and f.pair}
            own_packets = 0
            for rule, total in latest.items():
                passed = total.minus(before.get(rule, Count()))
                if rule in own:
                    own_packets += max(passed.packets, passed.octets // SEGMENT_OCTETS)
                elif passed.packets:
                    self.unmet = self._by_rule(rule)
                    return None
        return own_packets

    async def _count_offered(self) -> dict[HostPair, int | None]:
        """Count, where they enter the mesh, the packets of flows that a foreign rule leads here.

        A full link on the way could keep such a flow from this UAV for longer than we watch.
        """
        name, offered = self._uav.id, dict[HostPair, int | None]()
        for flow in list(self._state.flows.with_rule_on[name]):
            if flow.pair and name not in flow.own and is_led_through(self._mesh, flow, name):
                ingress = self._mesh.uavs[min(flow.ingress)]
                table = await self._instruments.table_sync.read(ingress)
                foreign = (rule.name for rule in overriding_rules(self._mesh, ingress.id, flow))
                rules: list[HostPair | str] = [flow.pair, *foreign]
                offered[flow.pair] = None
                if table is not None:
                    offered[flow.pair] = sum(table[rule].packets for rule in rules if rule in table)
        return offered

    async def _flush_ports(self) -> bool:
        """Send a marker out of each port, behind whatever a foreign rule has queued there."""
        name, penalty = self._uav.id, self._instruments.quality.penalty
        # A marker waits only in a queue that serves in order, and that is one for the whole port.
        hops = sorted(self._mesh.links_from(name), key=lambda hop: -penalty(hop).likely)
        hops += [host.hop(name) for host in self._mesh.attached_hosts(name)]
        best = {hop.port: hop for hop in hops}
        limit_s = self._state.settings.patience_s
        if silent := await self._instruments.markers.cross(best.values(), limit_s=limit_s):
            self.unmet = f"its queues are not known to be empty, as {silent.silence}"
        return not silent

    async def _sample(self) -> PortSample | None:
        uav, channels, asked_at = self._uav, self._instruments.channels, self._loop.now
        channel = channels.by_uav.get(uav.id)
        counts = await read_ports(channels, uav.id)
        if channel is None or counts is None or not uav.ports - {LOCAL} <= counts.keys():
            return None
        relayed, local = self._instruments.table_miss.relayed_from, counts.pop(LOCAL, None)
        passed = {p: one.sent - one.sent_by_us + relayed[uav.id, p] for p, one in counts.items()}
        own = local if local and uav.onboarding else PortCount(0, 0)
        basis = channel.conn, uav.beacon_ports, [slot.toward for slot in uav.slots.values()]
        return PortSample(basis, asked_at, self._loop.now, passed, own)

    def _on_port(self, port: int) -> str:
        hops = self._mesh.hops_at((self._uav.id, port))
        text = f"traffic still passes its port {port}"
        return f"{text}, to or from {hops[0].to}" if len(hops) == 1 else text

    def _by_rule(self, rule: HostPair | int | str) -> str:
        if isinstance(rule, int):
            return "a backup still carries traffic through it"
        if isinstance(rule, str):
            return f"traffic passes through it by its rule with {rule}, which is not ours"
        flow = self._state.flows.by_pair.get(rule)
        cause = (flow and overriding_rule(self._mesh, flow)) or self._suspect_rule()
        text = f"traffic from {rule[0]} to {rule[1]} still passes through it"
        return f"{text}: {cause} is not ours" if cause else text
