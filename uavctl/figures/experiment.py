"""This draws one figure of an experiment: each case's runs, with their mean and its interval."""

from collections.abc import Sequence
from pathlib import Path

from uavctl.experiments.folder import Row
from uavctl.experiments.summary import CASE, Summary
from uavctl.figures import drawing

COLUMN_INCHES = 3.5  # the width of one column of a paper


def _label(case: Summary, varying: Sequence[str]) -> str:
    label = "\n".join(Path(case[name]).name for name in varying or ["solver"])
    return f"{label}\n({case['failed']} failed)" if case["failed"] else label


def draw_cases(
    rows: Sequence[Row], summary: Sequence[Summary], column: str, label: str, path: Path
) -> None:
    """Draw one column of runs.csv into a file. Labels name only what differs between the cases."""
    varying = [name for name in CASE if len({case[name] for case in summary}) > 1]
    height = 0.8 + len(summary) * (0.2 + 0.15 * max(len(varying), 1))
    with drawing(path, (COLUMN_INCHES, height), dpi=300) as figure:
        axes = figure.subplots()
        for place, case in enumerate(summary):
            own = (row for row in rows if all(row[name] == case[name] for name in CASE))
            values = [float(row[column]) for row in own if row["status"] == "done"]
            if values:
                mean, half = case[f"mean_{column}"], case[f"ci95_{column}"]
                axes.barh(place, mean, 0.6, xerr=half, capsize=3, color="#9ecae1")
                axes.plot(values, [place + 0.18] * len(values), ".", color="#333333", markersize=3)
        axes.set_yticks(range(len(summary)), [_label(case, varying) for case in summary], size=7)
        axes.set(xlabel=f"{label}\n(mean, 95% interval, runs)", ylim=(len(summary) - 0.5, -0.5))
        axes.set_xlim(left=0)
        axes.spines[["top", "right"]].set_visible(False)
