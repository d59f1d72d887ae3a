"""Points on a map, from KML and GeoJSON. Each is a post."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from topologies.documents import parse_json
from topologies.fields import InputError
from topologies.importers.attributes import squeezed
from topologies.importers.draft import Draft
from topologies.importers.markup import parse_xml
from topologies.importers.node_link import key_of

_SHAPES = ("LineString", "Polygon", "Track", "Model")


def _add_point(draft: Draft, name: str, point: object, own: Mapping[str, Any], place: str) -> None:
    if not isinstance(point, Sequence) or isinstance(point, str) or not 2 <= len(point) <= 4:
        raise InputError(f"{place}: a point is longitude, latitude and perhaps an altitude")
    fix = dict(zip(("longitude", "latitude", "altitude_m"), point, strict=False))
    if re.fullmatch(r"0(\.0*)?", str(fix.get("altitude_m"))):  # what maps write for a mere pin
        del fix["altitude_m"]
    rest = {key: value for key, value in own.items() if draft.columns.meaning(key) not in fix}
    key = str(len(draft.nodes) + 1)
    draft.add_node(key, name or f"p{key}", rest | fix, place)


def read_kml(text: str, draft: Draft) -> None:
    root = parse_xml(text, "KML", "Point")
    skipped = [e.tag for e in root.iter() if e.tag in (*_SHAPES, "NetworkLink")]
    modes = set()
    for number, mark in enumerate(root.iter("Placemark"), 1):
        own = {data.get("name", ""): data.findtext("value") for data in mark.iter("Data")}
        own |= {data.get("name", ""): data.text for data in mark.iter("SimpleData")}
        for point in mark.iter("Point"):
            parts = [part.strip() for part in point.findtext("coordinates", "").split(",")]
            _add_point(draft, mark.findtext("name", "").strip(), parts, own, f"placemark {number}")
            modes.add(point.findtext("altitudeMode", "").strip())
    if {"absolute", "relativeToGround"} <= modes:
        raise InputError("some altitudes are above the sea and some above the ground; use one")
    _finish(draft, skipped)


def _geometries(thing: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    kind = thing.get("type") if isinstance(thing, dict) else None
    parts = kind and thing.get("geometries" if kind == "GeometryCollection" else "coordinates")
    if kind == "GeometryCollection" and isinstance(parts, list) and depth < 8:
        yield from (one for part in parts for one in _geometries(part, depth + 1))
    elif kind == "MultiPoint" and isinstance(parts, list):
        yield from (("Point", point) for point in parts)
    else:
        yield str(kind or "without a geometry"), parts


def read_geojson(text: str, draft: Draft) -> None:
    document, skipped = parse_json(text), []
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
                _add_point(draft, name, point, own, f"feature {number}")
            else:
                skipped.append(kind)
    _finish(draft, skipped)


def _finish(draft: Draft, skipped: list[str]) -> None:
    if skipped and not draft.nodes:
        raise InputError(
            f"no points, only {', '.join(sorted(set(skipped)))}; mark each post with one"
        )
    draft.skip(skipped)
