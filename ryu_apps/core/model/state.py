"""`State` bundles the parts of the model, for the folders above."""

from collections.abc import Mapping
from typing import Final

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.airframes import Airframes
from ryu_apps.core.model.flows import Flows
from ryu_apps.core.model.mesh import Mesh
from ryu_apps.core.model.outbox import Outbox, Unsaved
from ryu_apps.core.model.ownership import owned
from ryu_apps.core.model.retirements import Retirements
from ryu_apps.core.settings import Settings
from topologies.layout import Layout


@owned
class Recovery:
    """Recovery is the pause after a restart, in which the switches are read and nothing moves."""

    _loop: Loop
    _mesh: Mesh
    is_on: bool = False
    _ends_at: float = 0.0

    def begin(self, longest_s: float) -> None:
        """Begin the pause, if the store knew of any link."""
        self.is_on = bool(self._mesh.peers)
        self._ends_at = self._loop.now + longest_s

    def missing(self) -> list[str]:
        """Return the UAVs that had links before the restart, and have not been read since."""
        expected = (uav for uav in self._mesh.uavs.values() if self._mesh.neighbours[uav.id])
        return [uav.id for uav in expected if not uav.seen and uav.state != "released"]

    def end_if_due(self) -> bool:
        """End the pause if no UAV is missing or its time is up, and say whether it ended now."""
        if self.is_on and (not self.missing() or self._loop.now >= self._ends_at):
            self.is_on = False
            return True
        return False


class State:
    """The state is the settings, the event loop, and the owners of all that the core knows."""

    def __init__(self, settings: Settings, layout: Layout, loop: Loop) -> None:
        self.settings: Final = settings
        self.scenario: Final = layout.scenario
        self.rates_mbit_s: Final[Mapping[tuple[str, str], float]] = layout.rates_mbit_s
        self.loop: Final = loop
        self.outbox: Final = Outbox(loop)
        self.unsaved: Final = Unsaved()
        self.mesh: Final = Mesh(self.unsaved)
        self.flows: Final = Flows(loop, self.unsaved)
        self.retirements: Final = Retirements(loop, self.unsaved)
        self.airframes: Final = Airframes(self.unsaved)
        self.recovery: Final = Recovery(loop, self.mesh)

    @property
    def now(self) -> float:
        """Return the time in seconds."""
        return self.loop.now
