"""How far the switches are from the rules that they should have."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Progress:
    """Whether changes remain, and the UAVs that those lead traffic off or onto."""

    is_done: bool = True
    awaiting: set[str] = field(default_factory=set)

    def wait(self, uavs: Iterable[str | None] = (), but_for: str | None = None) -> None:
        """Note a change that remains, for which the release of these UAVs must wait."""
        self.is_done = False
        self.awaiting.update(uav for uav in uavs if uav and uav != but_for)
