"""The probes that each switch sends every second. A lost one only starts a trial.

On a cable one end sends a probe that the other's datapath bounces, so the link stays known while a
switch has no control channel. A shared port sends one probe to all its neighbours, to save airtime.
"""

from collections import Counter
from functools import partial

from ryu_apps.core.sensing.link_trials import QUICK_TRIAL_S, TRIAL_S, LinkTrials
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.state.ledger import HURRY_S
from ryu_apps.core.state.members import End, Leg, Uav
from ryu_apps.core.state.switch_messages import LOCAL
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels

PERIOD_S = 1.0
PROBES_A_SECOND = 500  # a larger mesh is probed less often
HOST_PORT_ROUNDS = 5  # a port that has only hosts is probed once in so many rounds
# In band, each report of a probe crosses the mesh too. So a radio broadcasts in few rounds, and
# probes its links in use in between: in every round, or less often for each so many links.
BROADCAST_ROUNDS, LINKS_A_ROUND = 5, 100
IDLE_MISSES = 4  # broadcasts are often lost, so a radio link without flows gets more chances


def _phase(channel: Channel) -> float:
    """Spreads the switches over a period, by the golden ratio."""
    return channel.uav.node.dpid * 0.618 % 1


class Rounds:
    def __init__(
        self,
        world: World,
        channels: Channels,
        markers: Markers,
        quality: Quality,
        trials: LinkTrials,
    ) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._markers, self._quality, self._trials = markers, quality, trials
        self._probed: dict[str, dict[Leg, float]] = {}  # by the UAV that probed: what, and when
        self._misses: Counter[Leg] = Counter()

    def start(self, channel: Channel) -> None:
        self._probed.pop(channel.uav.id, None)
        # After a restart, all in-band switches come at once, and their links are known.
        is_known = bool(self._mesh.in_band) and self._world.recovery.is_on
        for port in () if is_known else sorted(channel.uav.ports):
            self.on_port_up((channel.uav.id, port))
        self._world.clock.after(
            PERIOD_S * (0.5 + _phase(channel)), partial(self._keep_probing, channel, 2 * is_known)
        )

    def on_port_up(self, end: End) -> None:
        if end[1] != LOCAL and (self._mesh.is_shared(end) or not self._mesh.legs_at(end)):
            self._markers.hello(end)

    def try_around(self, uav: str) -> None:
        """An in-band switch may have died. Unlike a closed channel, that is only a suspicion."""
        for leg in self._mesh.links_from(uav):
            if self._channels.is_prompt(leg.to):
                self._trials.begin(self._mesh.reverse(leg), TRIAL_S, both_ways=False)

    def check_around(self, uav: str) -> None:
        """A switch has gone quiet. See soon whether its links went with it."""
        for leg in self._mesh.links_from(uav):
            trip_s = 2 * self._quality.of(leg).latest_delay_s
            self._trials.begin(self._mesh.reverse(leg), QUICK_TRIAL_S + trip_s)

    def _keep_probing(self, channel: Channel, number: int, may_wait: bool = True) -> None:
        clock = self._world.clock
        if may_wait and (hurry_s := self._world.ledger.hurry_until - clock.now) > 0:
            clock.after(
                max(hurry_s, HURRY_S) + _phase(channel) * (hurry_s > HURRY_S),
                partial(self._keep_probing, channel, number, False),
            )
        elif channel.conn in self._channels.by_conn:
            # The barrier is a heartbeat, and shows that a lost probe is the link's fault.
            self._channels.fence(channel.uav.id, partial(self._round, channel, number))

    def _round(self, channel: Channel, number: int, alive: bool) -> None:
        uav, mesh = channel.uav, self._mesh
        if not alive:
            return
        # Only now, for if rounds overlapped, a busy controller would take its links for lossy.
        period = max(PERIOD_S, len(mesh.peers) / 2 / PROBES_A_SECOND)
        self._world.clock.after(period, partial(self._keep_probing, channel, number + 1))
        if mesh.in_band and self._is_spared(uav):
            self._probed.pop(uav.id, None)
            return
        self._look_for_losses(self._probed.get(uav.id, {}))
        probed: list[Leg] = []
        rounds, turn = 1 + len(mesh.peers) // 2 // LINKS_A_ROUND, number + uav.node.dpid
        is_broadcast_due = number == 1 or not turn % (BROADCAST_ROUNDS * rounds)
        is_broadcast_due |= self._is_awaited(uav.replaces)
        for port in sorted(uav.ports - {LOCAL}):
            end, legs = (uav.id, port), mesh.legs_at((uav.id, port))
            if mesh.is_shared(end) and mesh.in_band and not is_broadcast_due:
                probed += [] if turn % rounds else self._probe_links_in_use(end)
            elif mesh.is_shared(end):
                probed += self._probe_radio(end)
            elif legs:
                probed += self._probe_cable(legs[0])
            elif mesh.is_open(end):
                self._markers.hello(end)
                self._markers.bounce_off_anything(end)  # a switch that has no channel returns it
            elif number % HOST_PORT_ROUNDS == 0:
                self._markers.hello(end)
        self._quality.time_expected(uav.id)
        self._probed[uav.id] = dict.fromkeys(probed, self._world.now)

    def _is_spared(self, uav: Uav) -> bool:
        """The air is full, or a handover needs it."""
        has_radio = any(self._mesh.is_shared((uav.id, port)) for port in uav.ports)
        is_busy = self._channels.is_congested or self._channels.is_crowded
        return has_radio and (is_busy or self._world.recovery.is_on)

    def _is_awaited(self, replaced: str | None) -> bool:
        return any(one.state == "waiting" for one in self._world.ledger.naming(replaced or ""))

    def _look_for_losses(self, probed: dict[Leg, float]) -> None:
        for leg, sent_at in probed.items():
            misses = self._misses.pop(leg, 0) + 1
            if self._markers.heard_at(leg) < sent_at and self._mesh.has_leg(leg):
                may_wait = self._mesh.is_shared(leg.end) and misses < IDLE_MISSES
                if may_wait and self._channels.is_prompt(leg.to) and not self._carries(leg):
                    self._misses[leg] = misses
                elif not self._has_left(leg):
                    self._trials.begin_if_room(leg)

    def _has_left(self, leg: Leg) -> bool:
        """A released in-band switch has fallen silent. Its links will go with its channel."""
        return any(
            uav.state == "released"
            and self._mesh.is_in_band(uav)
            and not self._channels.is_prompt(uav.id)
            for uav in map(self._mesh.uavs.__getitem__, (leg.uav, leg.to))
        )

    def _probe_radio(self, end: End) -> list[Leg]:
        moment, probed = self._markers.hello(end), list(self._mesh.legs_at(end))
        for leg in self._mesh.legs_at(end):
            if self._channels.is_prompt(leg.to):
                self._quality.expect(leg, moment, bounce=False)
            else:
                self._markers.probe(leg, bounce=True)
        return probed

    def _probe_links_in_use(self, end: End) -> list[Leg]:
        probed = []
        for leg in self._mesh.legs_at(end):
            is_wanted = self._carries(leg) or not self._mesh.uavs[leg.to].connected
            if is_wanted and (bounce := self._bounces(leg)) is not None:
                self._markers.probe(leg, bounce)
                probed += [leg, self._mesh.reverse(leg)] if bounce else [leg]
        return probed

    def _carries(self, leg: Leg) -> bool:
        return self._world.flows.is_in_use(leg.uav, leg.to)

    def _bounces(self, leg: Leg) -> bool | None:
        """Whether this end's probe is a bounce. None where it is for the other end to send one."""
        near, far = self._mesh.uavs[leg.uav], self._mesh.uavs[leg.to]
        far_reports = self._channels.is_prompt(far.id)
        # A bounce would count as traffic through a draining UAV, so there each end probes.
        bounce = not far_reports or "draining" not in (near.state, far.state)
        return None if bounce and far_reports and near.node.dpid > far.node.dpid else bounce

    def _probe_cable(self, leg: Leg) -> list[Leg]:
        if (bounce := self._bounces(leg)) is None:
            return []
        self._quality.expect(leg, self._markers.probe(leg, bounce), bounce)
        return [leg, self._mesh.reverse(leg)] if bounce else [leg]
