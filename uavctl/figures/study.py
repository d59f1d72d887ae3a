"""This draws the study's energy and solver time against the number of leaving UAVs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uavctl.monte_carlo import Summary

_STYLES: dict[str, dict[str, Any]] = {
    "random": {"label": "Random order", "color": "#777777", "marker": "s"},
    "heuristic": {"label": "Algorithm 1", "color": "#d55e00", "marker": "^"},
    "auto": {"label": "auto", "color": "#0072b2", "marker": "o"},
    "ilp": {"label": "Program (1) on CP-SAT, a sample", "color": "#009e73", "marker": "D"},
}


_OTHER_COLOURS, _OTHER_MARKERS = ("#cc79a7", "#e69f00", "#56b4e9", "#000000"), "vPX*<>"


def _style(summary: list[Summary], solver: str) -> dict[str, Any]:
    if solver in _STYLES:
        return _STYLES[solver]
    number = sorted({row["solver"] for row in summary} - _STYLES.keys()).index(solver)
    colour, marker = (some[number % len(some)] for some in (_OTHER_COLOURS, _OTHER_MARKERS))
    return {"label": solver.replace("$", r"\$").lstrip("_"), "color": colour, "marker": marker}


def _series(
    summary: list[Summary], ylabel: str, path: Path
) -> Iterator[tuple[Axes, str, list[Summary]]]:
    """One panel for each flow count, and in it each solver's rows. Saves when they are used up."""
    counts = sorted({row["flows"] for row in summary})
    figure = Figure(figsize=(1.5 + 4.2 * len(counts), 4.2), layout="constrained")
    panels = figure.subplots(1, len(counts), sharey=True, squeeze=False)[0]
    for axes, flows in zip(panels, counts, strict=True):
        for solver in dict.fromkeys([*_STYLES, *(row["solver"] for row in summary)]):
            if rows := [row for row in summary if (row["flows"], row["solver"]) == (flows, solver)]:
                yield axes, solver, rows
        axes.set(title=f"{flows} flows", xlabel="Leaving UAVs, m")
        axes.xaxis.get_major_locator().set_params(integer=True)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(ylabel)
    entries = {
        label: h for a in panels for h, label in zip(*a.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def draw_energy(summary: list[Summary], path: Path) -> None:
    """Draw each solver's mean energy into a file."""
    for axes, solver, rows in _series(summary, "Mean hover energy, J (95% interval)", path):
        if solver != "ilp":  # a few meshes are no mean
            m, energy, error = (
                [row[key] or 0 for row in rows] for key in ("m", "mean_energy_j", "ci95_j")
            )
            axes.errorbar(m, energy, error, capsize=3, markersize=4, **_style(summary, solver))


def draw_time(summary: list[Summary], path: Path) -> None:
    """Draw each solver's median time into a file."""
    for axes, solver, rows in _series(summary, "Median solver time, ms", path):
        axes.semilogy(
            [r["m"] for r in rows], [r["median_solve_ms"] for r in rows], **_style(summary, solver)
        )
        cut = [row for row in rows if solver == "ilp" and row["proved"] < row["runs"]]
        if cut:
            points = [row["m"] for row in cut], [row["median_solve_ms"] for row in cut]
            axes.plot(*points, "kx", markersize=11, label="Stopped by the time limit, unproved")
