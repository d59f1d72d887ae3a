"""The choice of the links that have heartbeats: those in use, as far as there is airtime."""

import math
from collections import Counter

from ryu_apps.core.links.beacons import Beacons
from ryu_apps.core.links.quality import LEAST_LOAD_MBIT_S, Quality
from ryu_apps.core.model import Hop, State, Uav
from ryu_apps.core.model.topology.failover import hops_in_use, is_watched, slot_of
from topologies import slots

MOST_HEARD = 300.0  # heartbeats a second, at any one radio: about 6% of its airtime
OLD_HEARTBEATS_A_BEACON = 2  # of a script that made no slow slots
USUAL_BEACONS = 3.5  # a second, with the defaults of any script
LOAD_STEP = 4  # a link gives its heartbeats up only to one with so many times its load


class WatchedLinks:
    """The choice of links. `wanted` and `over_budget` have both directions of each."""

    def __init__(self, state: State, quality: Quality, beacons: Beacons) -> None:
        self._state = state
        self._mesh = state.mesh
        self._quality = quality
        self._beacons = beacons
        self.in_use: set[Hop] = set()
        self.wanted: set[Hop] = set()
        self.over_budget: set[Hop] = set()

    def choose(self) -> None:
        """Choose the links, the most loaded first."""
        mesh = self._mesh
        flows = self._state.flows
        self.in_use = {hop for name in mesh.uavs for hop in hops_in_use(mesh, flows, name)}
        links = {min(hop, mesh.reverse(hop)) for hop in self.in_use}
        self.wanted = set()
        self.over_budget = set()
        heard = Counter[str]()
        for hop in sorted(filter(self._is_possible, links), key=self._rank):
            both = hop, mesh.reverse(hop)
            added = sum(map(self._frames_heard, both), Counter[str]())
            if all(heard[uav] + frames <= MOST_HEARD for uav, frames in added.items()):
                heard += added
                self.wanted.update(both)
            else:
                self.over_budget.update(both)

    def may_be_slow(self, hop: Hop) -> bool:
        """Say whether a hop's sender should take a slow slot. On a cable, that saves nothing."""
        has_slow_slots = _has_slow_slots(self._mesh.uavs[hop.uav])
        return has_slow_slots and hop not in self.in_use and self._mesh.is_shared(hop.iface)

    def _is_possible(self, link: Hop) -> bool:
        """Say whether both ends can watch a link. A slow slot with data must first be freed."""
        for hop in (link, self._mesh.reverse(link)):
            uav = self._mesh.uavs[hop.uav]
            slot = slot_of(self._mesh, hop)
            is_too_slow = slot is not None and slots.is_slow(slot.number) and hop in self.in_use
            back = self._mesh.reverse(hop)
            # A switch that has not connected since a restart may be sending heartbeats even so.
            has_slots = uav.slots or (not uav.seen and is_watched(self._mesh, back))
            if not has_slots or uav.state == "released" or is_too_slow:
                return False
        return True

    def _rank(self, link: Hop) -> tuple[int, bool, Hop]:
        load = sum(map(self._quality.load_mbit_s, (link, self._mesh.reverse(link))))
        steps = int(math.log(max(load / LEAST_LOAD_MBIT_S, 1), LOAD_STEP))
        is_new = slot_of(self._mesh, link) is None
        return -steps, is_new, link

    def _frames_heard(self, hop: Hop) -> Counter[str]:
        """Return the heartbeats a second that each radio hears, of those that this hop asks for."""
        mesh = self._mesh
        if not mesh.is_shared(hop.iface):
            return Counter()
        slot = slot_of(mesh, hop)
        is_slow = slots.is_slow(slot.number) if slot else self.may_be_slow(hop)
        rate = 1 if is_slow else min(self._rate(mesh.uavs[name]) for name in (hop.uav, hop.to))
        back = mesh.reverse(hop)
        hearers = back.uav, *(other.to for other in mesh.hops_at(back.iface))
        return Counter(dict.fromkeys(hearers, rate))

    def _rate(self, uav: Uav) -> int:
        """Return a switch's heartbeats a second, which only its beacons reveal."""
        factor = slots.HEARTBEATS_A_BEACON if _has_slow_slots(uav) else OLD_HEARTBEATS_A_BEACON
        return round(factor * (self._beacons.rate_of(uav.id) or USUAL_BEACONS))


def _has_slow_slots(uav: Uav) -> bool:
    return slots.LAST_SLOT in uav.slots
