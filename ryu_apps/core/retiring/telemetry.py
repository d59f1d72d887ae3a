"""Readings from the UAVs, checked as a whole and passed to those who use them."""

from ryu_apps.core.retiring.batteries import Batteries
from ryu_apps.core.retiring.charges import Charges
from ryu_apps.core.retiring.operator_commands import Commands
from ryu_apps.core.sensing.positions import Positions
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import Reading
from ryu_apps.core.state.world import World


class Telemetry:
    def __init__(self, world: World, commands: Commands) -> None:
        self._mesh, self._commands = world.mesh, commands
        self._batteries, self._positions = Batteries(world, commands), Positions(world)
        self.battery, self.forget = self._batteries.battery, self._batteries.forget
        self.snr_db = self._positions.snr_db
        self.charges = Charges(world, self._batteries)
        self.placed_at = self._positions.placed_at

    def report(self, readings: list[Reading]) -> None:
        for number, reading in enumerate(readings):
            self._commands.uav(reading.uav, f"readings[{number}].uav")
            if (reading.latitude_deg is None) != (reading.longitude_deg is None):
                raise Refusal(
                    422, f"readings[{number}]: give latitude_deg and longitude_deg together"
                )
        for reading in readings:
            if reading.fault or "battery_percent" in reading.model_fields_set:
                self._batteries.charge(self._mesh.uavs[reading.uav], reading)
                self.charges.note(reading.uav)
            if "leaving" in reading.model_fields_set:
                self._batteries.note_course(self._mesh.uavs[reading.uav], reading.leaving)
        self._positions.report(readings)
