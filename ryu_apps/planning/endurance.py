"""A scenario's fleet as a problem, and the forecast of how long a battery will last."""

from collections import deque
from statistics import median

from scheduler.fleet.problem import FleetProblem
from topologies.scenario import Scenario

FRESH_BATTERY_POINTS = 10.0  # a rise by so much is another battery
TELLING_POINTS = 2.0  # a fall by so much counts as much as the stated endurance
MEMORY = 0.2  # the half-life of a reading, as a share of the endurance
MARGIN = 0.05  # of the time that a forecast looks ahead
UNTRIED_MARGIN = 0.1  # of the endurance, for an airframe that has sent no readings


def fleet_problem(scenario: Scenario) -> FleetProblem | None:
    """Return the problem of manning the scenario's posts, if it has a fleet."""
    if (fleet := scenario.fleet) is None:
        return None
    posts = (uav for uav in scenario.uavs if not uav.replaces)
    trips_s = {uav.id: fleet.trip_s(uav.position_m) for uav in posts if uav.position_m}
    return FleetProblem(trips_s, fleet.endurance_s, fleet.turnaround_s, fleet.overlap_s)


class Forecast:
    """A forecast fits a line to the recent readings. Until they fall, it uses the endurance."""

    def __init__(self, endurance_s: float, reserve_percent: float) -> None:
        self._endurance_s = endurance_s
        self._reserve = reserve_percent
        self._latest: deque[float] = deque(maxlen=3)
        self._highest = self._percent = self._at = 0.0
        self._sums = [0.0] * 5  # of the weights, and by them of t, p, t * t and t * p; t is 0 now

    def add(self, percent: float, now: float) -> None:
        """Add a reading. A rise means a fresh battery, with which the forecast begins again."""
        self._latest.append(percent)
        usual = median(self._latest) if len(self._latest) == 3 else percent
        percent = usual if abs(percent - usual) > FRESH_BATTERY_POINTS / 2 else percent  # a glitch
        # On the ground it hardly falls, and that says nothing of the flight.
        if (
            percent > self._percent + FRESH_BATTERY_POINTS
            or percent >= self._highest
            or not self._sums[0]
        ):
            self._sums = [0.0] * 5
            self._highest = percent
            self._at = now
        n, t, p, tt, tp = self._sums
        ago = now - self._at
        fading = 0.5 ** (ago / (MEMORY * self._endurance_s))
        shifted = n, t - n * ago, p, tt - 2 * ago * t + n * ago * ago, tp - ago * p
        self._sums = [
            one * fading + new for one, new in zip(shifted, (1, 0, percent, 0, 0), strict=True)
        ]
        self._percent = percent
        self._at = now

    def reserve_at(self) -> float:
        """Return the time at which the battery will reach its reserve."""
        n, t, p, tt, tp = self._sums
        stated = max(100 - self._reserve, 1.0) / self._endurance_s
        spread = n * tt - t * t
        measured = max((t * p - n * tp) / spread, stated / 4) if spread > 1e-12 else stated
        fall = self._highest - self._percent
        trust = fall**2 / (fall**2 + TELLING_POINTS**2)
        return self._at + (self._percent - self._reserve) / (stated + trust * (measured - stated))
