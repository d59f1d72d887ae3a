"""Each airframe's forecast of its battery, where the scenario has a fleet."""

from ryu_apps.core.retiring.batteries import Batteries
from ryu_apps.core.state.world import World
from ryu_apps.planning.endurance import Forecast


class Charges:
    def __init__(self, world: World, batteries: Batteries) -> None:
        self._world, self._batteries = world, batteries
        settings, self._forecasts = world.settings, dict[str, Forecast]()
        self._read_at: dict[str, float] = {}
        is_set = settings.reserve_percent is not None
        self.reserve_percent = (
            settings.reserve_percent if is_set else settings.critical_percent
        ) or 0.0

    def percent(self, uav: str, read_after: float = 0.0) -> float | None:
        percent, status = self._batteries.battery(uav)
        return None if status == "stale" or self._read_at.get(uav, 0.0) < read_after else percent

    def note(self, uav: str) -> None:
        self._read_at[uav] = self._world.now
        fleet, percent = self._world.scenario.fleet, self.percent(uav)
        if fleet and percent is not None:
            forecast = self._forecasts.setdefault(
                uav, Forecast(fleet.endurance_s, self.reserve_percent)
            )
            forecast.add(percent, self._world.now)

    def forget(self, uav: str) -> None:
        self._forecasts.pop(uav, None)

    def reserve_at(self, uav: str) -> float | None:
        return self._forecasts[uav].reserve_at() if uav in self._forecasts else None
