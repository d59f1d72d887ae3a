"""The readers of points on a map: KML, GeoJSON and DJI's missions. Each point is a post."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from topologies.documents import parse_json
from topologies.fields import InputError
from topologies.importers.attributes import is_missing, squeezed
from topologies.importers.draft import Draft
from topologies.importers.heights import reference_in
from topologies.importers.markup import parse_xml
from topologies.importers.node_link import key_of
from topologies.importers.tracks import rows_of_fleet

_SHAPES = ("LineString", "Polygon", "Track", "Model")
_DJI_FOLDER = ("executeHeightMode", "heightMode", "globalHeight")
_HOME = re.compile("(home|takeoff|launch)(point|site|position|pad)?")


class _Mark(NamedTuple):
    name: str
    point: object
    mode: str  # what its altitude is above, if the file says
    own: Mapping[str, Any]
    place: str


def _add_point(draft: Draft, mark: _Mark) -> None:
    """Add a post, or the base if the mark's name says that flights begin there."""
    name, point, mode, own, place = mark
    if not isinstance(point, Sequence) or isinstance(point, str) or not 2 <= len(point) <= 4:
        raise InputError(f"{place}: a point is longitude, latitude and perhaps an altitude")
    if _HOME.fullmatch(squeezed(name)) and not draft.home.base:
        draft.note(f"The point {name!r} is read as home, and not as a post")
        above_sea_m = point[2] if len(point) > 2 and reference_in(mode) == "sea" else None
        draft.set_home(point[1], point[0], place, above_sea_m)
        return
    columns = draft.columns
    altitude = point[2] if len(point) > 2 else None
    # Maps write an altitude of 0 for a mere pin.
    is_pin = not reference_in(mode) and re.fullmatch(r"0(\.0*)?", str(altitude))
    heights = [k for k in own if columns.meaning(k) == "altitude_m" and not is_missing(own[k])]
    raw = {k: v for k, v in own.items() if columns.meaning(k) not in ("latitude", "longitude")}
    raw |= {"longitude": point[0], "latitude": point[1]}
    if is_pin or is_missing(altitude) or "altitude_m" in columns.named:
        pass
    elif said := [k for k in heights if reference_in(k) in ("ground", "base")]:
        draft.note(
            f"Heights are from {said[0]}, and not from the points, which may lie on the terrain; "
            f"else use --ignore-column {said[0]}"
        )
        draft.unused |= {k: raw.pop(k) for k in heights if k != said[0]}
    else:
        draft.unused |= {k: raw.pop(k) for k in heights}
        raw["altitude_m"] = altitude
        if not any(columns.meaning(k) == "altitude_reference" for k in raw):
            raw["altitude_mode"] = mode
    key = str(len(draft.nodes) + 1)
    draft.add_node(key, name or f"p{key}", raw, place)


def read_kml(text: str, draft: Draft) -> None:
    """Add a UAV for each point of a map, or of one of DJI's missions."""
    root = parse_xml(text, "KML", "Point")
    skipped = [e.tag for e in root.iter() if e.tag in (*_SHAPES, "NetworkLink")]
    parents = {child: parent for parent in root.iter() for child in parent}
    folders: dict[Element, dict[str, str]] = {}
    marks = []
    for number, mark in enumerate(root.iter("Placemark"), 1):
        own = {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
        own |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
        if when := mark.findtext("TimeStamp/when"):
            own["when"] = when
        if (folder := parents.get(mark, root)) not in folders:
            folders[folder] = {tag: folder.findtext(f".//{tag}", "") for tag in _DJI_FOLDER}
        for point in mark.iter("Point"):
            parts = _coordinates(point, draft)
            mode = point.findtext("altitudeMode", "").strip()
            if dji := _dji_height(mark, folders[folder]):
                parts[2:] = dji[:1]
                mode = dji[1]
            name = mark.findtext("name", "").strip()
            marks.append(_Mark(name, parts, mode, own, f"placemark {number}"))
    read_take_off(text, draft)
    _finish(draft, marks, skipped)


def read_take_off(text: str, draft: Draft) -> None:
    """Take home from one of DJI's templates, which gives it with the latitude first."""
    if found := re.search(r"takeOffRefPoint>([^<,]+),([^<,]+)(?:,([^<]+))?<", text):
        has_other_datum = "EGM96" in text  # the point's own altitude is above the ellipsoid
        draft.set_home(found[1], found[2], "takeOffRefPoint", None if has_other_datum else found[3])


def _coordinates(point: Element, draft: Draft) -> list[str]:
    text = point.findtext("coordinates", "")
    parts = [part.strip() for part in text.strip().rstrip(",").split(",")]
    if len(parts) > 3 and "." not in text:  # a point has no fourth number
        draft.note("The coordinates are read as having decimal commas")
        return [".".join(parts[n : n + 2]) for n in range(0, len(parts), 2)]
    return parts


def _dji_height(mark: Element, folder: dict[str, str]) -> tuple[str, str] | None:
    """Return a point's height and its mode, which DJI keeps beside the point."""
    if height := mark.findtext("executeHeight"):
        return height, folder["executeHeightMode"]
    if mark.findtext("useGlobalHeight", "").strip() == "1" and folder["globalHeight"]:
        return folder["globalHeight"], folder["heightMode"]
    height = mark.findtext("height")
    return (height, folder["heightMode"]) if height else None


def _geometries(thing: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    kind = thing.get("type") if isinstance(thing, dict) else None
    parts = kind and thing.get("geometries" if kind == "GeometryCollection" else "coordinates")
    if kind == "GeometryCollection" and isinstance(parts, list) and depth < 8:
        yield from (one for part in parts for one in _geometries(part, depth + 1))
    elif kind == "MultiPoint" and isinstance(parts, list):
        yield from (("Point", point) for point in parts)
    else:
        yield str(kind or "without a geometry"), parts


def _mode_of(point: object) -> str:
    is_pin = isinstance(point, list) and point[2:3] == [0]
    return "" if is_pin else "absolute"


def read_geojson(text: str, draft: Draft) -> None:
    """Add a UAV for each point. By the standard, its altitude is above the sea."""
    document = parse_json(text)
    marks = []
    skipped = []
    if document.get("crs") and not re.search("CRS84|4326|4979", str(document["crs"])):
        raise InputError("crs: only longitude and latitude are read; export the file in WGS 84")
    features = document.get("features", [document])
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError("features: must be a list of objects")
    for number, feature in enumerate(features, 1):
        own = dict(given) if isinstance(given := feature.get("properties"), dict) else {}
        keys = [k for word in ("name", "label", "title", "id") for k in own if squeezed(k) == word]
        named = [key for key in keys if own[key] not in (None, "")]
        name = key_of(own.pop(named[0]) if named else feature.get("id", ""))
        for kind, point in _geometries(feature.get("geometry", feature)):
            if kind == "Point":
                marks.append(_Mark(name, point, _mode_of(point), own, f"feature {number}"))
            else:
                skipped.append(kind)
    _finish(draft, marks, skipped)


def _finish(draft: Draft, marks: list[_Mark], skipped: list[str]) -> None:
    names = [mark.name for mark in marks]
    attributes = [mark.own for mark in marks]
    for number in rows_of_fleet(names, attributes, draft.columns):
        _add_point(draft, marks[number])
    if skipped and not draft.nodes:
        raise InputError(
            f"no points, only {', '.join(sorted(set(skipped)))}; mark each post with one"
        )
    draft.skip(skipped)
