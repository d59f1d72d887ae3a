"""Missions of QGroundControl and Mission Planner. Each waypoint is a post, and home is the base."""

import re
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ValidationError

from topologies.documents import parse_json
from topologies.fields import Count, InputError, Number, first_error
from topologies.importers.draft import Draft
from topologies.physics import Latitude, Longitude

# MAVLink's MAV_CMD and MAV_FRAME.
_POSTS = {16, 17, 18, 19, 31, 82}  # waypoints, and loitering of every kind
_COMMANDS = {20: "return to launch", 21: "landing", 22: "take-off"}
_ABOVE_SEA, _ABOVE_HOME, _ABOVE_TERRAIN = {0, 5}, {3, 6}, {10, 11}
_Item = tuple[str, int, Any, Any, Any]  # its place in the file, number, command, frame, position


class _Fix(BaseModel):
    frame: Count = 0
    latitude: Latitude
    longitude: Longitude
    altitude: Number


def _fix(place: str, frame: Any, values: Any) -> _Fix:
    parts = zip(
        ("latitude", "longitude", "altitude"),
        values if isinstance(values, list) else [],
        strict=False,
    )
    try:
        return _Fix.model_validate({"frame": frame} | dict(parts))
    except ValidationError as error:
        raise InputError(f"{place}: {first_error(error)}") from None


def _add_posts(draft: Draft, home: _Fix | None, items: Iterable[_Item]) -> None:
    home = home if home and (home.latitude or home.longitude) else None
    draft.home = (home.latitude, home.longitude) if home else None
    skipped, frames = [], set()
    for place, number, command, frame, position in items:
        if not isinstance(command, int) or command not in _POSTS:
            kind = (
                _COMMANDS.get(command, f"of command {command}")
                if isinstance(command, int)
                else command
            )
            skipped.append(str(kind))
            continue
        fix = _fix(place, frame, position)
        if fix.frame not in _ABOVE_SEA | _ABOVE_HOME | _ABOVE_TERRAIN:
            raise InputError(f"{place}: frame {fix.frame} is not latitude and longitude")
        if not (fix.latitude or fix.longitude):  # "where the vehicle is"
            skipped.append("with no place of its own")
            continue
        frames.add(fix.frame)
        ground = home.altitude if home and fix.frame in _ABOVE_SEA else 0.0
        own = {"lat": fix.latitude, "lon": fix.longitude, "alt": round(fix.altitude - ground, 2)}
        draft.add_node(f"wp{number}", f"wp{number}", own, place)
    if not home and frames & _ABOVE_SEA and frames - _ABOVE_SEA:
        raise InputError("some altitudes are above the sea and some are not; set a home position")
    if frames & _ABOVE_TERRAIN:
        draft.notes.append("Altitudes above the terrain are read as if it were level with home")
    if not draft.nodes:
        raise InputError(
            f"no waypoints{', only ' * bool(skipped)}{', '.join(sorted(set(skipped)))}"
        )
    draft.skip(skipped)


def read_plan(text: str, draft: Draft) -> None:
    mission = parse_json(text).get("mission")
    items = mission.get("items") if isinstance(mission, dict) else None
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError("mission.items: must be a list of objects")
    home = mission.get("plannedHomePosition")
    rows = []
    for number, item in enumerate(items, 1):
        parameters = item.get("params")
        position = item.get("coordinate") or (isinstance(parameters, list) and parameters[4:7])
        command = item.get("complexItemType") or item.get("command")
        if isinstance(command, float) or str(command).isdigit():
            command = int(command) if command in range(1 << 16) or isinstance(command, str) else "?"
        rows.append((f"item {number}", number, command, item.get("frame"), position))
    _add_posts(draft, _fix("plannedHomePosition", 0, home) if home else None, rows)


def read_waypoints(text: str, draft: Draft) -> None:
    home, rows = None, list[_Item]()
    for line, row in enumerate(text.split("\n"), 1):
        if not row.strip() or row.lstrip().startswith(("#", "QGC WPL")):
            continue
        cells, place = row.split() if re.search(r"\d\s+\d", row) else row.split(","), f"line {line}"
        if len(cells) != 12 or not all(
            re.fullmatch(r"\s*[0-9]{1,5}\s*", cell) for cell in cells[:4]
        ):
            raise InputError(f"{place}: an item is 12 numbers, of which the first 4 are whole")
        number, _, frame, command = map(int, cells[:4])
        # Mission Planner writes home as item 0, above the sea. Other tools begin with the mission.
        if number == 0 and frame in _ABOVE_SEA and command in (0, 16) and not rows and not home:
            home = _fix(place, frame, cells[8:11])
        else:
            rows.append((place, number, command, frame, cells[8:11]))
    _add_posts(draft, home, rows)
