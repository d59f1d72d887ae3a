"""How long each switch takes for its rule changes, against the scenario's `rule_time_ms`."""

from collections.abc import Iterable
from statistics import median

KEPT = 0.95  # of the sums, at each batch
LEAST = 0.01


class Speeds:
    def __init__(self) -> None:
        self._sums: dict[str, tuple[float, float]] = {}  # measured and stated

    def add(self, uav: str, measured_ms: float, stated_ms: float) -> None:
        earlier = self._sums.get(uav, (0.0, 0.0))
        if stated_ms:
            self._sums[uav] = KEPT * earlier[0] + measured_ms, KEPT * earlier[1] + stated_ms

    def slowness(self, uavs: Iterable[str]) -> dict[str, float]:
        """A switch that has changed no rule yet, such as a spare, counts as an average one."""
        known = {uav: max(took / stated, LEAST) for uav, (took, stated) in self._sums.items()}
        usual = median(known.values()) if known else 1.0
        return {uav: known.get(uav, usual) for uav in uavs}
