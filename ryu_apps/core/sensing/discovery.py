"""Finding links, and noticing when they fail.

A link comes up when signed probes have crossed it both ways. From then on one end sends probes that
the other end's datapath bounces, so a link stays known while a switch has no control channel.
A lost probe only starts a trial.
"""

import logging
from functools import partial

from ryu_apps.core.sensing.link_trials import QUICK_TRIAL_S, LinkTrials
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state.ledger import HURRY_S
from ryu_apps.core.state.mesh import End, Leg
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.frames import Probe

PERIOD_S = 1.0
PROBES_A_SECOND = 500  # a larger mesh is probed less often
PROBE_LIFE_S = 10.0
HOST_PORT_ROUNDS = 5  # a port with a host is probed only once in so many rounds


class Discovery:
    def __init__(
        self, world: World, channels: Channels, markers: Markers, uplinks: Uplinks
    ) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._markers, self._uplinks = markers, uplinks
        self._trials = LinkTrials(world, channels, markers, partial(self.drop_link, silent=True))
        self._heard: dict[End, tuple[End, float]] = {}
        self._probed: dict[End, tuple[float, list[Leg]]] = {}  # when, and what it must cross
        self._round_trip_s: dict[End, float] = {}

    def start(self, channel: Channel) -> None:
        for port in sorted(channel.uav.ports):
            if (channel.uav.id, port) not in self._mesh.peers:
                self.probe((channel.uav.id, port))
        # Spread the switches over the period, by the golden ratio.
        phase = channel.uav.node.dpid * 0.618 % 1
        self._world.clock.after(PERIOD_S * (0.5 + phase), partial(self._keep_probing, channel, 0))

    def _keep_probing(self, channel: Channel, number: int, may_wait: bool = True) -> None:
        clock = self._world.clock
        if may_wait and clock.now < self._world.ledger.hurry_until:
            clock.after(HURRY_S, partial(self._keep_probing, channel, number, False))
        elif channel.conn in self._channels.by_conn:
            # The barrier is a heartbeat, and shows that a lost probe is the link's fault.
            self._channels.fence(channel.uav.id, partial(self._probe_ports, channel, number))

    def check_around(self, uav: str) -> None:
        """A switch has gone quiet. See soon whether its links went with it."""
        for leg in self._mesh.links_from(uav):
            back = self._mesh.reverse(leg)
            trip_s = max(self._round_trip_s.get(one[:2], 0.0) for one in (leg, back))
            self._trials.begin(back, QUICK_TRIAL_S + trip_s)

    def _probe_ports(self, channel: Channel, number: int, alive: bool) -> None:
        uav = channel.uav
        # Only now, for if rounds overlapped, a busy controller would take its links for lossy.
        period = max(PERIOD_S, len(self._mesh.peers) / 2 / PROBES_A_SECOND)
        self._world.clock.after(period, partial(self._keep_probing, channel, number + 1))
        for port in sorted(uav.ports) if alive else ():
            end = (uav.id, port)
            if leg := self._mesh.leg(*end):
                self._probe_link(leg)
            elif not self._mesh.has_host(end):
                self._markers.probe(end)
                self._markers.probe(end, bounce=True)  # a switch that has no channel returns this
            elif number % HOST_PORT_ROUNDS == 0:
                self._markers.probe(end)

    def _probe_link(self, leg: Leg) -> None:
        end, near, far = leg[:2], self._mesh.uavs[leg.uav], self._mesh.uavs[leg.to]
        sent_at, legs = self._probed.pop(end, (0.0, []))
        if any(self._markers.heard_at(one) < sent_at for one in legs):
            self._trials.begin_if_room(leg)
        far_reports = self._channels.is_prompt(far.id)
        # A bounce would count as traffic through a draining UAV, so there each end probes.
        one_way = far_reports and "draining" in (near.state, far.state)
        if one_way or not far_reports or near.node.dpid < far.node.dpid:
            self._probed[end] = (
                self._world.now,
                [leg] if one_way else [leg, self._mesh.reverse(leg)],
            )
            self._markers.probe(end, bounce=not one_way)

    def probe(self, end: End) -> None:
        if not self._mesh.has_host(end):
            self._markers.probe(end)

    def on_probe(self, here: End, probe: Probe) -> None:
        mesh, now = self._mesh, self._world.now
        sender = mesh.by_dpid.get(probe.dpid)
        if sender is None or now - probe.sent_at > PROBE_LIFE_S:
            return
        there = (sender.id, probe.port)
        leg = mesh.leg(*there)
        if leg and here in (there, mesh.peers[there]):
            if here == there:
                self._round_trip_s[here] = now - probe.sent_at
                self._markers.on_crossed(mesh.reverse(leg), probe.moment)
            self._markers.on_crossed(leg, probe.moment)
        elif here == there:
            mesh.saw_stranger(here, now)
        elif (
            there[0] != here[0] and there[1] in sender.ports and here[1] in mesh.uavs[here[0]].ports
        ):
            self._on_new_neighbour(here, there)

    def _on_new_neighbour(self, here: End, there: End) -> None:
        mesh, now = self._mesh, self._world.now
        if mesh.has_host(here) or mesh.has_host(there):
            self._uplinks.contest(here, there)
            return
        answered, when = self._heard.get(there, (None, 0.0))
        if answered != here or now - when > PROBE_LIFE_S:
            self._heard[here] = there, now
            self.probe(here)
            return
        del self._heard[there]
        for end in (here, there):
            self.drop_link(end)
        mesh.link(here, there)

    def drop_link(self, end: End, silent: bool = False) -> None:
        peer = self._mesh.peers.get(end)
        if peer is None:
            return
        if silent:
            self._world.flows.doubt(self._world.flows.crossing(end[0], peer[0]))
        self._unlink(end)
        for uav in (*self._out_of_reach(end[0]), *self._out_of_reach(peer[0])):
            for port in sorted(self._mesh.uavs[uav].ports):
                if (uav, port) in self._mesh.peers:
                    self._unlink((uav, port))

    def _out_of_reach(self, start: str) -> list[str]:
        """The part of the mesh around a UAV, if nothing in it is connected: none can probe it."""
        part, seen = [start], {start}
        for uav in part:
            if self._mesh.uavs[uav].connected:
                return []
            part += [other for other in self._mesh.neighbours[uav] if other not in seen]
            seen.update(self._mesh.neighbours[uav])
        return part

    def _unlink(self, end: End) -> None:
        other = self._mesh.unlink(end)
        for gone in (end, other):
            self._probed.pop(gone, None)
            self._round_trip_s.pop(gone, None)
        a, b = end[0], other[0]
        crossing = self._world.flows.crossing(a, b)
        self._world.flows.disturb(crossing)
        level = logging.WARNING if crossing else logging.DEBUG
        text = f"The link between {a} and {b} is down; {len(crossing)} flows crossed it"
        self._world.outbox.tell("link_down", text, level, a=a, b=b)
