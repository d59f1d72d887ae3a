"""Whether a link that lost a probe is dead, or only lossy, slow or full."""

from collections.abc import Callable
from functools import partial

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.procedure import Procedure, Script
from ryu_apps.core.state.switch_messages import PortCount
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.audit import Audit, Table
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.ports import read_ports

TRIAL_S = 1.7
QUICK_TRIAL_S = 0.35  # where a switch has lost its channel too
COUNTERS_LAG_S = (
    0.6  # before the first count, which must not miss packets that came before the trial
)
MOST_TRIALS, MOST_TRIALS_IN_BAND = 200, 8
SIGN_OF_LIFE = 10  # packets received in a trial: more than a radio's own chatter


class LinkTrials:
    def __init__(
        self,
        world: World,
        channels: Channels,
        audit: Audit,
        markers: Markers,
        drop: Callable[[Leg], None],
    ) -> None:
        self._world, self._mesh, self._channels = world, world.mesh, channels
        self._audit, self._markers, self._drop = audit, markers, drop
        self._running: set[tuple[Leg, float]] = set()

    def begin_if_room(self, leg: Leg) -> None:
        """Markers must not swamp the controller. The next lost probe asks again."""
        if len(self._running) < (MOST_TRIALS_IN_BAND if self._mesh.in_band else MOST_TRIALS):
            self.begin(leg, TRIAL_S)

    def begin(self, leg: Leg, limit_s: float, both_ways: bool = True) -> None:
        for direction in (leg, self._mesh.reverse(leg))[: 1 + both_ways]:
            if (direction, limit_s) not in self._running:
                self._running.add((direction, limit_s))
                Procedure(self._try(direction, limit_s))

    def _try(self, leg: Leg, limit_s: float) -> Script[None]:
        """A direction lives if one of many markers crosses it, or its far end receives traffic."""
        began_at, far, is_prompt = (
            self._world.now,
            self._mesh.reverse(leg),
            self._channels.is_prompt,
        )
        self._mesh.set_on_trial(leg, True)
        counts: list[int | None] = []

        def count_if_still_silent() -> None:
            if self._markers.heard_at(leg) <= began_at and (leg, limit_s) in self._running:
                self._count_received(far, counts.append)

        self._world.clock.after(COUNTERS_LAG_S, count_if_still_silent)
        since = self._world.clock.moment()
        silent = yield partial(self._markers.cross, [leg], since, limit_s=limit_s)
        if silent and is_prompt(far.uav):
            counts.append((yield partial(self._count_received, far)))
        self._running.remove((leg, limit_s))
        self._mesh.set_on_trial(leg, False)
        received = [count for count in counts if count is not None]
        is_full = len(received) == 2 and received[1] - received[0] >= SIGN_OF_LIFE
        was_tried = (is_prompt(leg.uav) or is_prompt(far.uav)) and not self._channels.is_congested
        is_dead = silent and was_tried and not is_full and self._markers.heard_at(leg) <= began_at
        if is_dead and self._mesh.has_leg(leg):
            self._drop(leg)

    def _count_received(self, back: Leg, then: Callable[[int | None], None]) -> None:
        """A radio's port counts all its neighbours together, so there the flows' rules tell."""

        def on_ports(counts: dict[int, PortCount] | None) -> None:
            then(counts[back.port].received if counts and back.port in counts else None)

        def on_table(table: Table | None) -> None:
            arriving = (
                flow.pair
                for flow in self._world.flows.with_rule_on[back.to]
                if (leg := self._mesh.leg_taken(back.to, flow.rules[back.to]))
                and leg.to == back.uav
            )
            then(None if table is None else sum(table.get(pair, 0) for pair in arriving if pair))

        if not self._mesh.is_shared(back.end):
            read_ports(self._channels, back.uav, on_ports)
        else:
            self._audit.read(self._mesh.uavs[back.uav], on_table)
