"""An experiment's figures: each case's runs, and the cases against a swept option."""

from collections.abc import Sequence
from pathlib import Path

from uavctl.experiments.folder import Folder
from uavctl.experiments.summary import Summary
from uavctl.figures import COLUMN_INCHES, drawing
from uavctl.figures.lines import MOST_INCHES, Mean, draw_lines, panel_title
from uavctl.sweep import LABELS


def _varying(folder: Folder, summary: Sequence[Summary]) -> list[str]:
    return [name for name in folder.case if len({case[name] for case in summary}) > 1]


def _label(case: Summary, columns: Sequence[str]) -> str:
    lines = [f"{n} = {case[n]}" if n in LABELS else Path(case[n]).name for n in columns]
    return "\n".join([*lines, f"({case['failed']} failed)"] if case["failed"] else lines)


def draw_cases(
    folder: Folder, summary: Sequence[Summary], column: str, label: str, path: Path
) -> None:
    """Draw one column of runs.csv into a file. Labels name only what differs between the cases."""
    varying = _varying(folder, summary) or ["solver"]
    height = min(0.8 + len(summary) * (0.2 + 0.15 * len(varying)), MOST_INCHES)
    with drawing(path, (COLUMN_INCHES, height), dpi=300) as figure:
        axes = figure.subplots()
        for place, case in enumerate(summary):
            own = (row for row in folder.rows if all(row[n] == case[n] for n in folder.case))
            values = [float(row[column]) for row in own if row["status"] == "done" and row[column]]
            if values:
                mean = case[f"mean_{column}"]
                half = case[f"ci95_{column}"]
                axes.barh(place, mean, 0.6, xerr=half, capsize=3, color="#9ecae1")
                axes.plot(values, [place + 0.18] * len(values), ".", color="#333333", markersize=3)
        axes.set_yticks(range(len(summary)), [_label(case, varying) for case in summary], size=7)
        axes.set_ylim(len(summary) - 0.5, -0.5)
        axes.set_xlim(left=0)
        axes.spines[["top", "right"]].set_visible(False)
        figure.supxlabel(f"{label}\n(mean, 95% interval, runs)", size="medium")


def draw_sweep(folder: Folder, summary: Sequence[Summary], path: Path) -> None:
    """Draw the energy of the rule changes, and the model's, against the first swept option."""
    along = folder.swept[0]
    others = [name for name in _varying(folder, summary) if name not in (along, "solver")]
    means = [
        Mean(
            panel_title(case, others),
            Path(case["solver"]).name,
            case[along],
            case["mean_rules_energy_j"],
            case["ci95_rules_energy_j"],
            case["mean_model_energy_j"],
        )
        for case in summary
        if case["mean_rules_energy_j"] is not None
    ]
    draw_lines(means, LABELS[along], "Hover energy for the rules, J", path)
