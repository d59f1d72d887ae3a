"""Beacons: heartbeats that a switch broadcasts by itself, and that its neighbours count.

A radio repeats unicast frames but not broadcasts, so beacons are lost long before data is. They
give a link's loss, show that it is fading or gone, and reveal new neighbours.
"""

from typing import NamedTuple

from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.links.estimates import RECENT_HALF_LIFE_S, LinkEstimate, Range
from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Action, Health, Hop, Interface, State, Uav
from ryu_apps.core.model.messages import BeaconCount, ReadBeacons, TableReply
from ryu_apps.core.model.topology.failover import is_watched
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.routing import link_key

SETTLING_S = 3.0  # in which a new beacon is slower than it will be
SILENT_BEACONS = 12  # missing in a row, from which a link is tested
WORSE_BY = 0.05  # than its usual loss, from which a link may be about to fade


class _Reading(NamedTuple):
    heard: BeaconCount
    overdue: float  # beacons that were expected, and may yet be counted
    link: LinkEstimate  # a link that was down meanwhile has a new one


class Beacons:
    """The switches' counts of beacons, compared with what was sent."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        probes: Probes,
        quality: Quality,
        liveness: LivenessTests,
        airtime: Airtime,
        health: LinkHealth,
    ) -> None:
        self._airtime = airtime
        self._health = health
        self._state = state
        self._mesh = state.mesh
        self._liveness = liveness
        self._channels = channels
        self._probes = probes
        self._quality = quality
        self._sent: dict[str, BeaconCount] = {}  # by UAV, as first read once it had settled
        self._rates: dict[str, float] = {}
        self._readings: dict[str, dict[Hop, _Reading]] = {}  # by the UAV that counts

    def on_beacon(self, iface: Interface, source_mac: bytes) -> Hop | None:
        """Return the hop toward a beacon's sender, or probe the sender if we know of no link."""
        toward = Action(iface[1], macs=source_mac + self._mesh.mac_of(iface))
        hop = self._mesh.hop_taken(iface[0], toward)
        if hop is None:
            self._probes.send(iface, source_mac)
        return hop

    def may_fade(self, uav: Uav) -> bool:
        """Say whether a link of this UAV that is in use has lately lost more than it used to."""
        for hop in self._mesh.links_from(uav.id):
            if self._state.flows.is_in_use(hop.uav, hop.to):
                recent, usual = self._own_loss(hop)
                if recent.likely > usual + WORSE_BY:
                    return True
        return False

    def rate_of(self, uav: str) -> float | None:
        """Return the beacons that a switch sends in a second, once that is known."""
        return self._rates.get(uav)

    def _own_loss(self, hop: Hop) -> tuple[Range, float]:
        """Return a link's recent loss and its usual one, but for what collisions may explain."""
        link = self._quality.of(hop)
        collisions = self._airtime.collisions(hop)
        usual = max(link.probes.value - collisions, 0.0)
        return link.recent_beacons.as_share().less(collisions), usual

    async def measure(self, uav: Uav) -> None:
        """Read what a switch has sent and heard. Rate its links, and test those that are silent."""
        replies: list[TableReply] | None = await self._channels.ask(uav.id, ReadBeacons)
        if replies is None:
            return
        earlier = self._readings.get(uav.id, {})
        readings: dict[Hop, _Reading] = {}
        for part in (reply.failover for reply in replies):
            if part.beacons_sent:
                self._note_rate(uav.id, part.beacons_sent)
            for (port, mac), count in part.beacons_heard.items():
                if hop := self.on_beacon((uav.id, port), mac):
                    readings[hop] = self._compare(hop, earlier.get(hop), count)
        self._readings[uav.id] = readings
        for hop in self._mesh.links_from(uav.id):
            is_silent = self._is_silent(hop, earlier.get(hop), readings.get(hop))
            if is_silent and not is_watched(self._mesh, hop):
                self._liveness.after_lost_beacons(hop)

    def _is_silent(self, hop: Hop, earlier: _Reading | None, latest: _Reading | None) -> bool:
        """Say whether a neighbour that sends beacons has not been heard for many of them."""
        if hop.to not in self._rates:
            return False
        if latest is None:
            return True
        if earlier is None or latest.heard.beacons != earlier.heard.beacons:
            return False
        silent_s = latest.heard.age_s - earlier.heard.age_s
        return silent_s * self._rates[hop.to] >= SILENT_BEACONS

    def _note_rate(self, name: str, count: BeaconCount) -> None:
        """Measure a sender's rate, for only its own settings say what that is."""
        first = self._sent.get(name)
        if first and count.age_s > first.age_s + 1:
            self._rates[name] = (count.beacons - first.beacons) / (count.age_s - first.age_s)
        elif count.age_s < SETTLING_S:
            self._sent.pop(name, None)
            self._rates.pop(name, None)
        elif first is None or count.age_s < first.age_s:
            self._sent[name] = count

    def _compare(self, hop: Hop, earlier: _Reading | None, count: BeaconCount) -> _Reading:
        rate = self._rates.get(hop.to)
        link = self._quality.of(hop)
        first_reading = _Reading(count, 0.0, link)
        if not rate or earlier is None:
            return first_reading
        has_begun_anew = earlier.link is not link or count.age_s <= earlier.heard.age_s
        # If the sender has left, moving its flows would send to a radio that may be off.
        if has_begun_anew or self._mesh.has_left(hop.to):
            return first_reading
        expected = rate * (count.age_s - earlier.heard.age_s)
        heard = count.beacons - earlier.heard.beacons
        missing = max(earlier.overdue + expected - heard, 0.0)
        may_yet_be_counted = rate * self._state.settings.counter_lag_s + 1
        overdue = min(missing, may_yet_be_counted)
        self._rate_link(hop, missing - overdue, expected)
        return _Reading(count, overdue, link)

    def _rate_link(self, hop: Hop, lost: float, expected: float) -> None:
        link = self._quality.of(hop)
        now = self._state.now
        link.probes.add(lost, expected, now)
        link.recent_beacons.add(lost, expected, now, RECENT_HALF_LIFE_S)
        if lost:
            self._quality.note_imperfect(hop)
        self._state.loop.spawn(self._judge(hop))

    async def _judge(self, hop: Hop) -> None:
        is_sound = self._mesh.health_of(hop).settled is Health.SOUND
        if is_sound and self._health.is_weak_by(*self._own_loss(hop)):
            await self._airtime.refresh_around(hop)  # a stream nearby may just have begun
        if self._mesh.has_hop(hop):
            self._health.rate_beacons(link_key(hop.uav, hop.to), *self._own_loss(hop))
