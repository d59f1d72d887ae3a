"""How long switches take for rule changes, against `rule_time_ms`, and we for a message."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable
from statistics import median

KEPT = 16  # samples of each figure
ENOUGH = 4
LEAST = 0.01


def _unhindered(ratios: Collection[float]) -> float:
    """The lower quartile, for a busy controller only ever adds to what it times."""
    return max(sorted(ratios)[len(ratios) // 4], LEAST)


class Speeds:
    def __init__(self) -> None:
        self._ratios: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=KEPT))
        self._messages_ms: deque[float] = deque(maxlen=KEPT)

    def add_message_ms(self, processor_ms: float) -> None:
        self._messages_ms.append(processor_ms)

    @property
    def message_ms(self) -> float:
        return median(self._messages_ms) if self._messages_ms else 0.0

    def add(self, uav: str, measured_ms: float, stated_ms: float) -> None:
        self._ratios[uav].append(measured_ms / stated_ms)

    def slowness(self, uavs: Iterable[str]) -> dict[str, float]:
        """A switch that has changed few rules yet, such as a spare, counts as a usual one."""
        every = [ratio for ratios in self._ratios.values() for ratio in ratios]
        usual = _unhindered(every) if every else 1.0
        known = {uav: _unhindered(own) for uav, own in self._ratios.items() if len(own) >= ENOUGH}
        return {uav: known.get(uav, usual) for uav in uavs}
