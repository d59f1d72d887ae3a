"""How much the controller may send, where its messages share the air with the users'."""

from ryu_apps.core.inband.control_flows import control_flows, is_in_band
from ryu_apps.core.links.airtime import Airtime
from ryu_apps.core.model import Hop, HostPair, State, Uav
from ryu_apps.core.model.topology.failover import hops_in_use, is_watched
from ryu_apps.core.switches.channels import RESPONSE_LIMIT_S, Channel, Channels
from ryu_apps.core.switches.control_plane import Limits, RadioProbes

OUT_OF_BAND = Limits(
    markers_at_once=None,
    marker_backoff=1,
    liveness_tests=200,
    arp_rule_changes=100,
    recovery_factor=1,
    answers_by_broadcast=True,
    standing_rules=256,
    notices_per_s=200,
    broadcast_octets=0,
)
IN_BAND = Limits(
    markers_at_once=10,
    marker_backoff=4,
    liveness_tests=8,
    arp_rule_changes=1,
    recovery_factor=3,
    answers_by_broadcast=False,  # every report of a broadcast would cross the mesh
    standing_rules=48,
    notices_per_s=10,
    broadcast_octets=200,
)
MOST_AWAITED = 12
MOST_LATE = 4
CUT_OFF_S = 4.0  # a channel that is later than this is no sign of congestion
TIMEOUT_FACTOR = 6
# A radio broadcasts in few keepalives, and probes its links in use in the others. Both become
# rarer with each so many links of the mesh.
BROADCAST_INTERVALS = 5
LINKS_AN_INTERVAL = 100
MOST_KEEPALIVES_A_SECOND = 5.0  # for all switches that send beacons together, as are the next
READINGS_A_SECOND = 2.0
FEWEST_READINGS_A_SECOND = 0.8  # while the users' data fills the air


class Pacing:
    """The implementation of `ControlPlane`, which explains each method."""

    def __init__(self, state: State, channels: Channels, airtime: Airtime) -> None:
        self._airtime = airtime
        self._state = state
        self._mesh = state.mesh
        self._channels = channels

    @property
    def limits(self) -> Limits:
        """Return the tighter limits as soon as any switch is in band."""
        return IN_BAND if self._mesh.onboarded else OUT_OF_BAND

    def _in_band_channels(self) -> list[Channel]:
        serving = (uav.id for uav in self._mesh.onboarded.values() if uav.state != "released")
        return [self._channels.by_uav[name] for name in serving if name in self._channels.by_uav]

    @property
    def awaits_too_much(self) -> bool:
        """Say whether the in-band switches that answer in time owe us too many answers."""
        now = self._state.now
        channels = self._in_band_channels()
        in_time = (one for one in channels if one.waiting_s(now) < one.response_limit_s)
        return sum(len(one.barriers) + len(one.queries) for one in in_time) > MOST_AWAITED

    @property
    def is_congested(self) -> bool:
        """Say whether more than a quarter of the in-band channels are late."""
        return self._are_many(self._late_channels())

    def is_congested_beside(self, hop: Hop) -> bool:
        """Leave out the channels that lead through the end of the hop which does not answer."""
        stalled = {uav for uav in (hop.uav, hop.to) if not self._channels.is_responsive(uav)}

        def is_explained(channel: Channel) -> bool:
            flows = control_flows(self._state, channel.uav)
            return any(stalled.intersection(flow.path) for flow in flows)

        return self._are_many([one for one in self._late_channels() if not is_explained(one)])

    def _late_channels(self) -> list[Channel]:
        now = self._state.now
        channels = self._in_band_channels()
        return [one for one in channels if RESPONSE_LIMIT_S / 2 < one.waiting_s(now) < CUT_OFF_S]

    def _are_many(self, late: list[Channel]) -> bool:
        return len(late) > max(MOST_LATE, len(self._in_band_channels()) // 4)

    @property
    def is_resuming(self) -> bool:
        """Say whether the controller is recovering a mesh that has in-band switches."""
        return bool(self._mesh.onboarded) and self._state.recovery.is_on

    def is_in_band(self, uav: Uav) -> bool:
        """Say whether a UAV was onboarded, and is not the ground station."""
        return is_in_band(self._mesh, uav)

    def runs_controller(self, uav: Uav) -> bool:
        """Say whether a UAV is the ground station."""
        return uav is self._mesh.ground

    def is_switch_address(self, ip: str) -> bool:
        """Say whether an in-band switch has this address."""
        return ip in self._mesh.onboarded

    def may_declare(self, pair: HostPair, has_traffic: bool) -> bool:
        """Allow an onboarded computer only once it has traffic, and never a control flow."""
        ground = self._mesh.ground
        has_controller = bool(ground and ground.onboarding and ground.onboarding.address in pair)
        is_onboarded = has_controller or any(map(self.is_switch_address, pair))
        return not self._mesh.is_control(pair) and (has_traffic or not is_onboarded)

    def timeout_s(self, channel: Channel) -> float:
        """Give an in-band channel longer while its switch has links, for a full link stalls it."""
        mesh = self._mesh
        uav = channel.uav
        least_s = 2 * channel.response_limit_s
        usual_s = max(self._state.settings.barrier_timeout_s, least_s)
        if not self.is_in_band(uav):
            return usual_s
        if mesh.has_left(uav.id):
            return channel.response_limit_s
        if mesh.neighbours[uav.id]:
            return TIMEOUT_FACTOR * usual_s
        had_links = any(name == uav.id for name, _ in mesh.trunks)
        return least_s if had_links else usual_s

    def least_keepalive_s(self, uav: Uav) -> float:
        """Leave an in-band switch alone for longer if it would report the loss of a link in use."""
        mesh = self._mesh
        if not (uav.beacon_ports and self.is_in_band(uav)) or uav.state == "released":
            return 0.0
        if all(is_watched(mesh, hop) for hop in hops_in_use(mesh, self._state.flows, uav.id)):
            return self.least_reading_s(uav)
        return len(mesh.onboarded) / MOST_KEEPALIVES_A_SECOND

    def least_reading_s(self, uav: Uav) -> float:
        """Let the in-band switches that send beacons share a few readings a second."""
        if not (uav.beacon_ports and self.is_in_band(uav)):
            return 0.0
        readings = FEWEST_READINGS_A_SECOND if self._airtime.is_full else READINGS_A_SECOND
        return len(self._mesh.onboarded) / readings

    def is_resting(self, uav: Uav) -> bool:
        """Go by beacons. A frame for a radio that is switched off would take seven tries."""
        return self._mesh.has_left(uav.id) and bool(uav.beacon_ports) and self.is_in_band(uav)

    def is_left_alone(self, hop: Hop) -> bool:
        """Say whether either end is resting."""
        return any(self.is_resting(self._mesh.uavs[name]) for name in (hop.uav, hop.to))

    def skips_keepalives(self, uav: Uav) -> bool:
        """Spare a radio its probes while the air is full, or a handover or a restart needs it."""
        has_radio = any(self._mesh.is_shared((uav.id, port)) for port in uav.sharing)
        return has_radio and (self.is_congested or self.awaits_too_much or self.is_resuming)

    def radio_probes(self, uav: Uav, interval: int) -> RadioProbes:
        """Broadcast seldom, except on a new switch and on a spare that is being waited for."""
        if not self._mesh.onboarded:
            return "broadcast"
        stretch = 1 + len(self._mesh.peers) // 2 // LINKS_AN_INTERVAL
        number = interval + uav.node.dpid  # so that neighbours do not all broadcast together
        retirements = self._state.retirements.naming(uav.replaces or "")
        is_awaited = any(one.state == "waiting" for one in retirements)
        if interval == 1 or is_awaited:
            return "broadcast"
        has_beacons_instead = bool(uav.beacon_ports) and self._airtime.is_crowded
        if number % (BROADCAST_INTERVALS * stretch) == 0 and not has_beacons_instead:
            return "broadcast"
        return "links_in_use" if uav.beacon_ports or number % stretch == 0 else "none"
