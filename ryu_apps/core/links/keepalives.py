"""Keepalives: the barrier and the probes that each switch gets once a second.

On a cable one end sends a bounce, so the link stays known while the other has no control channel.
A shared port sends one probe to all its neighbours. A lost probe only starts a liveness test.
Links that the switches watch by heartbeats need no such probes, and their beacons are read instead.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.links.beacons import Beacons
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import LOCAL, Hop, Interface, State, Uav
from ryu_apps.core.model.topology.failover import hops_in_use, is_watched
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.control_plane import ControlPlane

INTERVAL_S = 1.0
GOLDEN_RATIO = 0.618  # which spreads the switches evenly over an interval
PROBES_A_SECOND = 500  # a larger mesh is probed less often
HOST_PORT_INTERVALS = 5  # a port that has only hosts is probed once in so many
IDLE_MISSES = 4  # broadcasts are often lost, so a radio link without flows gets more chances


@dataclass(eq=False)
class _Schedule:
    due_at: float
    interval: int = 0  # counts up
    probed: list[Hop] = field(default_factory=list)
    probed_at: float = 0.0
    sent_at: float = -math.inf
    read_at: float = -math.inf


class Keepalives:
    """A schedule for each channel, and a look for the probes that did not arrive."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        control: ControlPlane,
        probes: Probes,
        markers: Markers,
        quality: Quality,
        liveness: LivenessTests,
        beacons: Beacons,
        airtime: Airtime,
    ) -> None:
        self._airtime = airtime
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._control = control
        self._probes = probes
        self._markers = markers
        self._quality = quality
        self._liveness = liveness
        self._beacons = beacons
        self._schedules: dict[Channel, _Schedule] = {}
        self._misses: Counter[Hop] = Counter()

    async def start(self, channel: Channel) -> None:
        """Look for a new channel's links once its switch has our rules, and keep probing them."""
        uav = channel.uav
        if not await self._channels.barrier(uav.id):
            return
        phase = uav.node.dpid * GOLDEN_RATIO % 1
        self._schedules[channel] = _Schedule(self._state.now + INTERVAL_S * (0.5 + phase))
        for port in sorted(uav.ports):
            self.on_port_up((uav.id, port))
        if self._control.is_resuming:
            await self._state.loop.until(lambda: uav.ready or not uav.connected)
            self._test_stored_links(uav)

    def _test_stored_links(self, uav: Uav) -> None:
        """Keep a restart from waiting for a neighbour that has landed, or is elsewhere now."""
        has_rebooted = not self._state.flows.with_rule_on[uav.id]
        for hop in self._mesh.links_from(uav.id):
            is_in_doubt = has_rebooted or not self._mesh.uavs[hop.to].seen
            if is_in_doubt and not is_watched(self._mesh, hop):
                self._liveness.after_silence(hop)

    def on_port_up(self, iface: Interface) -> None:
        """Probe a port at once, if it may have a neighbour that we do not know."""
        is_known_cable = self._mesh.hops_at(iface) and not self._mesh.is_shared(iface)
        if iface[1] != LOCAL and not is_known_cable:
            self._probes.send(iface)

    def send_due(self) -> None:
        """Send the keepalives that are due, and forget the channels that have closed."""
        now = self._state.now
        for channel, schedule in list(self._schedules.items()):
            if channel.conn not in self._channels.by_conn:
                del self._schedules[channel]
            elif schedule.due_at > now:
                continue
            elif self._may_wait(channel.uav, now - schedule.sent_at):
                schedule.due_at += INTERVAL_S / 2
            else:
                schedule.sent_at = now
                self._state.loop.spawn(self._send(channel.uav, schedule))

    def _may_wait(self, uav: Uav, waited_s: float) -> bool:
        """Save airtime, but not where a fade would then be seen only once the link is gone."""
        if self._control.is_resting(uav):
            return True
        is_early = waited_s < self._control.least_keepalive_s(uav)
        return is_early and not self._beacons.may_fade(uav)

    async def _send(self, uav: Uav, schedule: _Schedule) -> None:
        if self._is_read_due(uav, schedule):
            schedule.read_at = self._state.now
            self._read_counters(uav)
        schedule.due_at = math.inf
        # The barrier shows that the switch lives, and that a lost probe is the link's fault.
        if not await self._channels.barrier(uav.id):
            return
        # Only now, for if keepalives overlapped, a busy controller would take its links for lossy.
        links = len(self._mesh.peers) / 2
        schedule.due_at = self._state.now + max(INTERVAL_S, links / PROBES_A_SECOND)
        interval = schedule.interval
        schedule.interval += 1
        probed_earlier = schedule.probed
        schedule.probed = []
        if self._control.skips_keepalives(uav):
            return
        for hop in probed_earlier:
            self._check_arrival(hop, schedule.probed_at)
        schedule.probed_at = self._state.now
        for port in sorted(uav.ports - {LOCAL}):
            schedule.probed += self._probe_port(uav, port, interval)
        await self._quality.time_expected(uav.id)

    def _is_read_due(self, uav: Uav, schedule: _Schedule) -> bool:
        is_time = self._state.now >= schedule.read_at + self._control.least_reading_s(uav)
        is_wanted = is_time or self._beacons.may_fade(uav)
        return is_wanted and not self._control.skips_keepalives(uav)

    def _read_counters(self, uav: Uav) -> None:
        spawn = self._state.loop.spawn
        for port in sorted(uav.ports):
            if self._mesh.is_shared((uav.id, port)):
                spawn(self._airtime.read((uav.id, port)), uav)
        if uav.beacon_ports:
            spawn(self._beacons.measure(uav), uav)

    def _check_arrival(self, hop: Hop, sent_at: float) -> None:
        """Have a link tested if the probe that was sent over it at this time was lost."""
        misses = self._misses.pop(hop, 0) + 1
        is_lost = self._markers.heard_at(hop) < sent_at and self._mesh.has_hop(hop)
        if not is_lost or is_watched(self._mesh, hop):
            return
        if misses < IDLE_MISSES and self._is_idle_radio_link(hop):
            self._misses[hop] = misses
        elif not self._has_flown_off(hop.uav) and not self._has_flown_off(hop.to):
            self._liveness.after_lost_probe(hop)

    def _is_idle_radio_link(self, hop: Hop) -> bool:
        """Say whether a hop is a radio's, carries no flow, and leads to a switch that answers."""
        if not self._mesh.is_shared(hop.iface) or not self._channels.is_responsive(hop.to):
            return False
        return not self._is_in_use(hop)

    def _has_flown_off(self, name: str) -> bool:
        """Say whether a released in-band switch is silent. Its links go when its channel does."""
        uav = self._mesh.uavs[name]
        is_released = uav.state == "released" and self._control.is_in_band(uav)
        return is_released and not self._channels.is_responsive(name)

    def _is_in_use(self, hop: Hop) -> bool:
        return self._state.flows.is_in_use(hop.uav, hop.to)

    def _needs_probe(self, hop: Hop) -> bool:
        mesh = self._mesh
        if self._control.is_left_alone(hop):
            return False
        far = mesh.uavs[hop.to]
        has_beacons = mesh.uavs[hop.uav].beacon_ports and far.beacon_ports
        if not has_beacons:
            return self._is_in_use(hop) or not far.connected
        if mesh.is_silent(hop):
            return True  # only a probe that crosses takes that back
        if is_watched(mesh, hop):
            return False
        return hop in hops_in_use(mesh, self._state.flows, hop.uav)

    def _probe_port(self, uav: Uav, port: int, interval: int) -> list[Hop]:
        """Send this port's probes, and return the hops that they should cross."""
        iface = (uav.id, port)
        if self._mesh.is_shared(iface):
            return self._probe_radio(uav, iface, interval)
        if hops := self._mesh.hops_at(iface):
            return self._probe_link(hops[0])
        if self._mesh.is_open(iface):
            self._probes.send(iface)
            self._probes.bounce_off_anything(iface)  # a switch that has no channel returns it
        elif interval % HOST_PORT_INTERVALS == 0:
            self._probes.send(iface)
        return []

    def _probe_radio(self, uav: Uav, iface: Interface, interval: int) -> list[Hop]:
        wanted = self._control.radio_probes(uav, interval)
        if wanted == "broadcast":
            return self._broadcast(iface)
        probed = []
        if wanted == "links_in_use":
            for hop in filter(self._needs_probe, self._mesh.hops_at(iface)):
                probed += self._probe_link(hop)
        return probed

    def _broadcast(self, iface: Interface) -> list[Hop]:
        sequence = self._probes.send(iface)
        hops = [hop for hop in self._mesh.hops_at(iface) if not self._control.is_left_alone(hop)]
        for hop in hops:
            if self._channels.is_responsive(hop.to):
                self._quality.expect(hop, sequence, bounce=False)
            else:
                self._probes.send_over(hop, bounce=True)
        return hops

    def _probe_link(self, hop: Hop) -> list[Hop]:
        near = self._mesh.uavs[hop.uav]
        far = self._mesh.uavs[hop.to]
        bounce = True
        if self._channels.is_responsive(far.id):
            # A bounce would count as traffic through a draining UAV, so there each end probes.
            bounce = "draining" not in (near.state, far.state)
            if bounce and near.node.dpid > far.node.dpid:
                return []  # the far end sends it
        sequence = self._probes.send_over(hop, bounce)
        if not self._mesh.is_shared(hop.iface):  # a radio repeats unicast, which hides its loss
            self._quality.expect(hop, sequence, bounce)
        return [hop, self._mesh.reverse(hop)] if bounce else [hop]
