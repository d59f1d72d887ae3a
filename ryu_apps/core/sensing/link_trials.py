"""Whether a link that lost a probe is dead, or only lossy, slow or full."""

from collections.abc import Callable
from functools import partial

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.mesh import End, Leg
from ryu_apps.core.state.procedure import Procedure, Script
from ryu_apps.core.state.switch_messages import PortCount
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.ports import read_ports

TRIAL_S = 1.7
QUICK_TRIAL_S = 0.35  # where a switch has lost its channel too
MOST_TRIALS = 200
SIGN_OF_LIFE = 10  # packets received in a trial: more than a radio's own chatter


class LinkTrials:
    def __init__(
        self, world: World, channels: Channels, markers: Markers, drop: Callable[[End], None]
    ) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._markers, self._drop = markers, drop
        self._running: set[tuple[Leg, float]] = set()

    def begin_if_room(self, leg: Leg) -> None:
        """Markers must not swamp the controller. The next lost probe asks again."""
        if len(self._running) < MOST_TRIALS:
            self.begin(leg, TRIAL_S)

    def begin(self, leg: Leg, limit_s: float) -> None:
        for direction in (leg, self._mesh.reverse(leg)):
            if (direction, limit_s) not in self._running:
                self._running.add((direction, limit_s))
                Procedure(self._try(direction, limit_s))

    def _try(self, leg: Leg, limit_s: float) -> Script[None]:
        """A direction lives if one of many markers crosses it, or its far end receives traffic."""
        began_at, far = self._world.now, self._mesh.reverse(leg)
        self._mesh.set_on_trial(leg, True)
        counts: list[dict[int, PortCount] | None] = []
        read_ports(self._channels, far.uav, counts.append)
        since = self._world.clock.moment()
        silent = yield partial(self._markers.cross, [leg], since, limit_s=limit_s)
        if silent and self._channels.is_prompt(far.uav):
            counts.append((yield partial(read_ports, self._channels, far.uav)))
        self._running.remove((leg, limit_s))
        self._mesh.set_on_trial(leg, False)
        received = [one[far.port].received for one in counts if one and far.port in one]
        is_full = len(received) == 2 and received[1] - received[0] >= SIGN_OF_LIFE
        was_tried = self._channels.is_prompt(leg.uav) or self._channels.is_prompt(far.uav)
        is_dead = silent and was_tried and not is_full and self._markers.heard_at(leg) <= began_at
        if is_dead and self._mesh.has_leg(leg):
            self._drop((leg.uav, leg.port))
