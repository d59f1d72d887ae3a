"""Finding links, and taking them down. A link comes up when probes have crossed it both ways."""

import logging

from ryu_apps.core.hosts.uplinks import Uplinks
from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Hop, Interface, State
from ryu_apps.core.model.messages import ForgetBeacons
from ryu_apps.core.model.topology.failover import has_lost_heartbeats
from ryu_apps.core.packets import CONTROLLER_MAC, Probe
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.shared_ports import SharedPorts
from ryu_apps.planning.routing import link_key
from topologies.words import counted

PROBE_LIFE_S = 10.0
OUT_OF_REACH = "neither end can be reached"  # the cause of a loss that may be none
ANSWER_PAUSE_S = 0.05  # one answer serves all the new neighbours of a radio


class Discovery:
    """The handling of the probes that switches report."""

    def __init__(
        self,
        state: State,
        control: ControlPlane,
        probes: Probes,
        markers: Markers,
        quality: Quality,
        uplinks: Uplinks,
        shared: SharedPorts,
        health: LinkHealth,
        channels: Channels,
    ) -> None:
        self._health = health
        self._channels = channels
        self._state = state
        self._mesh = state.mesh
        self._markers = markers
        self._control = control
        self._probes = probes
        self._quality = quality
        self._uplinks = uplinks
        self._shared = shared
        self._heard: dict[tuple[Interface, Interface], float] = {}  # where, and from where
        self._answering: dict[Interface, bool] = {}  # whether another answer is due after the pause

    def on_probe(self, here: Interface, probe: Probe, source_mac: bytes) -> None:
        """Handle a probe that was heard on this port: for a known link, or for a new one."""
        mesh = self._mesh
        sender = self._mesh.by_dpid.get(probe.dpid)
        if sender is None or self._state.now - probe.sent_at > PROBE_LIFE_S:
            return
        there = (sender.id, probe.port)
        hop = Hop(*there, here[0])
        back = mesh.peers.get(hop)
        if here == there:
            self._on_bounce(here, probe, source_mac)
        elif back and back.iface == here:
            self._quality.on_probe(hop, probe)
            self._markers.on_crossed(hop, probe.sequence)
        elif source_mac == mesh.mac_of(there) and self._could_be_a_link(here, there):
            self._on_new_neighbour(here, there)

    def _could_be_a_link(self, here: Interface, there: Interface) -> bool:
        """Say whether two ports are up, on two UAVs, and neither has a link to the other UAV."""
        mesh = self._mesh
        near, near_port = here
        far, far_port = there
        is_linked = Hop(*here, far) in mesh.peers or Hop(*there, near) in mesh.peers
        are_up = near_port in mesh.uavs[near].ports and far_port in mesh.uavs[far].ports
        return near != far and are_up and not is_linked

    def _on_bounce(self, here: Interface, probe: Probe, source_mac: bytes) -> None:
        mesh = self._mesh
        hops = self._mesh.hops_at(here)
        if source_mac == mesh.mac_of(here):
            return  # our own, which an access point has repeated
        if source_mac != CONTROLLER_MAC:  # on a shared port the far end puts its address there
            hops = [hop for hop in hops if mesh.mac_of(mesh.reverse(hop).iface) == source_mac]
        if not hops:
            mesh.saw_unknown_switch(here, self._state.now)
        if len(hops) == 1:
            hop = hops[0]
            self._quality.on_probe(hop, probe)
            for direction in (mesh.reverse(hop), hop):
                self._markers.on_crossed(direction, probe.sequence)

    def _on_new_neighbour(self, here: Interface, there: Interface) -> None:
        now = self._state.now
        heard_back_at = self._heard.pop((there, here), -PROBE_LIFE_S)
        if now - heard_back_at <= PROBE_LIFE_S:
            self._add_link(here, there)
        else:
            self._heard[here, there] = now
            self._probe_back(here, there)

    def _probe_back(self, here: Interface, there: Interface) -> None:
        if not self._control.limits.answers_by_broadcast:
            self._probes.send(here, self._mesh.mac_of(there))
        elif here in self._answering:
            self._answering[here] = True
        else:
            self._state.loop.spawn(self._answer(here))

    def _add_link(self, here: Interface, there: Interface) -> None:
        self._mesh.link(here, there)
        a, b = link = link_key(here[0], there[0])
        self._health.on_found(link)
        text = f"The link between {a} and {b} is up"
        level = logging.DEBUG
        if link in self._state.losses.links:
            text += " again"
            level = logging.INFO
        self._state.outbox.notify("link_up", text, level, a=a, b=b)
        for iface in (here, there):
            self._shared.consider(iface)
            self._uplinks.verify_hosts(iface)

    async def _answer(self, iface: Interface) -> None:
        try:
            while self._answering.get(iface, True):
                self._answering[iface] = False
                self._probes.send(iface)
                await self._state.loop.sleep(ANSWER_PAUSE_S)
        finally:
            del self._answering[iface]

    def forget_old(self) -> None:
        """Forget the probes that have crossed one way only, and are too old."""
        oldest = self._state.now - PROBE_LIFE_S
        self._heard = {ends: at for ends, at in self._heard.items() if at > oldest}

    def drop_link(self, hop: Hop, cause: str) -> None:
        """Take a link down, and with it those that can no longer be reached."""
        self._unlink(hop, cause)
        for uav in (*self._out_of_reach(hop.uav), *self._out_of_reach(hop.to)):
            for other in self._mesh.links_from(uav):
                self._unlink(other, OUT_OF_REACH)

    def drop_port(self, iface: Interface) -> None:
        """Take down all links of a port."""
        name, port = iface
        cause = f"port {port} of {name} is down"
        if self._mesh.uavs[name].state == "released":
            cause = f"{name} has left"
        while hops := self._mesh.hops_at(iface):
            self.drop_link(hops[0], cause)

    def _out_of_reach(self, start: str) -> list[str]:
        """Return the part of the mesh around a UAV, if no switch in it is connected."""
        part = [start]
        seen = {start}
        for uav in part:
            if self._mesh.uavs[uav].connected:
                return []
            part += [other for other in self._mesh.neighbours[uav] if other not in seen]
            seen.update(self._mesh.neighbours[uav])
        return part

    def _unlink(self, hop: Hop, cause: str) -> None:
        both = hop, self._mesh.reverse(hop)
        was_counted = any(has_lost_heartbeats(self._mesh, one) for one in both)
        for one in both:
            self._forget_beacons(one)
        self._quality.on_down(hop)
        self._mesh.unlink(hop)
        a, b = link = link_key(hop.uav, hop.to)
        crossing = self._state.flows.crossing(a, b)
        self._state.flows.interrupt(crossing)
        level = logging.DEBUG
        was_expected = any(self._mesh.uavs[end].state == "released" for end in link)
        if not was_expected:
            self._state.losses.note_link(link, cause)
            if not was_counted and cause != OUT_OF_REACH:
                self._health.on_failure(a, b)
            level = logging.WARNING if crossing else logging.INFO
        flows = counted(len(crossing), "flow")
        text = f"The link between {a} and {b} is down, as {cause}; {flows} crossed it"
        self._state.outbox.notify("link_down", text, level, a=a, b=b, cause=cause)

    def _forget_beacons(self, hop: Hop) -> None:
        """Have a switch report at once when it hears this neighbour again."""
        mesh = self._mesh
        channel = self._channels.by_uav.get(hop.uav)
        if channel and hop.port in channel.uav.beacon_ports and not mesh.has_left(hop.uav):
            mac = mesh.mac_of(mesh.reverse(hop).iface)
            self._state.outbox.send(ForgetBeacons(channel.conn, hop.port, mac))
