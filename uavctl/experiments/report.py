"""The files and the printed report of what an experiment has found."""

from typing import Any

import click

from uavctl import output
from uavctl.differences import differences, write_differences
from uavctl.experiments.folder import Folder
from uavctl.experiments.summary import in_order, summarise

PICTURES = {
    "rules": ("rules_energy_j", "Hover energy until the rules are changed, J"),
    "energy": ("measured_energy_j", "Hover energy until the release, J"),
    "release": ("last_release_ms", "Last release, ms"),
}
COMPARED = (
    *("rules_energy_j", "model_energy_j", "measured_energy_j"),
    *("last_release_ms", "packets_lost"),
)


def write_report(folder: Folder, baseline: str) -> dict[str, Any]:
    """Write the summary, the differences and the figures, and return the first two."""
    from uavctl.figures.experiment import draw_cases, draw_sweep

    summary = summarise(folder.rows, folder.case)
    output.write_csv(folder.path / "summary.csv", summary)
    done = [row for row in in_order(folder.rows, folder.case) if row["status"] == "done"]
    case = ["mode", *folder.swept]
    lines = differences(done, str(output.as_cell(baseline)), case, COMPARED)
    write_differences(folder.path, lines, case, COMPARED)
    for suffix in ("pdf", "png"):
        for name, (column, label) in PICTURES.items():
            draw_cases(folder, summary, column, label, folder.path / f"{name}.{suffix}")
        if folder.swept:
            draw_sweep(folder, summary, folder.path / f"sweep.{suffix}")
    return {"folder": str(folder.path), "summary": summary, "differences": lines}


def print_report(report: dict[str, Any], folder: Folder) -> None:
    """Print the means of each case, and then the paired differences."""
    means = {
        "runs": "Runs",
        "failed": "Failed",
        "mean_model_energy_j": "Model J",
        "mean_rules_energy_j": "Rules J",
        "ci95_rules_energy_j": "± 95%",
        "mean_measured_energy_j": "With proof J",
        "ci95_measured_energy_j": "± 95%",
        "mean_last_release_ms": "Last ms",
        "packets_lost": "Lost",
    }
    _print(report["summary"], {name: name.capitalize() for name in folder.case} | means)
    if lines := report["differences"]:
        click.echo(f"\nEach solver minus {lines[0]['baseline']}, on the same scenario and seed:")
        gaps = {
            "pairs": "Pairs",
            "difference_model_energy_j": "Model J",
            "difference_rules_energy_j": "Rules J",
            "ci95_rules_energy_j": "± 95%",
            "difference_measured_energy_j": "With proof J",
            "ci95_measured_energy_j": "± 95%",
        }
        _print(lines, {name: name.capitalize() for name in folder.case[1:]} | gaps)
    click.echo(f"Wrote runs.csv, summary.csv, differences.csv and the figures in {folder.path}")


def _print(rows: list[dict[str, Any]], headers: dict[str, str]) -> None:
    output.print_table([*headers.values()], [[row[key] for key in headers] for row in rows])
