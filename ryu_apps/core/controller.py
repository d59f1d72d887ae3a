"""The state machine that ties the core's parts together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ryu_apps.core.moving.executor import Executor
from ryu_apps.core.moving.reconciler import Reconciler
from ryu_apps.core.moving.vitals import Vitals
from ryu_apps.core.retiring.lifecycle import Lifecycle
from ryu_apps.core.retiring.operator_commands import Commands
from ryu_apps.core.retiring.telemetry import Telemetry
from ryu_apps.core.retiring.watch import Senses
from ryu_apps.core.sensing.discovery import Discovery
from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.presence import Presence
from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.outbox import Output
from ryu_apps.core.state.records import Records, Store
from ryu_apps.core.state.settings import Settings
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.audit import Audit
from ryu_apps.core.switches.census import Census
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.flood import FloodGuard
from ryu_apps.planning.plan import Plan
from topologies.layout import Layout

BACKLOG_A_TURN = 64  # flows reviewed, before the switches and REST get their turn
SHORT_BACKLOG = 4


@dataclass(slots=True)
class PlanReady:
    job: int
    plan: Plan


@dataclass(slots=True)
class Tick:
    pass


Event = m.SwitchUp | m.SwitchEvent | PlanReady | Tick


class Controller:
    """`secret` signs link probes. Call `handle` with a `Tick` at `wake_at`."""

    def __init__(
        self, settings: Settings, layout: Layout, store: Store, secret: bytes, now: float
    ) -> None:
        world = self.world = World(settings, layout.scenario, now)
        self._secret, self.retirements = secret, world.ledger
        self.records = Records(world, store)
        channels = self.channels = Channels(world)
        self._flood, self._audit = FloodGuard(world), Audit(world, channels)
        steering = Steering(world, channels)
        markers = self._markers = Markers(world, channels, secret)
        census, uplinks = Census(world, channels, self._audit), Uplinks(world, markers)
        self._discovery = Discovery(world, channels, markers, uplinks)
        self._hosts = Hosts(world, channels, steering, uplinks)
        self._presence = Presence(world, channels, self._audit, self._discovery, self._hosts)
        self._executor = Executor(world, channels, steering, markers, census)
        self._reconciler = Reconciler(world, self._executor, self._hosts)
        self._vitals = Vitals(world, self._audit, markers)
        senses = Senses(channels, self._audit, census, markers, self._hosts)
        self._lifecycle = Lifecycle(world, senses, self._reconciler, self.records)
        self.why_held = self._lifecycle.why_held
        self.commands = Commands(world, channels, self._lifecycle, self.records)
        self.telemetry = Telemetry(world, self.commands)

        for node in layout.nodes.values():
            world.mesh.add(node)
        for route in layout.flows:
            world.flows.add(Flow(route.id, route.path))
        self.records.restore()
        for retirement in world.ledger.open:
            self._lifecycle.claim_uavs(retirement)
        self._hosts.index_unbound()
        world.recovery.begin(settings.recovery_s)
        world.clock.every(0.05, self._check_recovery)

    @property
    def wake_at(self) -> float:
        return self.world.now if self._reconciler.backlog else self.world.clock.next_timer

    def handle(self, events: Sequence[Event], now: float) -> list[Output]:
        """One turn, for events that came together."""
        with self.turn(now, any(isinstance(event, Tick | PlanReady) for event in events)):
            for event in events:
                self._on_event(event)
        return self.take_outputs()

    def _on_event(self, event: Event) -> None:
        if isinstance(event, m.SwitchUp):
            self._presence.on_switch_up(event)
        elif isinstance(event, PlanReady):
            self._lifecycle.on_plan(event.job, event.plan)
        elif not isinstance(event, Tick) and (channel := self.channels.by_conn.get(event.conn)):
            self._on_switch_event(channel, event)

    @contextmanager
    def turn(self, now: float, works_backlog: bool = False) -> Iterator[None]:
        """Run commands in this block, then collect `take_outputs`."""
        world = self.world
        world.clock.advance_to(now)
        yield
        world.clock.run_timers()
        # Ticks queue behind the switches' answers, so a long backlog goes no faster than those.
        if works_backlog or self._reconciler.backlog <= SHORT_BACKLOG:
            self._reconciler.run(BACKLOG_A_TURN)
        self._executor.flush()
        for uav, spare in self._lifecycle.progress():
            self.telemetry.forget(uav.id)
            self._presence.forget_if_gone(uav)
            if spare:
                self._hosts.move_unbound(uav.id, spare)
        self._markers.flush()
        self.records.flush(only_pressing=True)

    def take_outputs(self) -> list[Output]:
        return self.world.outbox.take()

    def _on_switch_event(self, channel: Channel, event: m.SwitchEvent) -> None:
        if isinstance(event, m.BarrierReply):
            self.channels.on_barrier(channel, event.xid)
        elif isinstance(event, m.PacketIn):
            self._on_packet(channel, event)
        elif isinstance(event, m.ErrorReply):
            self.channels.on_error(channel, event)
        elif isinstance(event, m.Reply):
            self.channels.on_reply(channel, event)
        elif isinstance(event, m.PortChanged):
            self._presence.on_port(channel.uav, event.port, event.up, event.removed)
        else:
            self._presence.lose(channel, "disconnected")

    def _on_packet(self, channel: Channel, event: m.PacketIn) -> None:
        end, packet = (channel.uav.id, event.port), frames.parse(event.data, self._secret)
        is_link_probe = isinstance(packet, frames.Probe) and end in self.world.mesh.trunks
        if not is_link_probe and not self._flood.admits(channel, event.port):
            return
        if isinstance(packet, frames.Probe):
            self._discovery.on_probe(end, packet)
        elif isinstance(packet, frames.Arp):
            self._hosts.on_arp(end, packet)
            self._markers.on_arp(end, packet)
        elif packet:
            self._hosts.on_ipv4(end, packet, event.data)
        else:
            self.world.outbox.count("bad_packet")

    def _check_recovery(self) -> None:
        world = self.world
        if world.recovery.end_if_due():
            missing = world.recovery.missing()
            absent = f"; {len(missing)} switches have not come back" if missing else ""
            world.outbox.tell("recovered", f"Took over {len(world.flows.by_id)} flows{absent}")
