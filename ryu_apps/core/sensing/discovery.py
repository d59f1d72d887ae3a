"""Finding links, and noticing when they fail.

A link comes up when signed probes have crossed it both ways. From then on one end sends probes that
the other end's datapath bounces, so a link stays known while a switch has no control channel.
"""

import logging
import math
from collections import Counter
from functools import partial

from ryu_apps.core.state.ledger import HURRY_S
from ryu_apps.core.state.mesh import End
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels
from ryu_apps.core.switches.frames import Probe, probe_frame

PERIOD_S = 1.0
PROBES_A_SECOND = 500  # a larger mesh is probed less often
MOST_MISSES = 3
PROBE_LIFE_S = 10.0
QUICK_ROUND_S = 0.15
SHORTEST_PAUSE_S = 0.1


class Discovery:
    def __init__(self, world: World, channels: Channels, secret: bytes) -> None:
        self._world, self._mesh, self._channels, self._secret = world, world.mesh, channels, secret
        self._heard: dict[End, tuple[End, float]] = {}
        self._misses: Counter[End] = Counter()
        self._probed_at: dict[str, float] = {}

    def start(self, channel: Channel) -> None:
        self._probe_ports(channel, True)
        # Spread the switches over the period, by the golden ratio.
        phase = channel.uav.node.dpid * 0.618 % 1
        self._world.clock.after(PERIOD_S * (0.5 + phase), partial(self._keep_probing, channel))

    def _keep_probing(self, channel: Channel, may_wait: bool = True) -> None:
        if may_wait and self._world.now < self._world.ledger.hurry_until:
            self._world.clock.after(HURRY_S, partial(self._keep_probing, channel, False))
        elif channel.conn in self._channels.by_conn:
            period = max(PERIOD_S, len(self._mesh.peers) / 2 / PROBES_A_SECOND)
            self._world.clock.after(period, partial(self._keep_probing, channel))
            self._round(channel)

    def _round(self, channel: Channel) -> None:
        """The barrier is a heartbeat, and shows that a lost probe is the link's fault."""
        rested = self._world.now - self._probed_at.get(channel.uav.id, 0.0) >= SHORTEST_PAUSE_S
        if rested and channel.conn in self._channels.by_conn:
            # Rounds must not overlap, or one delay counts many times.
            self._probed_at[channel.uav.id] = math.inf
            self._channels.fence(channel.uav.id, partial(self._probe_ports, channel))

    def check_around(self, uav: str) -> None:
        """A switch has gone quiet. See soon whether its links went with it."""
        for neighbour in self._mesh.neighbours[uav]:
            if channel := self._channels.by_uav.get(neighbour):
                for number in range(MOST_MISSES + 2):
                    self._world.clock.after(number * QUICK_ROUND_S, partial(self._round, channel))

    def _probe_ports(self, channel: Channel, alive: bool) -> None:
        uav = channel.uav
        self._probed_at[uav.id] = self._world.now
        for port in sorted(uav.ports) if alive else ():
            end = (uav.id, port)
            if self._misses[end] >= MOST_MISSES:
                self.drop_link(end)
            if peer := self._mesh.peers.get(end):
                far = self._mesh.uavs[peer[0]]
                # Both ends probe while either is in doubt, for the usual one may be the dead one.
                far_channel = self._channels.by_uav.get(far.id)
                if uav.node.dpid < far.node.dpid or not far_channel or far_channel.batches:
                    self._misses[end] += 1
                    self.probe(end, bounce=True)
            else:
                self.probe(end)

    def probe(self, end: End, bounce: bool = False) -> None:
        if bounce or not self._mesh.has_host(end):
            probe = Probe(self._mesh.uavs[end[0]].node.dpid, end[1], self._world.now)
            self._channels.packet_out(*end, probe_frame(probe, self._secret, bounce))

    def on_probe(self, here: End, probe: Probe) -> None:
        mesh, now = self._mesh, self._world.now
        sender = mesh.by_dpid.get(probe.dpid)
        if sender is None or now - probe.sent_at > PROBE_LIFE_S:
            return
        there = (sender.id, probe.port)
        if there == here or mesh.peers.get(here) == there:
            self._misses.pop(here, None)
            self._misses.pop(mesh.peers.get(here, here), None)
            return
        both_up = there[1] in sender.ports and here[1] in mesh.uavs[here[0]].ports
        if there[0] == here[0] or not both_up or mesh.has_host(here) or mesh.has_host(there):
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

    def drop_link(self, end: End) -> None:
        self._misses.pop(end, None)
        peer = self._mesh.peers.get(end)
        if peer is None:
            return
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
        self._misses.pop(end, None)
        other = self._mesh.unlink(end)
        self._misses.pop(other, None)
        a, b = end[0], other[0]
        crossing = self._world.flows.crossing(a, b)
        self._world.flows.disturb(crossing)
        level = logging.WARNING if crossing else logging.DEBUG
        text = f"The link between {a} and {b} is down; {len(crossing)} flows crossed it"
        self._world.outbox.tell("link_down", text, level, a=a, b=b)
