"""A timetable's figure: one row for each airframe, and one colour for each post."""

from pathlib import Path

from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from scheduler.fleet.problem import FleetProblem
from scheduler.fleet.timetable import Timetable
from uavctl.figures import drawing

FLYING = "#999999"
TURNAROUND = "#e3e3e3"
MOST_LABELS = 60
MOST_POSTS = 10


def draw_timetable(result: Timetable, problem: FleetProblem, until_s: float, path: Path) -> None:
    """Draw a fleet's sorties into a file."""
    palette = [colormaps["tab10"](n) for n in range(MOST_POSTS) if n != 7] + [(0, 0, 0.4, 1)]
    colours = {post: palette[n % MOST_POSTS] for n, post in enumerate(problem.trips_s)}
    rows = {name: n for n, name in enumerate(dict.fromkeys(s.airframe for s in result.sorties))}
    boxes = []
    fills = list[object]()
    for one in result.sorties:
        for start_s, end_s, half, fill in (
            (one.launch_s, one.lands_s, 0.15, FLYING),
            (one.lands_s, one.lands_s + problem.turnaround_s, 0.15, TURNAROUND),
            (one.on_station_s, one.leaves_s, 0.4, colours[one.post]),
        ):
            low = rows[one.airframe] - half
            high = rows[one.airframe] + half
            left = start_s / 60
            right = end_s / 60
            boxes.append([(left, low), (right, low), (right, high), (left, high)])
            fills.append(fill)
    with drawing(path, (13, min(2.5 + 0.25 * len(rows), 14))) as figure:
        axes = figure.subplots()
        axes.add_collection(PolyCollection(boxes, facecolors=fills))
        first_s = min((one.launch_s for one in result.sorties), default=0.0)
        last_s = min(until_s, (result.lasts_s or until_s) + problem.endurance_s)
        axes.set(
            xlim=(first_s / 60, last_s / 60), ylim=(len(rows) or 1, -1), xlabel="Time, minutes"
        )
        labels = list(rows) if len(rows) <= MOST_LABELS else []
        axes.set_yticks(range(len(labels)), labels)
        axes.set_title(f"{result.uavs} airframes for {len(colours)} posts")
        keys = [
            Patch(color=FLYING, label="Flying out or home"),
            Patch(color=TURNAROUND, label="Turnaround"),
        ]
        keys += [
            Patch(color=c, label=f"At {post}")
            for post, c in colours.items()
            if len(colours) <= MOST_POSTS
        ]
        figure.legend(handles=keys, loc="outside lower center", ncols=6, frameon=False)
