"""Finding links. One comes up when signed probes have crossed it both ways."""

import logging
from functools import partial

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.sensing.uplinks import Uplinks
from ryu_apps.core.state.members import End, Leg
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.frames import SEEKER_MAC, Probe
from ryu_apps.core.switches.sharing import SharedPorts

PROBE_LIFE_S = 10.0
ANSWER_PAUSE_S = 0.05  # one answer serves all the new neighbours of a radio


class Discovery:
    def __init__(
        self,
        world: World,
        markers: Markers,
        quality: Quality,
        uplinks: Uplinks,
        shared: SharedPorts,
    ) -> None:
        self._world, self._mesh, self._markers = world, world.mesh, markers
        self._quality, self._uplinks, self._shared = quality, uplinks, shared
        self._heard: dict[tuple[End, End], float] = {}  # where, and from where
        self._answering: dict[End, bool] = {}  # whether another answer is due after the pause
        world.clock.every(PROBE_LIFE_S, self._forget)

    def on_probe(self, here: End, probe: Probe, source_mac: bytes) -> None:
        mesh, sender = self._mesh, self._mesh.by_dpid.get(probe.dpid)
        if sender is None or self._world.now - probe.sent_at > PROBE_LIFE_S:
            return
        there = (sender.id, probe.port)
        back = mesh.peers.get(leg := Leg(*there, here[0]))
        if here == there:
            self._on_bounce(here, probe, source_mac)
        elif back and back.end == here:
            self._quality.on_probe(leg, probe)
            self._markers.on_crossed(leg, probe.moment)
        elif there[0] != here[0] and source_mac == mesh.mac_of(there):
            is_linked = back or Leg(*here, there[0]) in mesh.peers  # by its other radio
            if not is_linked and there[1] in sender.ports and here[1] in mesh.uavs[here[0]].ports:
                self._on_new_neighbour(here, there)

    def _on_bounce(self, here: End, probe: Probe, source_mac: bytes) -> None:
        mesh, legs = self._mesh, self._mesh.legs_at(here)
        if source_mac == mesh.mac_of(here):
            return  # our own, which an access point has repeated
        if source_mac != SEEKER_MAC:  # on a shared port the far end puts its address there
            legs = [leg for leg in legs if mesh.mac_of(mesh.reverse(leg).end) == source_mac]
        if not legs:
            mesh.saw_stranger(here, self._world.now)
        if len(legs) == 1:
            leg = legs[0]
            self._quality.on_probe(leg, probe)
            for direction in (mesh.reverse(leg), leg):
                self._markers.on_crossed(direction, probe.moment)

    def _on_new_neighbour(self, here: End, there: End) -> None:
        now = self._world.now
        if now - self._heard.pop((there, here), -PROBE_LIFE_S) > PROBE_LIFE_S:
            self._heard[here, there] = now
            if self._mesh.in_band:  # there every report of a broadcast costs airtime
                self._markers.greet(here, self._mesh.mac_of(there))
            else:
                self._answer(here)
            return
        self._mesh.link(here, there)
        for end in (here, there):
            self._shared.consider(end)
            self._uplinks.contest(end)

    def _answer(self, end: End) -> None:
        is_pausing, self._answering[end] = end in self._answering, end in self._answering
        if not is_pausing:
            self._markers.hello(end)
            self._world.clock.after(ANSWER_PAUSE_S, partial(self._end_pause, end))

    def _end_pause(self, end: End) -> None:
        if self._answering.pop(end):
            self._answer(end)

    def _forget(self) -> None:
        oldest = self._world.now - PROBE_LIFE_S
        self._heard = {ends: at for ends, at in self._heard.items() if at > oldest}

    def drop_link(self, leg: Leg, silent: bool = False) -> None:
        if silent:
            self._world.flows.doubt(self._world.flows.crossing(leg.uav, leg.to))
        self._unlink(leg)
        for uav in (*self._out_of_reach(leg.uav), *self._out_of_reach(leg.to)):
            for other in self._mesh.links_from(uav):
                self._unlink(other)

    def drop_port(self, end: End) -> None:
        while legs := self._mesh.legs_at(end):
            self.drop_link(legs[0])

    def _out_of_reach(self, start: str) -> list[str]:
        """The part of the mesh around a UAV, if nothing in it is connected: none can probe it."""
        part, seen = [start], {start}
        for uav in part:
            if self._mesh.uavs[uav].connected:
                return []
            part += [other for other in self._mesh.neighbours[uav] if other not in seen]
            seen.update(self._mesh.neighbours[uav])
        return part

    def _unlink(self, leg: Leg) -> None:
        self._quality.on_down(leg)
        self._mesh.unlink(leg)
        a, b = leg.uav, leg.to
        crossing = self._world.flows.crossing(a, b)
        self._world.flows.disturb(crossing)
        level = logging.WARNING if crossing else logging.DEBUG
        text = f"The link between {a} and {b} is down; {len(crossing)} flows crossed it"
        self._world.outbox.tell("link_down", text, level, a=a, b=b)
