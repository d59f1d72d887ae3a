"""How long switches take for rule changes, against the scenario's `rule_time_ms`."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable

KEPT = 16  # samples of each figure
ENOUGH = 4
LEAST = 0.01


def _unhindered(ratios: Collection[float]) -> float:
    """Return the lower quartile, for a busy controller only ever adds to what it times."""
    return max(sorted(ratios)[len(ratios) // 4], LEAST)


class RuleLatency:
    """Each switch's latest ratios of the measured time to the stated time."""

    def __init__(self) -> None:
        self._ratios: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=KEPT))

    def add(self, uav: str, measured_ms: float, stated_ms: float) -> None:
        """Add the time that one batch of rule changes took."""
        self._ratios[uav].append(measured_ms / stated_ms)

    def slowness(self, uavs: Iterable[str]) -> dict[str, float]:
        """Return each switch's ratio. One with few samples, such as a spare, gets the usual one."""
        every = [ratio for ratios in self._ratios.values() for ratio in ratios]
        usual = _unhindered(every) if every else 1.0
        known = {uav: _unhindered(own) for uav, own in self._ratios.items() if len(own) >= ENOUGH}
        return {uav: known.get(uav, usual) for uav in uavs}
