"""The readers of missions from QGroundControl and Mission Planner.

Each waypoint is a post, and home is the base.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from topologies.documents import parse_json
from topologies.fields import Count, InputError, Number, first_error
from topologies.importers.attributes import is_missing
from topologies.importers.draft import Draft
from topologies.importers.heights import Height, Reference
from topologies.importers.site import Site
from topologies.physics import Latitude, Longitude

# These are MAVLink's MAV_CMD and MAV_FRAME.
_POSTS = {16, 17, 18, 19, 31, 82}  # waypoints, and loitering of every kind
_WAYPOINT = 16
_TAKE_OFFS = (22, 84)
_COMMANDS = {20: "return to launch", 21: "landing", 22: "take-off"}
_FRAMES: dict[int, Reference] = {0: "sea", 5: "sea", 3: "base", 6: "base"}
_FRAMES |= {10: "ground", 11: "ground"}


class _Item(NamedTuple):
    place: str  # in the file
    number: int
    command: Any
    frame: Any
    position: Any


class _Fix(BaseModel):
    """A 0 or a null stands for the vehicle's own place or height at that moment."""

    frame: Count
    latitude: Latitude = 0.0
    longitude: Longitude = 0.0
    altitude: Number | None = None

    @property
    def place(self) -> tuple[float, float] | None:
        return (self.latitude, self.longitude) if self.latitude or self.longitude else None


def _fix(item: _Item) -> _Fix:
    if not isinstance(item.position, list) or len(item.position) < 2:
        raise InputError(f"{item.place}: a position is a latitude, a longitude and an altitude")
    parts = zip(("latitude", "longitude", "altitude"), item.position, strict=False)
    given = {name: value for name, value in parts if not is_missing(value)}
    if ("latitude" in given) != ("longitude" in given):
        raise InputError(f"{item.place}: give latitude and longitude together")
    try:
        return _Fix.model_validate({"frame": item.frame} | given)
    except ValidationError as error:
        raise InputError(f"{item.place}: {first_error(error)}") from None


def _set_home(draft: Draft, item: _Item) -> None:
    """Planners write 0 for what they do not know."""
    home = _fix(item)
    if home.place:
        is_above_sea = _FRAMES.get(home.frame) == "sea"
        draft.home = Site(home.place, home.altitude or None if is_above_sea else None)


def _add_posts(draft: Draft, items: Iterable[_Item]) -> None:
    skipped: list[str] = []
    seen: set[tuple[object, ...]] = set()
    height = None
    for item in items:
        is_post = isinstance(item.command, int) and item.command in _POSTS
        if not is_post:
            skipped.append(_name_of(item.command))
            if item.command in _TAKE_OFFS:
                with suppress(InputError):  # its height matters only if the next item has none
                    height = _height_at(item, _fix(item), height, draft)
            continue
        fix = _fix(item)
        height = _height_at(item, fix, height, draft)
        if not fix.place:
            skipped.append("with no place of its own")
        elif (fix.place, height) in seen:
            skipped.append("on the same spot as an earlier one")
        else:
            seen.add((fix.place, height))
            name = f"wp{item.number}"
            own = {"lat": fix.latitude, "lon": fix.longitude}
            draft.add_node(name, name, own, f"{item.place} ({name})", height)
    if not draft.nodes:
        only = f", only {', '.join(sorted(set(skipped)))}" if skipped else ""
        raise InputError(
            f"no waypoints{only}; scans, surveys and other patterns are no posts, "
            "so mark each post with a waypoint or a loiter"
        )
    draft.skip(skipped)


def _height_at(item: _Item, fix: _Fix, before: Height | None, draft: Draft) -> Height | None:
    if fix.frame not in _FRAMES:
        raise InputError(f"{item.place}: frame {fix.frame} is not latitude and longitude")
    if not fix.altitude and before and before.value:
        draft.note("An item with an altitude of 0 or none keeps the height of the one before")
        return before
    return None if fix.altitude is None else Height(fix.altitude, "m", _FRAMES[fix.frame])


def _name_of(command: Any) -> str:
    if isinstance(command, int):
        return _COMMANDS.get(command, f"of command {command}")
    return str(command)


def read_plan(text: str, draft: Draft) -> None:
    """Add the posts and the home of a QGroundControl plan."""
    mission = parse_json(text).get("mission")
    items = mission.get("items") if isinstance(mission, dict) else None
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError("mission.items: must be a list of objects")
    if home := mission.get("plannedHomePosition"):
        _set_home(draft, _Item("plannedHomePosition", 0, _WAYPOINT, 0, home))
    rows = []
    for number, item in enumerate(items, 1):
        parameters = item.get("params")
        position = item.get("coordinate") or (isinstance(parameters, list) and parameters[4:7])
        command = item.get("complexItemType") or item.get("command")
        if re.fullmatch(r"[0-9]{1,5}(\.0)?", str(command)):
            command = int(float(command))
        rows.append(_Item(f"item {number}", number, command, item.get("frame"), position))
    _add_posts(draft, rows)


def read_waypoints(text: str, draft: Draft) -> None:
    """Add the posts and the home of a Mission Planner waypoint list."""
    items = []
    for line, row in enumerate(text.split("\n"), 1):
        if not row.strip() or row.lstrip().startswith(("#", "QGC WPL")):
            continue
        is_spaced = re.search(r"\d\s+\d", row)  # then any comma is a decimal one
        cells = row.replace(",", ".").split() if is_spaced else row.split(",")
        if len(cells) != 12 or not all(re.fullmatch(r"\s*[0-9]{1,5}\s*", c) for c in cells[:4]):
            raise InputError(f"line {line}: an item is 12 numbers, of which the first 4 are whole")
        number, _, frame, command = map(int, cells[:4])
        items.append(_Item(f"line {line}", number, command, frame, cells[8:11]))
    if items and _begins_with_home(items, draft):
        _set_home(draft, items.pop(0))
    _add_posts(draft, items)


def _begins_with_home(items: list[_Item], draft: Draft) -> bool:
    """ArduPilot takes item 0 for home, in any frame. Other tools begin with the mission."""
    first, *rest = items
    if first.number != 0 or first.command not in (0, _WAYPOINT):
        return False
    if _FRAMES.get(first.frame) == "sea":
        return True
    takes_off = any(item.command in _TAKE_OFFS for item in rest)
    heights = {_fix(item).altitude for item in rest if item.command in _POSTS}
    if not takes_off and (not heights or _fix(first).altitude in heights - {0}):
        draft.note("Item 0 is read as a post and not as home, for it is at the posts' height")
        return False
    draft.note("Item 0 is read as home, as ArduPilot does")
    return True
