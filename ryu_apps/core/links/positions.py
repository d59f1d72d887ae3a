"""The UAVs' positions, and the fading of links that follows from them."""

import math

from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.model import Reading, State, Uav
from ryu_apps.planning.routing import link_key
from topologies.physics import Origin

ALOFT_M = 2.0


class Positions:
    """The UAVs' places, in the scenario's metres."""

    def __init__(self, state: State, health: LinkHealth) -> None:
        self._state = state
        self._mesh = state.mesh
        self._health = health
        self._origin = state.scenario.origin
        self._zero_m: float | None = None  # above the sea
        self.placed_at: dict[str, float] = {}

    def snr_db(self, a: str, b: str) -> float | None:
        """Return the signal-to-noise ratio between two UAVs, if both have a position."""
        one = self._mesh.uavs[a]
        other = self._mesh.uavs[b]
        radio = self._state.scenario.radio
        if not (one.position_m and other.position_m):
            return None
        mean_db = radio.snr_db(math.dist(one.position_m, other.position_m))
        return mean_db + radio.shadow_db(one.node.post, other.node.post)

    def report(self, readings: list[Reading]) -> None:
        """Take the positions in these readings, and mark the links that fade or recover."""
        moved = [one.uav for one in readings if self._place(self._mesh.uavs[one.uav], one)]
        for name in moved:
            self.placed_at[name] = self._state.now
            for other in self._mesh.neighbours[name]:
                self._health.rate_snr(link_key(name, other), self.snr_db(name, other))

    def _place(self, uav: Uav, reading: Reading) -> bool:
        latitude = reading.latitude_deg
        longitude = reading.longitude_deg
        if reading.position_m:
            x, y, z = reading.position_m
            self._mesh.place(uav, (x, y, z))
        elif latitude and longitude is not None:  # latitude 0 is a receiver without a fix
            if self._origin is None:
                self._origin = Origin(latitude_deg=latitude, longitude_deg=longitude)
                for other in self._mesh.uavs.values():  # their metres are from some other point
                    self._mesh.place(other, None)
            altitude = self._height_m(uav, reading)
            self._mesh.place(uav, self._origin.project(latitude, longitude, altitude))
        else:
            return False
        return True

    def _height_m(self, uav: Uav, reading: Reading) -> float:
        """Return a height as the scenario counts it, which the first UAV aloft reveals."""
        sea_m = reading.above_sea_m
        home_m = reading.above_home_m
        if reading.altitude_m is not None or sea_m is None:
            last_m = uav.position_m[2] if uav.position_m else 0.0
            known_m = (reading.altitude_m, home_m, last_m)
            return next(height for height in known_m if height is not None)
        if self._zero_m is not None:
            return sea_m - self._zero_m
        planned_m = uav.node.position_m[2] if uav.node.position_m else home_m or 0.0
        # The scenario's heights are above the base or above the sea: take what fits its plan.
        base_m = sea_m - (planned_m if home_m is None else home_m)
        zero_m = min([base_m, 0.0], key=lambda zero_m: abs(sea_m - zero_m - planned_m))
        is_aloft = home_m is None or home_m > ALOFT_M
        if is_aloft:
            self._zero_m = zero_m
        return sea_m - zero_m
