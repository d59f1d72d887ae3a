"""A retirement as two Gantt charts: its leaving UAVs, and the switches' FlowMods."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from uavctl.figures import COLUMN_INCHES, drawing

KINDS = {"insert": "#8c8c8c", "modify": "#000000", "delete": "#c8c8c8"}
RULES: dict[str, Any] = {"facecolor": "white", "edgecolor": "black", "linewidth": 0.4}
PROOF: dict[str, Any] = RULES | {"hatch": "////"}
ROW_INCHES = 0.11
MOST_LABELS = 50
Entries = Sequence[Mapping[str, Any]]


def draw_timeline(retirement: Mapping[str, Any], steps: Entries, path: Path) -> None:
    """Draw a retirement, as REST gives it and its steps, into a file."""
    released = {one["uav"]: one for one in retirement["released"]}
    leaving = list(dict.fromkeys([*released, *retirement["uavs"]]))
    rules_ms = max((one["rules_done_ms"] or 0.0 for one in released.values()), default=0.0)
    early = [step for step in steps if step["sent_ms"] <= rules_ms] or steps
    switches = list(dict.fromkeys(step["uav"] for step in early))
    heights = [0.5 + ROW_INCHES * min(len(rows), MOST_LABELS) for rows in (leaving, switches)]
    with drawing(path, (COLUMN_INCHES, sum(heights) + 1.4), dpi=300) as figure:
        upper, lower = figure.subplots(2, height_ratios=heights)
        for row, uav in enumerate(leaving):
            if uav in released:
                _draw_release(upper, row, released[uav])
            _draw_steps(upper, row, [step for step in steps if uav in step["through"]])
        for row, uav in enumerate(switches):
            _draw_steps(lower, row, [step for step in early if step["uav"] == uav])
        _label(upper, leaving, "Leaving UAVs, with the FlowMods of their flows")
        _label(lower, switches, "Switches, with their FlowMods in the rule phase")
        keys = [Patch(color=shade, label=kind.capitalize()) for kind, shade in KINDS.items()]
        keys += [Patch(**RULES, label="Rule phase"), Patch(**PROOF, label="Proof")]
        keys += upper.plot([], [], "kD", ms=3, label="Release")
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)


def _draw_release(axes: Axes, row: int, release: Mapping[str, Any]) -> None:
    rules_ms = release["rules_done_ms"] or 0.0
    released_ms = release["time_ms"]
    axes.barh(row, rules_ms, 0.7, **RULES)
    axes.barh(row, released_ms - rules_ms, 0.7, left=rules_ms, **PROOF)
    axes.plot(released_ms, row, "kD", ms=3, zorder=3)


def _draw_steps(axes: Axes, row: int, steps: Entries) -> None:
    for kind, shade in KINDS.items():
        own = [step for step in steps if step["kind"] == kind]
        spans = [(step["sent_ms"], step["confirmed_ms"] - step["sent_ms"]) for step in own]
        axes.broken_barh(spans, (row - 0.3, 0.6), color=shade, linewidth=0.2, zorder=2)


def _label(axes: Axes, names: list[str], title: str) -> None:
    shown = names if len(names) <= MOST_LABELS else []
    axes.set_yticks(range(len(shown)), shown, size=6)
    axes.set(title=title, xlabel="Time, ms", ylim=(max(len(names), 1) - 0.5, -0.5))
    axes.set_xlim(left=0)
