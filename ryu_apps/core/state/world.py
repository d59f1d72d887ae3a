"""The owners of the state, bundled for the rooms above."""

from collections import Counter
from typing import Final

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.flows import FlowBook
from ryu_apps.core.state.ledger import Ledger
from ryu_apps.core.state.mesh import Mesh
from ryu_apps.core.state.outbox import Outbox
from ryu_apps.core.state.recovery import Recovery
from ryu_apps.core.state.roster import Roster
from ryu_apps.core.state.settings import Settings
from ryu_apps.core.state.unsaved import Unsaved
from topologies.layout import Layout


class World:
    def __init__(self, settings: Settings, layout: Layout, now: float) -> None:
        self.settings: Final = settings
        self.scenario: Final = layout.scenario
        self.rates_mbit_s: Final = layout.rates_mbit_s
        self.clock: Final = Clock(now)
        self.outbox: Final = Outbox(self.clock)
        self.unsaved: Final = Unsaved()
        self.mesh: Final = Mesh(self.unsaved)
        self.flows: Final = FlowBook(self.clock, self.unsaved)
        self.ledger: Final = Ledger(self.clock, self.unsaved)
        self.roster: Final = Roster(self.unsaved)
        self.recovery: Final = Recovery(self.clock, self.mesh)

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def counts(self) -> Counter[str]:
        return self.outbox.counts
