"""The study's figures of energy and of solver time."""

from collections.abc import Sequence
from pathlib import Path

from uavctl.figures.lines import Mean, draw_lines, panel_title
from uavctl.monte_carlo import Row
from uavctl.sweep import LABELS

_NAMES = {
    "auto": "auto",
    "heuristic": "Algorithm 1",
    "random": "Random order",
    "ilp": "Program (1), a sample",
}


def draw_study(summary: Sequence[Row], swept: Sequence[str], folder: Path) -> None:
    """Draw both figures against the first swept option, each as PDF and as PNG."""
    along, *others = swept or ["m"]
    solvers = list(dict.fromkeys([*_NAMES, *(row["solver"] for row in summary)]))
    energies = []
    times = []
    for row in sorted(summary, key=lambda row: solvers.index(row["solver"])):
        name = _NAMES.get(row["solver"]) or str(row["solver"])
        place = panel_title(row, others), name, str(row[along])
        is_sample = row["solver"] == "ilp"
        is_cut_short = is_sample and row["proved"] < row["runs"]
        times.append(Mean(*place, row["median_solve_ms"], is_cut_short=is_cut_short))
        if not is_sample:  # a few meshes are no mean
            energies.append(Mean(*place, row["mean_energy_j"], row["ci95_j"]))
    for suffix in ("pdf", "png"):
        path = folder / f"energy.{suffix}"
        draw_lines(energies, LABELS[along], "Hover energy, J", path)
        path = folder / f"solver-time.{suffix}"
        draw_lines(times, LABELS[along], "Median solver time, ms", path, "log")
