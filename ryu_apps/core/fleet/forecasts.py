"""When each airframe will reach its reserve, where the scenario has a fleet."""

from ryu_apps.core.fleet.batteries import Batteries
from ryu_apps.core.model import State
from ryu_apps.planning.endurance import Forecast


class Forecasts:
    """One forecast for each airframe that has sent a battery reading."""

    def __init__(self, state: State, batteries: Batteries) -> None:
        self._state = state
        self._batteries = batteries
        self._forecasts: dict[str, Forecast] = {}
        self._read_at: dict[str, float] = {}

    def percent(self, uav: str, read_after: float = 0.0) -> float | None:
        """Return a UAV's charge, unless the reading is stale or from before that time."""
        percent, status = self._batteries.battery(uav)
        return None if status == "stale" or self._read_at.get(uav, 0.0) < read_after else percent

    def on_reading(self, uav: str) -> None:
        """Add a UAV's latest reading to its forecast."""
        self._read_at[uav] = self._state.now
        fleet = self._state.scenario.fleet
        percent = self.percent(uav)
        if fleet and percent is not None:
            fresh = Forecast(fleet.endurance_s, self._batteries.reserve_percent)
            self._forecasts.setdefault(uav, fresh).add(percent, self._state.now)

    def forget(self, uav: str) -> None:
        """Forget a UAV's forecast and its readings, for it has a fresh battery."""
        self._forecasts.pop(uav, None)
        self._batteries.forget(uav)

    def reserve_at(self, uav: str) -> float | None:
        """Return the time at which a UAV will reach its reserve, if its readings tell."""
        return self._forecasts[uav].reserve_at() if uav in self._forecasts else None
