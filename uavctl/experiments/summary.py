"""This sums up the runs of each case of an experiment."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from uavctl.experiments.folder import COUNTS, FIGURES, Row
from uavctl.intervals import half_width

CASE = ("scenario", "solver", "mode")
Summary = dict[str, Any]


def summarise(rows: Sequence[Row]) -> list[Summary]:
    """Return each case's means. Failed runs are left out of those, but not of the packet counts."""
    cases: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in rows:
        cases[tuple(row[name] for name in CASE)].append(row)
    return [_of_case(case, cases[case]) for case in sorted(cases)]


def _of_case(case: tuple[str, ...], rows: list[Row]) -> Summary:
    done = [row for row in rows if row["status"] == "done"]
    summary: Summary = dict(zip(CASE, case, strict=True))
    summary |= {"runs": len(rows), "failed": len(rows) - len(done)}
    for name in FIGURES:
        values = [float(row[name]) for row in done]
        summary |= {f"mean_{name}": fmean(values) if values else None}
        summary |= {f"ci95_{name}": half_width(values)}
    return summary | {name: sum(int(row[name] or 0) for row in rows) for name in COUNTS}
