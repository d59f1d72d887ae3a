"""Figures against one option: a panel for each case, and a line for each solver."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from uavctl.figures import COLUMN_INCHES, drawing

# Marker and shade differ together, so that no line is known by its colour alone.
MARKERS = "o^sDvP*X<>"
COLOURS = ("#000000", "#d55e00", "#999999", "#0072b2", "#e69f00")
PANEL_INCHES = 1.9
MOST_INCHES = 100


class Mean(NamedTuple):
    """One mark of a line. `x` is its option's value, as a cell of CSV has it."""

    panel: str
    line: str
    x: str
    y: float
    half_width: float | None = None
    model: float | None = None  # drawn beside it, dotted
    is_cut_short: bool = False


def panel_title(row: Mapping[str, Any], columns: Sequence[str]) -> str:
    """Return the title of the panel for rows that agree with this one in these columns."""
    return ", ".join(f"{name} = {row[name]}" for name in columns)


def draw_lines(
    means: Sequence[Mean], x_label: str, y_label: str, path: Path, y_scale: str = "linear"
) -> None:
    """Draw the means into a file, one column wide, with the panels below each other."""
    titles = list(dict.fromkeys(one.panel for one in means)) or [""]
    lines = list(dict.fromkeys(one.line for one in means))
    places = _places(list(dict.fromkeys(one.x for one in means)))
    height = min(0.8 + PANEL_INCHES * len(titles), MOST_INCHES)
    with drawing(path, (COLUMN_INCHES, height), dpi=300) as figure:
        panels = figure.subplots(len(titles), sharex=True, sharey=True, squeeze=False)[:, 0]
        keys: dict[str, Any] = {}
        for axes, title in zip(panels, titles, strict=True):
            for number, line in enumerate(lines):
                if own := [one for one in means if (one.panel, one.line) == (title, line)]:
                    keys |= _draw_line(axes, own, places, number)
            axes.set_title(title, wrap=True)
            axes.set(ylabel=y_label, yscale=y_scale)
            axes.grid(alpha=0.3)
        if y_scale == "linear":
            panels[0].set_ylim(bottom=0)
        else:  # the usual labels are formulas, which `drawing` does not set
            panels[0].yaxis.set_major_formatter("{x:g}")
            panels[0].yaxis.set_minor_formatter("")
        ticks = list(places)[:: len(places) // 12 + 1]
        panels[-1].set_xticks([places[x] for x in ticks], ticks)
        panels[-1].set_xlabel(x_label)
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=2, frameon=False)


def _places(values: list[str]) -> dict[str, float]:
    """Put numbers where they belong on the axis, and other values one step apart."""
    try:
        return {value: float(value) for value in sorted(values, key=float)}
    except ValueError:
        return {value: float(number) for number, value in enumerate(values)}


def _draw_line(
    axes: Axes, means: list[Mean], places: Mapping[str, float], number: int
) -> dict[str, Any]:
    """Draw one line, and return the keys that the legend needs for it."""
    means = sorted(means, key=lambda one: places[one.x])
    colour = COLOURS[number % len(COLOURS)]
    marker = MARKERS[number % len(MARKERS)]
    xs = [places[one.x] for one in means]
    ys = [one.y for one in means]
    errors = [one.half_width or 0.0 for one in means]
    line = axes.errorbar(xs, ys, errors, color=colour, marker=marker, ms=4, lw=1, capsize=2)
    keys: dict[str, Any] = {means[0].line.lstrip("_"): line.lines[0]}
    if all(one.model is not None for one in means):
        models = [one.model or 0.0 for one in means]
        drawn = axes.plot(xs, models, ":", color=colour, marker=marker, ms=3, mfc="white", lw=1)
        keys[f"{means[0].line.lstrip('_')}, model"] = drawn[0]
    if cut := [one for one in means if one.is_cut_short]:
        drawn = axes.plot([places[one.x] for one in cut], [one.y for one in cut], "kx", ms=9)
        keys["Not all proved"] = drawn[0]
    return keys
