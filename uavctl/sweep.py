"""Sweeps: every combination of the options that were given several times."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

# What a figure's axis calls each column.
LABELS = {
    "m": "Leaving UAVs, m",
    "flows": "Flows",
    "uavs": "UAVs",
    "range_m": "Radio range, m",
    "mass_kg": "Masses, kg",
    "switch_delay_ms": "Insert, modify and delete, ms",
    "control_latency_ms": "Control latency, ms",
    "medium": "Medium",
}
Point = Mapping[str, Any]  # one value for each option, by the name of its column


class Sweep:
    """Each option's values, by the name of its column. One with none is left out."""

    def __init__(self, **given: Sequence[Any]) -> None:
        self.values = {name: list(dict.fromkeys(given[name])) for name in LABELS if given.get(name)}
        self.columns = [name for name, values in self.values.items() if len(values) > 1]

    def points(self) -> Iterator[Point]:
        """Yield each combination of values."""
        for values in product(*self.values.values()):
            yield dict(zip(self.values, values, strict=True))

    def cells(self, point: Point) -> dict[str, str]:
        """Return what a row of CSV says of the swept options at this point."""
        return {name: _as_text(name, point[name]) for name in self.columns}


def _as_text(column: str, value: Any) -> str:
    if column == "mass_kg":
        return " to ".join(f"{mass:.12g}" for mass in dict.fromkeys(value))
    if column == "switch_delay_ms":
        return ",".join(f"{delay:.12g}" for delay in value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
