"""Switches as they connect, change their ports, fall silent and disconnect."""

import logging
from dataclasses import dataclass
from functools import partial

from ryu_apps.core.links.keepalives import Keepalives
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.links.ports import Ports
from ryu_apps.core.model import State, Uav
from ryu_apps.core.model import messages as m
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.table_sync import TableSync
from topologies.layout import Node
from topologies.physics import DEFAULT_MASS_KG
from topologies.scenario import MOST_UAVS


@dataclass(frozen=True)
class SwitchEvents:
    """The parts that such events concern."""

    state: State
    channels: Channels
    control: ControlPlane
    table_sync: TableSync
    ports: Ports
    keepalives: Keepalives
    liveness: LivenessTests

    def on_switch_up(self, event: m.SwitchUp) -> None:
        """Open a new connection's channel, send the switch our fixed rules, and read its table."""
        state = self.state
        spawn = self.state.loop.spawn
        uav = state.mesh.by_dpid.get(event.dpid) or self._add_uav(event.dpid)
        if uav is None:
            state.outbox.warn("limit", f"The limit of {MOST_UAVS:,} UAVs is reached")
            state.outbox.send(m.Disconnect(event.conn))
        elif holder := self.channels.by_uav.get(uav.id):
            # Left open and unused, or it would reconnect for ever. If the holder turns out to be
            # a dead connection of the same switch, both are closed and the switch comes back.
            holder.duplicates.append(event.conn)
            spawn(self._warn_of_duplicate(uav))
        else:
            self.ports.take_over(uav, event.ports, event.macs)
            state.failover.take_slots(uav, event.slots)
            channel = self.channels.open(event.conn, uav)
            if state.flows.with_rule_on[uav.id] and uav.state != "released":
                spawn(self._warn_if_emptied(uav))
            state.outbox.send(m.InstallBase(event.conn, state.settings.broadcasts_per_s))
            spawn(self.keepalives.start(channel), uav)
            spawn(self.table_sync.adopt(channel), uav)
            level = logging.INFO if uav.seen else logging.DEBUG
            state.outbox.notify("connected", f"{uav.id} connected", level, uav=uav.id)

    def _add_uav(self, dpid: int) -> Uav | None:
        mesh = self.state.mesh
        name = f"s{dpid}"
        if len(mesh.uavs) >= MOST_UAVS:
            return None
        while name in mesh.uavs:
            name += "+"
        is_free = 0 < dpid < 255 and all(uav.node.system_id != dpid for uav in mesh.uavs.values())
        power = self.state.scenario.rotors.hover_power_w(DEFAULT_MASS_KG)
        return mesh.add(Node(name, dpid, power, system_id=dpid if is_free else None))

    async def _warn_of_duplicate(self, uav: Uav) -> None:
        if await self.channels.barrier(uav.id):
            text = f"A second switch claims dpid {uav.node.dpid} of {uav.id}, and is ignored"
            self.state.outbox.warn("duplicate_dpid", text, uav=uav.id)

    async def _warn_if_emptied(self, uav: Uav) -> None:
        parts = await self.channels.ask(uav.id, partial(m.CountRules, only_ours=True))
        if parts and not parts[0].count:
            self.state.outbox.warn(
                "fail_mode",
                f"{uav.id} came back with an empty table. Unless it was restarted, its fail_mode "
                "is standalone; set fail_mode=secure",
                uav=uav.id,
            )

    def on_port_changed(self, uav: Uav, change: m.PortChanged) -> None:
        """Take a port down with all behind it, or bring it up and probe it."""
        if not change.removed:
            self.ports.identify(uav, change.port, change.mac)
        if not change.up:
            self.ports.drop(uav, change.port, for_good=change.removed)
        elif change.port not in uav.ports:
            self.state.mesh.add_ports(uav, [change.port])
            self.keepalives.on_port_up((uav.id, change.port))

    def on_switch_down(self, channel: Channel, how: str) -> None:
        """Close a channel. The switch may still forward, so its links are only tested."""
        uav = channel.uav
        self.channels.close(channel)
        if uav.state != "released":
            self.state.losses.note_channel(uav.id, how)
        self.state.mesh.end_farewell(uav.id)
        self.ports.forget_if_gone(uav)
        if uav.state != "released":
            self.liveness.after_disconnect(uav.id)
        level = logging.DEBUG if uav.state == "released" else logging.WARNING
        self.state.outbox.notify("disconnected", f"{uav.id} {how}", level, uav=uav.id)

    def drop_silent_switches(self) -> None:
        """Hang up on each switch that has not answered a barrier in time."""
        for channel in list(self.channels.by_conn.values()):
            if channel.waiting_s(self.state.now) > self.control.timeout_s(channel):
                self.state.outbox.count("barrier_timeout")
                self.on_switch_down(channel, "does not answer a barrier; closing its connection")
            elif self._has_flown_off(channel.uav):
                self.on_switch_down(channel, "has left")

    def _has_flown_off(self, uav: Uav) -> bool:
        mesh = self.state.mesh
        had_links = any((uav.id, port) in mesh.trunks for port in uav.ports)
        return self.control.is_resting(uav) and had_links and not mesh.neighbours[uav.id]
