"""The kind of file that a text is, by its content first, for extensions mislead."""

import json
import re

NAMES = {
    "csv": "a CSV fleet list",
    "json": "a JSON graph",
    "geojson": "GeoJSON",
    "plan": "a QGroundControl plan",
    "waypoints": "a Mission Planner waypoint list",
    "graphml": "GraphML",
    "gml": "GML",
    "kml": "KML or KMZ",
}
SCENARIO = "a scenario already"
_GEOJSON = "Feature(Collection)?|(Multi)?(Point|LineString|Polygon)|GeometryCollection"
_SIGNS = [
    (r"QGC WPL", "waypoints"),
    (r"(?s)(//|/\*|```).*\n\s*[{\[]", "JSON behind a comment or a fence, which must be removed"),
    (r"%PDF", "a PDF document"),
    (r"(?i)\*(vertices|network)\b", "a Pajek network"),
    (r"(?i)nodedef>", "a GDF graph"),
]
_LINES = [
    (r"[ \t]*graph\s*\[", "gml"),
    (r'[ \t]*(strict +)?(di)?graph\b[ \w"]*\{', "a Graphviz graph"),
    (r"uavs *:", SCENARIO),
    (r"(nodes|links|edges) *: *(\[|$)", "a YAML graph"),
]


def format_of(text: str, suffix: str = "") -> str:
    """Return a key of `NAMES`, or else words that say what the text is."""
    text = text.lstrip()
    if text.startswith("<"):
        root = re.search(r"<(?:[\w.-]+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
        name = root[1].lower() if root else "unknown"
        return name if name in ("graphml", "kml") else f"XML of the kind {name.upper()}"
    if text.startswith(("{", "[")):
        return _kind_of_json(text)
    for sign, kind in _SIGNS:
        if re.match(sign, text):
            return kind
    found = [
        (seen.start(), kind) for sign, kind in _LINES if (seen := re.search(f"(?m)^{sign}", text))
    ]
    return min(found)[1] if found else "gml" if suffix == ".gml" else "csv"


def _kind_of_json(text: str) -> str:
    """Only the keys at the top count, for any word may be a key further in."""
    try:
        top = json.loads(text)
    except (ValueError, RecursionError):  # the reader says what is wrong
        return SCENARIO if re.search(r'"uavs"\s*:', text) else "json"
    if not isinstance(top, dict):
        return "json"
    if top.get("fileType") == "Plan":
        return "plan"
    if re.fullmatch(_GEOJSON, str(top.get("type")), re.IGNORECASE):
        return "geojson"
    for key, kind in (("nodes", "json"), ("features", "geojson"), ("uavs", SCENARIO)):
        if key in top:
            return kind
    return "json"


def importable_name(text: str, suffix: str) -> str | None:
    """Say what this is, if it is no scenario but `uavctl import` makes one of it."""
    kind = format_of(text, suffix)
    is_table = suffix in (".csv", ".tsv") or re.match(r"\s*[\w\" ]+[,;\t][^:\n]*\n", text)
    is_doubtful = (kind == "csv" and not is_table) or (kind == "json" and '"nodes"' not in text)
    return None if is_doubtful else NAMES.get(kind)
