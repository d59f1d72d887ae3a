"""Telling what kind of file a text is: by its content first, for extensions mislead."""

import re

NAMES = {
    "csv": "a CSV fleet list",
    "json": "a JSON graph",
    "geojson": "GeoJSON",
    "plan": "a QGroundControl plan",
    "waypoints": "a Mission Planner waypoint list",
    "graphml": "GraphML",
    "gml": "GML",
    "kml": "KML",
}
SCENARIO = "a scenario already"
_SIGNS = [
    (r"QGC WPL", "waypoints"),
    (r'(?s)\{.*"(nodes|collection)"\s*:', "json"),
    (r'(?s)\{.*"fileType"\s*:\s*"Plan"', "plan"),
    (r'(?s)\{.*"type"\s*:\s*"(Feature|Point|MultiPoint|GeometryCollection)', "geojson"),
    (r'(?s)\{.*"uavs"\s*:', SCENARIO),
    (r"[{\[]", "json"),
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
    """A key of `NAMES`, or else words that say what it is."""
    text = text.lstrip()
    if text.startswith("<"):
        root = re.search(r"<(?:[\w.-]+:)?(\w+)", re.sub(r"(?s)<!--.*?-->", "", text[:20_000]))
        name = root[1].lower() if root else "unknown"
        return name if name in ("graphml", "kml") else f"XML of the kind {name.upper()}"
    for sign, kind in _SIGNS:
        if re.match(sign, text):
            return kind
    found = [
        (seen.start(), kind) for sign, kind in _LINES if (seen := re.search(f"(?m)^{sign}", text))
    ]
    return min(found)[1] if found else "gml" if suffix == ".gml" else "csv"


def importable_name(text: str, suffix: str) -> str | None:
    """What this is, if it is no scenario but `uavctl import` makes one of it."""
    kind = format_of(text, suffix)
    is_table = suffix in (".csv", ".tsv") or re.match(r"\s*[\w\" ]+[,;\t][^:\n]*\n", text)
    is_doubtful = (kind == "csv" and not is_table) or (kind == "json" and '"nodes"' not in text)
    return None if is_doubtful else NAMES.get(kind)
