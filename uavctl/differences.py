"""Each solver against a baseline, on the very same problems.

Meshes differ far more than orders do. A difference within a pair of runs is free of that.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from uavctl import output
from uavctl.intervals import half_width

Row = Mapping[str, Any]


def differences(
    rows: Sequence[Row], baseline: str, case: Sequence[str], figures: Sequence[str]
) -> list[dict[str, Any]]:
    """Return each solver's mean excess over the baseline, for each value of the `case` columns.

    Two runs are a pair if they agree in those columns, in their scenario and in their seed.
    """

    def problem_of(row: Row) -> tuple[Any, ...]:
        return row.get("scenario"), row["seed"], *(row[name] for name in case)

    baselines = {problem_of(row): row for row in rows if row["solver"] == baseline}
    pairs: defaultdict[tuple[Any, ...], list[tuple[Row, Row]]] = defaultdict(list)
    for row in rows:
        if row["solver"] != baseline and (other := baselines.get(problem_of(row))):
            pairs[(*(row[name] for name in case), row["solver"])].append((row, other))
    found = []
    for key, own in pairs.items():
        line = dict(zip([*case, "solver"], key, strict=True))
        line |= {"baseline": baseline, "pairs": len(own)}
        for name in figures:
            known = [(a[name], b[name]) for a, b in own if "" not in (a[name], b[name])]
            gaps = [float(a) - float(b) for a, b in known]
            line[f"difference_{name}"] = fmean(gaps) if gaps else None
            line[f"ci95_{name}"] = half_width(gaps)
        found.append(line)
    return found


def write_differences(
    folder: Path, lines: Sequence[Row], case: Sequence[str], figures: Sequence[str]
) -> None:
    """Write differences.csv, which has its first line even if there is no pair."""
    columns = [*case, "solver", "baseline", "pairs"]
    columns += [f"{kind}_{name}" for name in figures for kind in ("difference", "ci95")]
    output.write_csv(folder / "differences.csv", lines, columns)
