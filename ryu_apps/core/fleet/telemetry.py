"""The check of the UAVs' readings, and their way to the parts that use them."""

from ryu_apps.core.fleet.batteries import Batteries
from ryu_apps.core.fleet.forecasts import Forecasts
from ryu_apps.core.links.positions import Positions
from ryu_apps.core.model import Reading, Refusal, State
from ryu_apps.core.retirement.commands import Commands


class Telemetry:
    """The entrance for readings, whether they came by REST or by MAVLink."""

    def __init__(self, state: State, commands: Commands, positions: Positions) -> None:
        self._mesh = state.mesh
        self._commands = commands
        self.batteries = Batteries(state, commands)
        self.positions = positions
        self.forecasts = Forecasts(state, self.batteries)

    def report(self, readings: list[Reading]) -> None:
        """Take these readings, or raise `Refusal` and take none."""
        for number, reading in enumerate(readings):
            self._commands.uav(reading.uav, f"readings[{number}].uav")
            if (reading.latitude_deg is None) != (reading.longitude_deg is None):
                detail = f"readings[{number}]: give latitude_deg and longitude_deg together"
                raise Refusal(422, detail)
        for reading in readings:
            if reading.fault or "battery_percent" in reading.model_fields_set:
                self.batteries.on_reading(self._mesh.uavs[reading.uav], reading)
                self.forecasts.on_reading(reading.uav)
            if "leaving" in reading.model_fields_set:
                self.batteries.note_course(self._mesh.uavs[reading.uav], reading.leaving)
        self.positions.report(readings)
