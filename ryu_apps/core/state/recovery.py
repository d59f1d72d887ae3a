"""The pause after a restart, in which nothing is decided until the switches have been read."""

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.mesh import Mesh

IN_BAND_FACTOR = 3  # all their tables must cross the mesh


class Recovery:
    def __init__(self, clock: Clock, mesh: Mesh) -> None:
        self._clock, self._mesh = clock, mesh
        self.is_on, self._ends_at = False, 0.0

    def begin(self, longest_s: float) -> None:
        longest_s *= IN_BAND_FACTOR if self._mesh.in_band else 1
        self.is_on, self._ends_at = bool(self._mesh.peers), self._clock.now + longest_s

    def missing(self) -> list[str]:
        expected = (uav for uav in self._mesh.uavs.values() if self._mesh.neighbours[uav.id])
        return [uav.id for uav in expected if not uav.seen and uav.state != "released"]

    def end_if_due(self) -> bool:
        """True once, when it ends."""
        if self.is_on and (not self.missing() or self._clock.now >= self._ends_at):
            self.is_on = False
            return True
        return False
