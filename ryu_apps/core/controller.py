"""The state machine that ties the core's parts together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from ryu_apps.core.moving.executor import Executor
from ryu_apps.core.moving.improvement import Improvement
from ryu_apps.core.moving.reconciler import Reconciler
from ryu_apps.core.moving.vitals import Vitals
from ryu_apps.core.retiring.launches import Launches
from ryu_apps.core.retiring.lifecycle import Lifecycle
from ryu_apps.core.retiring.operator_commands import Commands
from ryu_apps.core.retiring.telemetry import Telemetry
from ryu_apps.core.retiring.watch import Senses
from ryu_apps.core.sensing.broadcasts import Broadcasts
from ryu_apps.core.sensing.control_flows import ControlFlows
from ryu_apps.core.sensing.cuts import Cuts
from ryu_apps.core.sensing.discovery import Discovery
from ryu_apps.core.sensing.first_packets import FirstPackets
from ryu_apps.core.sensing.hosts import Hosts
from ryu_apps.core.sensing.lifelines import Lifelines
from ryu_apps.core.sensing.link_trials import LinkTrials
from ryu_apps.core.sensing.loads import Loads
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.packet_ins import PacketIns
from ryu_apps.core.sensing.presence import Presence
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.sensing.rounds import Rounds
from ryu_apps.core.sensing.steering import Steering
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.outbox import Output
from ryu_apps.core.state.records import Records, Store
from ryu_apps.core.state.settings import Settings
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.audit import Audit
from ryu_apps.core.switches.census import Census
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.flood import FloodGuard
from ryu_apps.core.switches.sharing import SharedPorts
from ryu_apps.planning.endurance import fleet_problem
from ryu_apps.planning.plan import Plan
from ryu_apps.planning.stranding import summary
from topologies.layout import Layout

BACKLOG_A_TURN = 16  # flows reviewed, before the switches and REST get their turn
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
        world = self.world = World(settings, layout, now)
        self._secret, self.retirements = secret, world.ledger
        self.records = Records(world, store)

        channels = self.channels = Channels(world)
        shared = SharedPorts(world, channels)
        audit = Audit(world, channels, shared)
        census = Census(world, channels, audit)

        markers = self._markers = Markers(world, channels, secret)
        quality = self.quality = Quality(world, channels)
        Loads(world, channels, quality)
        steering, uplinks = Steering(world, channels, shared), Uplinks(world, markers)
        discovery = Discovery(world, markers, quality, uplinks, shared)
        trials = LinkTrials(
            world, channels, audit, markers, partial(discovery.drop_link, silent=True)
        )
        rounds = Rounds(world, channels, markers, quality, trials)
        self._presence = Presence(world, channels, audit, discovery, rounds, uplinks)
        hosts, broadcasts = (
            Hosts(world, channels, steering, uplinks, shared),
            Broadcasts(world, channels),
        )
        first_packets = FirstPackets(world, channels, hosts, shared, broadcasts)
        self._binding = hosts.binding
        ControlFlows(world, hosts)
        lifelines = self.lifelines = Lifelines(
            world, channels, quality, Cuts(world, channels, markers, rounds)
        )
        self._packet_ins = PacketIns(
            world,
            secret,
            FloodGuard(world),
            discovery,
            markers,
            hosts,
            first_packets,
            broadcasts,
            lifelines,
        )

        self._executor = Executor(world, channels, steering, markers, census)
        self._reconciler = Reconciler(world, self._executor, hosts)
        Vitals(world, audit, markers)
        Improvement(world, markers, quality)

        senses = Senses(channels, audit, census, markers, first_packets, quality, lifelines)
        self._lifecycle = Lifecycle(world, senses, self._reconciler, self.records)
        self.why_held, self.dismiss = self._lifecycle.why_held, self._lifecycle.dismiss
        self.commands = Commands(world, senses, self._lifecycle, self.records)
        self.telemetry = Telemetry(world, self.commands)
        fleet = fleet_problem(layout.scenario)
        self.launches = Launches(world, fleet, self.commands, self.telemetry) if fleet else None

        for node in layout.nodes.values():
            world.mesh.add(node)
        for route in layout.flows:
            world.flows.add(Flow(route.id, route.path, declared_mbit_s=route.rate_mbit_s))
        self.records.restore()
        for leg in world.mesh.peers:
            shared.consider(leg.end)
        for retirement in world.ledger.open:
            self._lifecycle.claim_uavs(retirement)
        self._binding.index_unbound()
        world.recovery.begin(settings.recovery_s)
        world.clock.every(0.05, self._check_recovery)

    @property
    def wake_at(self) -> float:
        is_due = self._reconciler.backlog or self._lifecycle.unplanned
        return self.world.now if is_due else self.world.clock.next_timer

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
        self._lifecycle.plan_head_starts()
        yield
        world.clock.run_timers()
        # Ticks queue behind the switches' answers, so a long backlog goes no faster than those.
        if works_backlog or self._reconciler.backlog <= SHORT_BACKLOG or self._lifecycle.unplanned:
            self._reconciler.run(BACKLOG_A_TURN)
        self._executor.flush()
        for uav, spare in self._lifecycle.progress():
            self.telemetry.forget(uav.id)
            self._presence.forget_if_gone(uav)
            if spare:
                self._binding.move_unbound(uav.id, spare)
        # A head start's first rules go out before these. Its stored retirement implies the rest.
        if not self._lifecycle.unplanned:
            self._markers.flush()
            self.records.flush(only_pressing=True)

    def take_outputs(self) -> list[Output]:
        return self.world.outbox.take()

    def _on_switch_event(self, channel: Channel, event: m.SwitchEvent) -> None:
        if isinstance(event, m.BarrierReply):
            self.channels.on_barrier(channel, event.xid)
        elif isinstance(event, m.PacketIn):
            self.channels.note_report(channel, event.port)
            self._packet_ins.on_packet(channel, event)
        elif isinstance(event, m.ErrorReply):
            self.channels.on_error(channel, event)
        elif isinstance(event, m.Reply):
            self.channels.on_reply(channel, event)
        elif isinstance(event, m.PortChanged):
            self._presence.on_port(channel.uav, event)
        else:
            self._presence.lose(channel, "disconnected")

    def _check_recovery(self) -> None:
        world = self.world
        if world.recovery.end_if_due():
            missing = world.recovery.missing()
            absent = f"; not back yet: {summary(missing)}" if missing else ""
            world.outbox.tell("recovered", f"Took over {len(world.flows.by_id)} flows{absent}")
