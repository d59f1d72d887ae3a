"""The probes that each switch sends every second. A lost one only starts a trial.

On a cable one end sends a probe that the other's datapath bounces, so the link stays known while a
switch has no control channel. A shared port sends one probe to all its neighbours, to save airtime.
"""

from collections import Counter
from functools import partial

from ryu_apps.core.sensing.link_trials import QUICK_TRIAL_S, LinkTrials
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.sensing.quality import Quality
from ryu_apps.core.state.ledger import HURRY_S
from ryu_apps.core.state.members import End, Leg
from ryu_apps.core.state.switch_messages import LOCAL
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channel, Channels

PERIOD_S = 1.0
PROBES_A_SECOND = 500  # a larger mesh is probed less often
HOST_PORT_ROUNDS = 5  # a port that has only hosts is probed once in so many rounds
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
        for port in sorted(channel.uav.ports):
            self.on_port_up((channel.uav.id, port))
        self._world.clock.after(
            PERIOD_S * (0.5 + _phase(channel)), partial(self._keep_probing, channel, 0)
        )

    def on_port_up(self, end: End) -> None:
        if end[1] != LOCAL and (self._mesh.is_shared(end) or not self._mesh.legs_at(end)):
            self._markers.hello(end)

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
        self._look_for_losses(self._probed.get(uav.id, {}))
        probed: list[Leg] = []
        for port in sorted(uav.ports - {LOCAL}):
            end, legs = (uav.id, port), mesh.legs_at((uav.id, port))
            if mesh.is_shared(end):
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

    def _look_for_losses(self, probed: dict[Leg, float]) -> None:
        for leg, sent_at in probed.items():
            misses = self._misses.pop(leg, 0) + 1
            if self._markers.heard_at(leg) < sent_at and self._mesh.has_leg(leg):
                may_wait = self._mesh.is_shared(leg.end) and misses < IDLE_MISSES
                if may_wait and not self._world.flows.is_in_use(leg.uav, leg.to):
                    self._misses[leg] = misses
                else:
                    self._trials.begin_if_room(leg)

    def _probe_radio(self, end: End) -> list[Leg]:
        moment, probed = self._markers.hello(end), list(self._mesh.legs_at(end))
        for leg in self._mesh.legs_at(end):
            if self._channels.is_prompt(leg.to):
                self._quality.expect(leg, moment, bounce=False)
            else:
                self._markers.probe(leg, bounce=True)
        return probed

    def _probe_cable(self, leg: Leg) -> list[Leg]:
        near, far = self._mesh.uavs[leg.uav], self._mesh.uavs[leg.to]
        far_reports = self._channels.is_prompt(far.id)
        # A bounce would count as traffic through a draining UAV, so there each end probes.
        bounce = not far_reports or "draining" not in (near.state, far.state)
        if bounce and far_reports and near.node.dpid > far.node.dpid:
            return []
        self._quality.expect(leg, self._markers.probe(leg, bounce), bounce)
        return [leg, self._mesh.reverse(leg)] if bounce else [leg]
