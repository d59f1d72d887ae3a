"""Emptying the way that a flow has left: markers follow its last packet, one leg after another."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ryu_apps.core.moving.volleys import Volley
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.flows import Move
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.procedure import Procedure, Script
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels

GATHER_S = 0.5


@dataclass(eq=False, slots=True)
class Sweep:
    move: Move
    rounds: list[list[Leg]]
    shared_at: Sequence[str]  # draining UAVs, whose other flows it may wait for
    then: Callable[[Leg | None], None]  # with a leg that no marker crossed
    has_begun: bool = False


class Sweeps:
    """A UAV goes only after its last flow, so its flows wait for that one and share its markers."""

    def __init__(self, world: World, channels: Channels, markers: Markers) -> None:
        self._world, self._channels, self._markers = world, channels, markers
        self._draining: Counter[str] = Counter()
        self._gathered: defaultdict[str, list[Sweep]] = defaultdict(list)

    def expect(self, sweep: Sweep) -> None:
        self._draining.update(sweep.shared_at)

    def begin(self, sweep: Sweep) -> None:
        """Once the drain is over."""
        self._draining.subtract(sweep.shared_at)
        for uav in sweep.shared_at:
            self._gathered[uav].append(sweep)
            if len(self._gathered[uav]) == 1:
                self._wait_for_more(uav, self._gathered[uav])
        if sweep.shared_at:
            has_all = self._world.flows.all_have_turned
            self._sweep_around([u for u in sweep.shared_at if has_all(u) and not self._draining[u]])
        else:
            Procedure(self._sweep([sweep]))

    def _wait_for_more(self, uav: str, gathered: list[Sweep]) -> None:
        """For as long as more keep coming."""

        def look(number: int) -> None:
            if self._gathered.get(uav) is gathered and len(gathered) > number:
                self._wait_for_more(uav, gathered)
            elif self._gathered.get(uav) is gathered:
                self._sweep_around([uav])

        self._world.clock.after(GATHER_S, partial(look, len(gathered)))

    def _sweep_around(self, uavs: list[str]) -> None:
        gathered = {sweep: None for uav in uavs for sweep in self._gathered.pop(uav, ())}
        if sweeps := [sweep for sweep in gathered if not sweep.has_begun]:
            Procedure(self._sweep(sweeps))

    def _try_volleys(self, sweeps: list[Sweep]) -> Script[int]:
        """For as long as they get further. Returns the number of rounds that they have done."""
        are_paths = all(len(legs) == 1 for sweep in sweeps for legs in sweep.rounds)
        done, longest = 0, max(len(sweep.rounds) for sweep in sweeps)
        while self._channels.slow_trip_s and are_paths and longest - done > 1:
            ways = [[legs[0] for legs in sweep.rounds[done:]] for sweep in sweeps]
            proved = yield partial(Volley, self._world.clock, self._channels, self._markers, ways)
            if not proved:
                break
            done += proved
        return done

    def _sweep(self, sweeps: list[Sweep]) -> Script[None]:
        for sweep in sweeps:
            sweep.has_begun = True
        done, limit_s = (yield from self._try_volleys(sweeps)), self._world.settings.patience_s
        while sweeps := [sweep for sweep in sweeps if not sweep.move.aborted]:
            finished = [sweep for sweep in sweeps if len(sweep.rounds) <= done]
            sweeps = [sweep for sweep in sweeps if len(sweep.rounds) > done]
            for sweep in finished:
                sweep.then(None)
            legs = {leg: None for sweep in sweeps for leg in sweep.rounds[done]}
            since = self._world.clock.moment()
            silent = yield partial(self._markers.cross, legs, since, limit_s=limit_s)
            if silent:  # the others take this round again
                for sweep in sweeps:
                    if silent in sweep.rounds[done] and not sweep.move.aborted:
                        sweep.then(silent)
            else:
                done += 1
