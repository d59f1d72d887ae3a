"""The parts of the model in one `State`, for the folders above."""

import math
from collections.abc import Container, Mapping
from dataclasses import field
from typing import Final, NamedTuple

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.airframes import Airframes
from ryu_apps.core.model.flows.owner import Flows
from ryu_apps.core.model.outbox import Outbox, Unsaved
from ryu_apps.core.model.retirements import Retirements
from ryu_apps.core.model.standing.tables import Standing
from ryu_apps.core.model.topology.failover import Failover
from ryu_apps.core.model.topology.mesh import Mesh
from ryu_apps.core.ownership import OwnedDict, owned
from ryu_apps.core.settings import Settings
from topologies.layout import Layout

FLAPS = 3  # losses within a short time, from which on a channel is flapping
STRAGGLER_S = 5.0  # after one switch is back; switches of an old script try to connect every 5 s


@owned
class Recovery:
    """The pause after a restart, in which the switches are read and nothing moves."""

    _loop: Loop
    _mesh: Mesh
    is_on: bool = False
    _ends_at: float = 0.0
    _back: int = 0
    _last_back_at: float = math.inf

    def begin(self, longest_s: float) -> None:
        """Begin the pause, if the store knew of any link."""
        self.is_on = bool(self._mesh.peers)
        self._ends_at = self._loop.now + longest_s

    def missing(self) -> list[str]:
        """Return the UAVs that had links before the restart, and have not been read since."""
        expected = (uav for uav in self._mesh.uavs.values() if self._mesh.neighbours[uav.id])
        return [uav.id for uav in expected if not uav.seen and uav.state != "released"]

    def awaits(self, names: Container[str]) -> bool:
        """Say whether work that needs these UAVs must wait, for one of them may yet come back."""
        has_time = self._loop.now < self._ends_at
        return self.is_on or (has_time and any(name in names for name in self.missing()))

    def end_if_due(self) -> bool:
        """End the pause once no UAV is missing or no more come, and say whether it ended now."""
        if not self.is_on:
            return False
        now = self._loop.now
        back = sum(uav.seen for uav in self._mesh.uavs.values())
        if back > self._back:
            self._back = back
            self._last_back_at = now
        is_late = now >= min(self._ends_at, self._last_back_at + STRAGGLER_S)
        self.is_on = bool(self.missing()) and not is_late
        return not self.is_on


class Loss(NamedTuple):
    """The latest loss of a link or a channel, with the times of the last few."""

    cause: str
    times: tuple[float, ...]


@owned
class Losses:
    """The links and control channels that were lost, to explain what is wrong."""

    _loop: Loop
    links: OwnedDict[tuple[str, str], Loss] = field(default_factory=dict)
    channels: OwnedDict[str, Loss] = field(default_factory=dict)

    def _after(self, earlier: Loss | None, cause: str) -> Loss:
        return Loss(cause, (*(earlier.times if earlier else ()), self._loop.now)[-FLAPS:])

    def note_link(self, link: tuple[str, str], cause: str) -> None:
        """Note that a link has gone down."""
        self.links[link] = self._after(self.links.get(link), cause)

    def note_channel(self, uav: str, cause: str) -> None:
        """Note that a control channel has closed."""
        self.channels[uav] = self._after(self.channels.get(uav), cause)

    def forget(self, uav: str) -> None:
        """Forget what a UAV has lost, for it has left."""
        self.channels.pop(uav, None)
        self.links = {link: loss for link, loss in self.links.items() if uav not in link}


class State:
    """The settings, the event loop, and the owners of all that the core knows."""

    def __init__(self, settings: Settings, layout: Layout, loop: Loop) -> None:
        self.settings: Final = settings
        self.scenario: Final = layout.scenario
        self.rates_mbit_s: Final[Mapping[tuple[str, str], float]] = layout.rates_mbit_s
        self.loop: Final = loop
        self.outbox: Final = Outbox(loop)
        self.unsaved: Final = Unsaved()
        self.mesh: Final = Mesh(self.unsaved)
        self.flows: Final = Flows(loop, self.unsaved)
        self.failover: Final = Failover(loop)
        self.standing: Final = Standing(loop)
        self.retirements: Final = Retirements(loop, self.unsaved)
        self.airframes: Final = Airframes(self.unsaved)
        self.losses: Final = Losses(loop)
        self.recovery: Final = Recovery(loop, self.mesh)

    @property
    def now(self) -> float:
        """Return the time in seconds."""
        return self.loop.now

    def unix(self, time: float) -> float:
        """Return a time of the core as Unix time, which is what people and programs are told."""
        return time + self.loop.unix_offset_s
