"""A sweep in little more than one round trip, for control channels that are slow.

The markers for all legs of a way go out in quick succession, none waiting for the one before. That
proves as much as waiting does, if each was in time: if it had reached its switch before that switch
sent the next. The switch itself tells. It gets a fence ahead of its marker, and the report of the
earlier marker must come in before the answer to that fence.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.members import Leg
from ryu_apps.core.switches.channels import Channels
from ryu_apps.planning.prediction import VOLLEY_GAP_TRIPS

Way = Sequence[Leg]
WAIT_TRIPS = 2  # for the last markers


def _reporter(leg: Leg) -> str:
    return leg.uav if leg.is_host else leg.to


class Volley:
    """Calls back with the number of legs, from the start of every way, that are proved empty."""

    def __init__(
        self,
        clock: Clock,
        channels: Channels,
        markers: Markers,
        ways: Sequence[Way],
        then: Callable[[int], None],
    ) -> None:
        self._clock, self._channels, self._markers = clock, channels, markers
        self._ways, self._then, self._trip_s = ways, then, channels.slow_trip_s
        self._length, self._is_over = max(map(len, ways)), False
        self._awaited = self._length  # places yet to be fired at, and answers yet to come
        # Moments, by the place in a way:
        self._reported: dict[tuple[int, Leg], int] = {}
        self._fenced: dict[tuple[int, str], int] = {}
        self._fire(0)

    def _fire(self, place: int) -> None:
        legs = dict.fromkeys(way[place] for way in self._ways if place < len(way))
        fenced = dict.fromkeys(leg.uav for leg in legs if place)
        self._awaited += len(legs) + len(fenced)
        for uav in fenced:
            self._channels.fence(uav, partial(self._on_fenced, place, uav))
            # OpenFlow promises that answer ahead of the marker only with a barrier between them.
            self._channels.fence(uav, lambda _: None)
        for leg in legs:
            self._markers.send_once(leg, partial(self._on_reported, place, leg))
        if place + 1 < self._length:
            self._clock.after(VOLLEY_GAP_TRIPS * self._trip_s, partial(self._fire, place + 1))
        else:
            self._clock.after(WAIT_TRIPS * self._trip_s, self._end)
        self._count_off()

    def _on_fenced(self, place: int, uav: str, answered: bool) -> None:
        if answered:
            self._fenced[place, uav] = self._clock.moment()
        self._count_off()

    def _on_reported(self, place: int, leg: Leg) -> None:
        self._reported[place, leg] = self._clock.moment()
        self._count_off()

    def _count_off(self) -> None:
        self._awaited -= 1
        if not self._awaited:
            self._end()

    def _was_in_time(self, way: Way, place: int) -> bool:
        earlier, uav = way[place - 1], way[place].uav
        reported = self._reported.get((place - 1, earlier), math.inf)
        return _reporter(earlier) == uav and reported < self._fenced.get((place, uav), 0)

    def _is_proved(self, place: int) -> bool:
        return all(
            (place, way[place]) in self._reported and (not place or self._was_in_time(way, place))
            for way in self._ways
            if place < len(way)
        )

    def _end(self) -> None:
        if not self._is_over:
            self._is_over = True
            self._then(len(list(takewhile(self._is_proved, range(self._length)))))
