"""The state machine that ties the core's parts together."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ryu_apps.core import messages as m
from ryu_apps.core import packets
from ryu_apps.core.audit import Audit
from ryu_apps.core.channels import Channel, Channels
from ryu_apps.core.commands import Commands
from ryu_apps.core.discovery import Discovery
from ryu_apps.core.executor import Executor
from ryu_apps.core.flood import FloodGuard
from ryu_apps.core.flows import Flow
from ryu_apps.core.hosts import Hosts
from ryu_apps.core.mesh import Uav
from ryu_apps.core.reconciler import Reconciler
from ryu_apps.core.records import Records, Store
from ryu_apps.core.retirements import Retirements
from ryu_apps.core.settings import Settings
from ryu_apps.core.steering import Steering
from ryu_apps.core.telemetry import Telemetry
from ryu_apps.core.world import World
from topologies.layout import Layout, Node
from topologies.physics import DEFAULT_MASS_KG
from topologies.scenario import MOST_UAVS

BACKLOG_A_TURN = 16  # flows reviewed, before the switches and REST get their turn
SHORT_BACKLOG = 4


class Controller:
    """`secret` signs link probes. Call `handle` with a `Tick` at `wake_at`."""

    def __init__(
        self, settings: Settings, layout: Layout, store: Store, secret: bytes, now: float
    ) -> None:
        world = self.world = World(settings, layout.scenario, now)
        self._secret = secret
        self.channels = Channels(world)
        steering = Steering(world, self.channels)
        self._executor = Executor(world, self.channels, steering)
        self._discovery = Discovery(world, self.channels, secret)
        self._hosts = Hosts(world, self.channels, steering)
        self._flood, self._audit = FloodGuard(world), Audit(world, self.channels)
        self._reconciler = Reconciler(world, self._executor, self._hosts)
        self.records = Records(world, store)
        self.retirements = Retirements(world, self.channels, self._reconciler, self.records)
        self.commands = Commands(world, self.channels, self.retirements, self.records)
        self.telemetry = Telemetry(world, self.commands)

        for node in layout.nodes.values():
            world.mesh.add(node)
        for route in layout.flows:
            world.flows.add(Flow(route.id, route.path))
        for retirement in self.records.restore():
            self.retirements.add(retirement)
        self._hosts.index_unbound()
        world.recovering = bool(world.mesh.peers)
        self._recovery_ends = now + settings.recovery_s
        world.every(0.05, self._check_recovery)
        world.every(0.25, self._drop_silent_switches)

    @property
    def wake_at(self) -> float:
        return self.world.now if self._reconciler.backlog else self.world.next_timer

    def handle(self, event: m.Event, now: float) -> list[m.Output]:
        with self.turn(now, isinstance(event, m.Tick | m.PlanReady)):
            if isinstance(event, m.SwitchUp):
                self._on_switch_up(event)
            elif isinstance(event, m.PlanReady):
                self.retirements.on_plan(event.job, event.plan)
            elif not isinstance(event, m.Tick) and (
                channel := self.channels.by_conn.get(event.conn)
            ):
                self._on_switch_event(channel, event)
        return self.take_outputs()

    @contextmanager
    def turn(self, now: float, works_backlog: bool = False) -> Iterator[None]:
        """Run commands in this block, then collect `take_outputs`."""
        world = self.world
        world.now = max(world.now, now)
        yield
        world.run_timers()
        # Ticks queue behind the switches' answers, so a long backlog goes no faster than those.
        if works_backlog or self._reconciler.backlog <= SHORT_BACKLOG:
            self._reconciler.run(BACKLOG_A_TURN)
        self._executor.flush()
        self.retirements.progress()
        self._follow_releases()
        if world.save_first:
            self.records.flush()

    def take_outputs(self) -> list[m.Output]:
        outputs, self.world.out = self.world.out, []
        return outputs

    def _follow_releases(self) -> None:
        for notice in list(self.world.out) if self.world.save_first else ():
            if isinstance(notice, m.Notice) and notice.kind == "released":
                self.telemetry.forget(notice.data["uav"])
                self._forget_if_gone(self.world.mesh.uavs[notice.data["uav"]])
                if notice.data["spare"]:
                    self._hosts.move_unbound(notice.data["uav"], notice.data["spare"])

    def _on_switch_event(self, channel: Channel, event: m.SwitchEvent) -> None:
        if isinstance(event, m.BarrierReply):
            self.channels.on_barrier(channel, event.xid)
        elif isinstance(event, m.PacketIn):
            self._on_packet(channel, event)
        elif isinstance(event, m.ErrorReply):
            self.channels.on_error(channel, event)
        elif isinstance(event, m.TableReply):
            self._audit.on_table(event)
        elif isinstance(event, m.PortChanged):
            self._on_port(channel.uav, event.port, event.up, event.removed)
        else:
            self._lose(channel, "disconnected")

    def _on_packet(self, channel: Channel, event: m.PacketIn) -> None:
        end, packet = (channel.uav.id, event.port), packets.parse(event.data, self._secret)
        is_link_probe = isinstance(packet, packets.Probe) and end in self.world.mesh.trunks
        if not is_link_probe and not self._flood.admits(channel, event.port):
            return
        if isinstance(packet, packets.Probe):
            self._discovery.on_probe(end, packet)
        elif isinstance(packet, packets.Arp):
            self._hosts.on_arp(end, packet)
        elif packet:
            self._hosts.on_ipv4(end, packet, event.data)
        else:
            self.world.counts["bad_packet"] += 1

    def _on_port(self, uav: Uav, port: int, up: bool, removed: bool) -> None:
        end = (uav.id, port)
        if up and port not in uav.ports:
            uav.ports.add(port)
            self._discovery.probe(end)
        elif not up:
            uav.ports.discard(port)
            self._discovery.drop_link(end)
            self._hosts.drop_port(end)
            if removed:
                self.world.mesh.trunks.discard(end)

    def _on_switch_up(self, event: m.SwitchUp) -> None:
        world = self.world
        uav = world.mesh.by_dpid.get(event.dpid) or self._welcome(event.dpid)
        if uav is None:
            world.warn("limit", f"The limit of {MOST_UAVS:,} UAVs is reached")
            world.out.append(m.Disconnect(event.conn))
        elif holder := self.channels.by_uav.get(uav.id):
            # Left open and unused, or it would reconnect for ever. If the holder turns out to be
            # a dead connection of the same switch, both are closed and the switch comes back.
            holder.rivals = [*holder.rivals[-15:], event.conn]
            text = f"A second switch claims dpid {event.dpid} of {uav.id}, and is ignored"
            self.channels.fence(
                uav.id, lambda alive: world.warn("duplicate_dpid", text) if alive else None
            )
        else:
            for port in uav.ports - set(event.ports):
                self._on_port(uav, port, False, False)
            uav.ports = set(event.ports)
            channel = self.channels.open(event.conn, uav)
            world.out.append(m.InstallBase(event.conn))
            self.channels.fence(
                uav.id, lambda alive: self._discovery.start(channel) if alive else None
            )
            self._audit.read(channel)
            world.unsaved.add(("uav", uav.id))
            level = logging.INFO if uav.seen else logging.DEBUG
            world.tell("connected", f"{uav.id} connected", level, uav=uav.id)

    def _welcome(self, dpid: int) -> Uav | None:
        mesh, name = self.world.mesh, f"s{dpid}"
        if len(mesh.uavs) >= MOST_UAVS:
            return None
        while name in mesh.uavs:
            name += "+"
        taken = {uav.node.system_id for uav in mesh.uavs.values()} if dpid < 255 else {dpid}
        power = self.world.scenario.rotors.hover_power_w(DEFAULT_MASS_KG)
        return mesh.add(Node(name, dpid, power, system_id=None if dpid in taken else dpid))

    def _lose(self, channel: Channel, how: str) -> None:
        uav, flows = channel.uav, self.world.flows
        self.channels.close(channel)
        expected = uav.state == "released"
        self._forget_if_gone(uav)
        flows.vacated.add(uav.id)
        if not expected:
            self._discovery.check_around(uav.id)
        level = logging.DEBUG if expected else logging.WARNING
        self.world.tell("disconnected", f"{uav.id} {how}", level, uav=uav.id)

    def _forget_if_gone(self, uav: Uav) -> None:
        """It may come back somewhere else, with other things on the same ports."""
        if uav.state == "released" and not uav.connected:
            trunks = {port for name, port in self.world.mesh.trunks if name == uav.id}
            for port in sorted(uav.ports | trunks):
                self._on_port(uav, port, up=False, removed=True)
            self.world.flows.review(self.world.flows.with_rule_on[uav.id])

    def _drop_silent_switches(self) -> None:
        for channel in self.channels.silent():
            self.world.counts["barrier_timeout"] += 1
            self._lose(channel, "does not answer a barrier; closing its connection")

    def _check_recovery(self) -> None:
        world = self.world
        if not world.recovering:
            return
        expected = [uav for uav in world.mesh.uavs.values() if world.mesh.neighbours[uav.id]]
        missing = [uav.id for uav in expected if not uav.seen and uav.state != "released"]
        if not missing or world.now >= self._recovery_ends:
            world.recovering = False
            absent = f"; {len(missing)} switches have not come back" if missing else ""
            world.tell("recovered", f"Took over {len(world.flows.by_id)} flows{absent}")
