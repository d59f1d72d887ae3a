"""Rows or points that follow vehicles over time, as shows and flight logs do, are no fleet."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

from topologies.fields import InputError
from topologies.importers.attributes import Columns, is_missing, squeezed

_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "usec", "μs", "microsecond", "microseconds"), 1e-6),
}
_TIME = re.compile(
    "(?:t|(?:gps|utc|unix|flight|fly|osdfly|elapsed|date)?time(?:stamp|boot)?|elapsed|when|frame)"
    f"(?:utc|local|(?P<unit>{'|'.join(_SECONDS_IN)}))?"
)


def time_column(names: Iterable[str], columns: Columns) -> str | None:
    """Return the first of these columns that says when a row holds."""
    free = (name for name in names if not (columns.meaning(name) or columns.is_ignored(name)))
    return next((name for name in free if _TIME.fullmatch(squeezed(name))), None)


def rows_of_fleet(
    names: Sequence[str], rows: Sequence[Mapping[str, Any]], columns: Columns
) -> list[int]:
    """Return the numbers of the rows that are UAVs: all, or of each track that of `--time`.

    `names` has each row's own name, which may be empty.
    """
    column = time_column(rows[0], columns) if rows else None
    if column is None or len({str(row.get(column)) for row in rows}) < 2:
        return list(range(len(rows)))
    vehicles = [""] * len(rows) if _count_rows(names, [row.get(column) for row in rows]) else names
    count = len(set(vehicles))
    if count == len(rows):
        return list(range(len(rows)))
    if columns.time_s is None:
        what = "one drone" if count == 1 else f"{count} drones"
        raise InputError(
            f"this is {what} over time, by {column!r}, and not a fleet; choose a moment with "
            f"--time SECONDS, or if each row is a drone, use --ignore-column {column!r}"
        )
    times_s = [_seconds(row.get(column), column) for row in rows]
    return _latest(vehicles, times_s, columns.time_s)


def _count_rows(names: Sequence[str], times: Sequence[Any]) -> bool:
    """Say whether the names merely number the rows of one track."""
    if len(names) < 3 or not all(name.isdecimal() and len(name) < 20 for name in names):
        return False
    is_counting = all(int(b) == int(a) + 1 for a, b in pairwise(names))
    try:
        return is_counting and all(float(a) < float(b) for a, b in pairwise(times))
    except (TypeError, ValueError):
        return is_counting and all(str(a) < str(b) for a, b in pairwise(times))


def _seconds(value: Any, column: str) -> float:
    text = "" if is_missing(value) else str(value).strip()
    found = _TIME.fullmatch(squeezed(column))
    if re.fullmatch(r"-?\d+([.,]\d*)?", text):
        if not (found and found["unit"]):
            raise InputError(f"the unit of {column!r} is not known; call it time_s or time_ms")
        return float(text.replace(",", ".")) * _SECONDS_IN[found["unit"]]
    try:
        return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    except ValueError:
        raise InputError(f"{column}: {text[:40]!r} is neither a number nor an ISO date") from None


def _latest(vehicles: Sequence[str], times_s: Sequence[float], after_s: float) -> list[int]:
    """Return each vehicle's last row up to so long after the file's first time."""
    start_s = min(times_s)
    lasts_s = max(times_s) - min(times_s)
    if after_s > lasts_s:
        raise InputError(f"--time: the tracks end after {lasts_s:g} s")
    latest: dict[str, int] = {}
    for number in sorted(range(len(times_s)), key=times_s.__getitem__):
        if times_s[number] - start_s <= after_s + 1e-9:
            latest[vehicles[number]] = number
    if absent := [name for name in dict.fromkeys(vehicles) if name not in latest]:
        raise InputError(f"--time: the track of {absent[0]} begins later")
    return sorted(latest.values())
