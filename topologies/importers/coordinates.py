"""Where a file's numbers put its UAVs. Where that is unclear, the user is asked."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal

from topologies.fields import InputError, plain_key
from topologies.importers.attributes import Attributes
from topologies.physics import Origin

Axes = Literal["metres", "lon-lat", "lat-lon"]
AXES: dict[str, Axes] = {
    "metres": "metres",
    "meters": "metres",
    "degrees": "lon-lat",
    "lon-lat": "lon-lat",
    "lat-lon": "lat-lon",
}
_PLACE = r"[xy]\d?|lat\w*|lon\w*|lng|east\w*|north\w*|pos|position|coord\w*|geom\w*|wkt|utm|mgrs"
_HEIGHT = r"z\d?|alt|altitude|elev|elevation|height|agl|a?msl"
_NUMBER = r"[-+]?\d[\d.,]*"


def _fit(points: list[tuple[float, float]], axes: Axes) -> bool:
    ordered = (point[:: -1 if axes == "lat-lon" else 1] for point in points)
    return all(abs(longitude) <= 180 and abs(latitude) <= 90 for longitude, latitude in ordered)


def axes_of(uavs: Collection[Attributes], said: str | None, has_links: bool) -> tuple[Axes, str]:
    """Say how to read a bare x and y, and a note if that was not plain."""
    bare = [one for one in uavs if one.latitude is None and one.x_m is None]
    points = [(one.x, one.y) for one in bare if one.x is not None and one.y is not None]
    if said and AXES[said] != "metres" and not _fit(points, AXES[said]):
        raise InputError(f"x and y are too large for degrees in the order {AXES[said]}")
    if said or not points or not (_fit(points, "lon-lat") or _fit(points, "lat-lon")):
        return AXES[said or "metres"], ""
    # Degrees would put these UAVs hundreds of kilometres apart, with nothing to link them.
    if not has_links and max(math.dist(points[0], point) for point in points) >= 2:
        return "metres", "x and y read as metres; if not, use --coordinates"
    is_pair = has_links and all(one.is_pair for one in bare if one.x is not None)
    is_like_metres = any(max(abs(x), abs(y)) <= 1 for x, y in points) or all(
        x.is_integer() and y.is_integer() for x, y in points
    )
    if is_pair and not is_like_metres and _fit(points, "lon-lat"):
        return (
            "lon-lat",
            "`pos` read as longitude, latitude, as in map data; else use --coordinates",
        )
    raise InputError(
        "x and y may be longitude and latitude, either way round, or metres; say which with "
        "--coordinates metres, lon-lat or lat-lon"
    )


def _named(unused: Mapping[str, Any], pattern: str) -> list[str]:
    return [
        column
        for column, value in unused.items()
        if re.search(r"\d", str(value))
        and any(re.fullmatch(pattern, word) for word in plain_key(column).split("_"))
    ]


def check_no_places_in(unused: Mapping[str, Any], would_invent: bool) -> None:
    """Refuse a file in which we found no position, if an unused column may hold one."""
    suspects = _named(unused, _PLACE)
    if would_invent and not suspects:
        counts = {c: len(re.findall(rf"(?<!\w){_NUMBER}", str(v))) for c, v in unused.items()}
        suspects = [c for c in counts if counts[c]] if sum(counts.values()) > 1 else []
        suspects += [c for c, v in unused.items() if re.fullmatch(r".*\d\.\d+,-?\d+\.\d.*", str(v))]
    if suspects:
        raise InputError(
            f"{', '.join(dict.fromkeys(suspects))} may hold positions; name them, as in "
            f"--column x_m={suspects[0]!r} (or y_m, z_m, lat, lon), or use --ignore-column"
        )


def check_no_heights_in(unused: Mapping[str, Any]) -> None:
    """Refuse a file in which we found no height, if an unused column may hold one."""
    if suspects := _named(unused, _HEIGHT):
        raise InputError(
            f"{', '.join(suspects)} may hold altitudes; use "
            f"--column z_m={suspects[0]!r}, or --ignore-column"
        )


def centre(fixes: Collection[tuple[float, float]]) -> Origin:
    """Return the middle of these latitudes and longitudes."""
    turns = [math.radians(longitude) for _, longitude in fixes]
    longitude = math.degrees(math.atan2(sum(map(math.sin, turns)), sum(map(math.cos, turns))))
    latitude = sum(fix[0] for fix in fixes) / len(fixes)
    return Origin(latitude_deg=round(latitude, 6), longitude_deg=round(longitude, 6))
