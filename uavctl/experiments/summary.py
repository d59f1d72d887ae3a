"""The summary of the runs of each case of an experiment."""

import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from uavctl.experiments.folder import COUNTS, DETAILS, FIGURES, Row
from uavctl.intervals import half_width

Summary = dict[str, Any]


def in_order(rows: Sequence[Row], case: Sequence[str]) -> list[Row]:
    """Return the rows by their case, with the numbers in its cells in the order of their size."""

    def key(row: Row) -> list[object]:
        parts = [re.split(r"(\d+\.?\d*)", row[name]) for name in case]
        return [[float(part) if n % 2 else part for n, part in enumerate(one)] for one in parts]

    return sorted(rows, key=key)


def summarise(rows: Sequence[Row], case: Sequence[str]) -> list[Summary]:
    """Return each case's means. Failed runs are left out of those, but not of the packet counts."""
    cases: defaultdict[tuple[str, ...], list[Row]] = defaultdict(list)
    for row in in_order(rows, case):
        cases[tuple(row[name] for name in case)].append(row)
    return [dict(zip(case, cells, strict=True)) | _figures(own) for cells, own in cases.items()]


def _figures(rows: list[Row]) -> Summary:
    done = [row for row in rows if row["status"] == "done"]
    summary: Summary = {"runs": len(rows), "failed": len(rows) - len(done)}
    for name in (*FIGURES, *DETAILS):
        values = [float(row[name]) for row in done if row[name]]
        summary[f"mean_{name}"] = fmean(values) if values else None
        summary[f"ci95_{name}"] = half_width(values)
    return summary | {name: sum(int(row[name] or 0) for row in rows) for name in COUNTS}
