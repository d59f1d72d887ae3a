"""A beacon is a heartbeat that a switch broadcasts by itself, and that its neighbours count.

A radio repeats unicast frames but not broadcasts, so beacons are lost long before data is. They
give a link's loss, show that it is fading or gone, and reveal new neighbours.
"""

from typing import NamedTuple

from ryu_apps.core.links.estimates import RECENT_HALF_LIFE_S
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Action, Hop, Interface, State, Uav
from ryu_apps.core.model.failover import is_watched
from ryu_apps.core.model.messages import BeaconCount, ReadBeacons, TableReply
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.routing import link_key

SETTLING_S = 3.0  # in which a new beacon is slower than it will be
FADING_LOSS, SOUND_LOSS = 0.3, 0.2
WORSE_BY = 0.05  # than its usual loss, from which a link may be about to fade


class _Reading(NamedTuple):
    heard: BeaconCount
    overdue: float  # beacons that were expected, and may yet be counted


class Beacons:
    """This reads the switches' counts of beacons, and compares them with what was sent."""

    def __init__(
        self,
        state: State,
        channels: Channels,
        probes: Probes,
        quality: Quality,
        liveness: LivenessTests,
    ) -> None:
        self._state, self._mesh, self._liveness = state, state.mesh, liveness
        self._channels, self._probes, self._quality = channels, probes, quality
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
        hops, flows = self._mesh.links_from(uav.id), self._state.flows
        links = (self._quality.of(hop) for hop in hops if flows.is_in_use(hop.uav, hop.to))
        return any(link.recent_beacons.value > link.probes.value + WORSE_BY for link in links)

    async def measure(self, uav: Uav) -> None:
        """Read what a switch has sent and heard. Rate its links, and test those that are silent."""
        replies: list[TableReply] | None = await self._channels.ask(uav.id, ReadBeacons)
        if replies is None:
            return
        earlier, readings = self._readings.get(uav.id, {}), dict[Hop, _Reading]()
        for part in (reply.failover for reply in replies):
            if part.beacons_sent:
                self._note_rate(uav.id, part.beacons_sent)
            for (port, mac), count in part.beacons_heard.items():
                if hop := self.on_beacon((uav.id, port), mac):
                    readings[hop] = self._compare(hop, earlier.get(hop), count)
        self._readings[uav.id] = readings
        for hop in self._mesh.links_from(uav.id):
            is_silent = hop.to in self._rates and hop not in readings
            if is_silent and not is_watched(self._mesh, hop):
                self._liveness.after_lost_probe(hop)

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
        if earlier is None or not rate or count.age_s <= earlier.heard.age_s:
            return _Reading(count, 0.0)
        expected = rate * (count.age_s - earlier.heard.age_s)
        missing = max(earlier.overdue + expected - (count.beacons - earlier.heard.beacons), 0.0)
        overdue = min(missing, rate * self._state.settings.counter_lag_s + 1)
        self._rate_link(hop, missing - overdue, expected)
        return _Reading(count, overdue)

    def _rate_link(self, hop: Hop, lost: float, expected: float) -> None:
        """A link is fading if it loses much, and surely more than it used to."""
        link, now, key = self._quality.of(hop), self._state.now, link_key(hop.uav, hop.to)
        link.probes.add(lost, expected, now)
        link.recent_beacons.add(lost, expected, now, RECENT_HALF_LIFE_S)
        if lost:
            self._quality.note_imperfect(hop)
        recent, usual = link.recent_beacons.as_share(), link.probes.value
        if recent.likely >= FADING_LOSS and recent.least > usual:
            self._mesh.set_fading(key, "beacons", True)
        elif recent.likely < max(SOUND_LOSS, usual):
            self._mesh.set_fading(key, "beacons", False)
