"""Scenarios from the files that people have. A reader fills a `Draft` from text."""

from collections.abc import Callable
from pathlib import Path

from topologies.fields import InputError
from topologies.formats import NAMES, format_of
from topologies.importers import fleet_csv, gml, graphml, missions, node_link, places
from topologies.importers.attributes import Columns
from topologies.importers.draft import Draft
from topologies.text import read_text

READERS: dict[str, Callable[[str, Draft], None]] = {
    "csv": fleet_csv.read,
    "json": node_link.read,
    "geojson": places.read_geojson,
    "kml": places.read_kml,
    "plan": missions.read_plan,
    "waypoints": missions.read_waypoints,
    "graphml": graphml.read,
    "gml": gml.read,
}


def read_draft(path: Path, encoding: str | None = None, columns: Columns | None = None) -> Draft:
    text, draft = read_text(path, encoding), Draft(columns=columns or Columns())
    try:
        if not text.strip():
            raise InputError("the file is empty")
        if (kind := format_of(text, path.suffix.lower())) not in READERS:
            raise InputError(f"this is {kind}; import reads {', '.join(NAMES.values())}")
        if draft.columns.header and kind != "csv":
            raise InputError(f"--header is for CSV, and this is {NAMES[kind]}")
        READERS[kind](text, draft)
        draft.columns.check_found()
    except InputError as error:
        raise error.within(path) from None
    return draft
