"""Switches and their ports, as they come and go."""

import logging
from functools import partial

from ryu_apps.core.sensing.discovery import Discovery
from ryu_apps.core.sensing.rounds import Rounds
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.audit import Audit
from ryu_apps.core.switches.channels import Channel, Channels
from topologies.layout import Node
from topologies.physics import DEFAULT_MASS_KG
from topologies.scenario import MOST_UAVS

IN_BAND_PATIENCE = 6


class Presence:
    def __init__(
        self,
        world: World,
        channels: Channels,
        audit: Audit,
        discovery: Discovery,
        rounds: Rounds,
        uplinks: Uplinks,
    ) -> None:
        self._world, self._channels, self._audit = world, channels, audit
        self._discovery, self._rounds, self._uplinks = discovery, rounds, uplinks
        world.clock.every(0.25, self._drop_silent_switches)

    def on_port(self, uav: Uav, change: m.PortChanged) -> None:
        if not change.removed:
            self._identify(uav, change.port, change.mac)
        if not change.up:
            self._drop_port(uav, change.port, change.removed)
        elif change.port not in uav.ports:
            self._world.mesh.add_ports(uav, [change.port])
            self._rounds.on_port_up((uav.id, change.port))

    def _identify(self, uav: Uav, port: int, reported: bytes | None) -> None:
        """Another address under the same number is another port, with other things behind it."""
        mac = frames.usable_mac(reported, uav.node.dpid, port)
        if uav.macs.get(port, mac) != mac:
            self._drop_port(uav, port, for_good=True)
        self._world.mesh.set_mac(uav, port, mac)

    def _drop_port(self, uav: Uav, port: int, for_good: bool) -> None:
        mesh, channel = self._world.mesh, self._channels.by_uav.get(uav.id)
        if for_good and channel and uav.sharing.get(port):
            self._world.outbox.send(m.SharePort(channel.conn, port, b"", m.Sharing.NONE))
        self._discovery.drop_port((uav.id, port))
        mesh.drop_port(uav, port, for_good)
        for host in mesh.hosts_at((uav.id, port)):
            self._uplinks.detach(host, uav.id)

    def on_switch_up(self, event: m.SwitchUp) -> None:
        world = self._world
        uav = world.mesh.by_dpid.get(event.dpid) or self._welcome(event.dpid)
        if uav is None:
            world.outbox.warn("limit", f"The limit of {MOST_UAVS:,} UAVs is reached")
            world.outbox.send(m.Disconnect(event.conn))
        elif holder := self._channels.by_uav.get(uav.id):
            # Left open and unused, or it would reconnect for ever. If the holder turns out to be
            # a dead connection of the same switch, both are closed and the switch comes back.
            self._channels.add_rival(holder, event.conn)
            text = f"A second switch claims dpid {event.dpid} of {uav.id}, and is ignored"
            self._channels.fence(
                uav.id, lambda alive: world.outbox.warn("duplicate_dpid", text) if alive else None
            )
        else:
            for port in uav.ports - set(event.ports):
                self._drop_port(uav, port, for_good=False)
            for port in sorted(uav.macs.keys() - {*event.ports, *event.macs}):
                self._drop_port(uav, port, for_good=True)
            for port in sorted({*event.ports, *event.macs}):
                self._identify(uav, port, event.macs.get(port))
            world.mesh.add_ports(uav, event.ports)
            channel = self._channels.open(event.conn, uav)
            if world.flows.with_rule_on[uav.id] and uav.state != "released":
                count = partial(m.CountRules, only_ours=True)
                self._channels.ask(uav.id, count, partial(self._warn_if_emptied, uav))
            world.outbox.send(m.InstallBase(event.conn, world.settings.broadcasts_per_s))
            self._channels.fence(
                uav.id, lambda alive: self._rounds.start(channel) if alive else None
            )
            self._audit.read(uav)
            level = logging.INFO if uav.seen else logging.DEBUG
            world.outbox.tell("connected", f"{uav.id} connected", level, uav=uav.id)

    def _warn_if_emptied(self, uav: Uav, parts: list[m.CountReply] | None) -> None:
        if parts and not parts[0].count:
            self._world.outbox.warn(
                "fail_mode",
                f"{uav.id} came back with an empty table. Unless it was restarted, its fail_mode "
                "is standalone; set fail_mode=secure",
            )

    def _welcome(self, dpid: int) -> Uav | None:
        mesh, name = self._world.mesh, f"s{dpid}"
        if len(mesh.uavs) >= MOST_UAVS:
            return None
        while name in mesh.uavs:
            name += "+"
        taken = {uav.node.system_id for uav in mesh.uavs.values()} if 0 < dpid < 255 else {dpid}
        power = self._world.scenario.rotors.hover_power_w(DEFAULT_MASS_KG)
        return mesh.add(Node(name, dpid, power, system_id=None if dpid in taken else dpid))

    def lose(self, channel: Channel, how: str) -> None:
        uav, flows = channel.uav, self._world.flows
        self._channels.close(channel)
        expected = uav.state == "released"
        self._world.mesh.dismiss(uav.id)
        self.forget_if_gone(uav)
        flows.reconsider(uav.id)
        if not expected:
            self._rounds.check_around(uav.id)
        level = logging.DEBUG if expected else logging.WARNING
        self._world.outbox.tell("disconnected", f"{uav.id} {how}", level, uav=uav.id)

    def forget_if_gone(self, uav: Uav) -> None:
        """It may come back somewhere else, with other things on the same ports."""
        if uav.state == "released" and not uav.connected:
            for port in sorted(uav.ports | uav.macs.keys()):
                self._drop_port(uav, port, for_good=True)
            self._world.flows.review(self._world.flows.with_rule_on[uav.id])

    def _drop_silent_switches(self) -> None:
        now = self._world.now
        for channel in list(self._channels.by_conn.values()):
            if channel.batches and channel.owes_for_s(now) > self._patience_s(channel):
                self._world.outbox.count("barrier_timeout")
                self.lose(channel, "does not answer a barrier; closing its connection")

    def _patience_s(self, channel: Channel) -> float:
        """An in-band channel can stall on a full link. Its links show whether the switch lives."""
        mesh, uav = self._world.mesh, channel.uav
        usual_s = max(self._world.settings.barrier_timeout_s, 2 * channel.prompt_s)
        if not mesh.is_in_band(uav):
            return usual_s
        if mesh.is_dismissed(uav.id):
            return 2 * channel.prompt_s
        if mesh.neighbours[uav.id]:
            return IN_BAND_PATIENCE * usual_s
        return 2 * channel.prompt_s if any(end[0] == uav.id for end in mesh.trunks) else usual_s
