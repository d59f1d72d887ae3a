"""Scenarios from the files that people have. A reader fills a `Draft` from text."""

import re
from collections.abc import Callable
from pathlib import Path

from topologies.fields import InputError, UnknownFormat
from topologies.formats import NAMES, format_of
from topologies.importers import fleet_csv, gml, graphml, missions, node_link, places
from topologies.importers.attributes import Columns
from topologies.importers.draft import Draft
from topologies.text import as_text, members, read_bytes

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
    """Read a file in any format that we know, or raise `InputError`."""
    draft = Draft(columns=columns or Columns())
    try:
        data = read_bytes(path)
        if tracks := members(data, ".csv"):
            texts = {name: as_text(one, path / name, encoding) for name, one in tracks.items()}
            _read_tracks(texts, path, draft)
        else:
            _read(_unfenced(as_text(data, path, encoding)), path, draft)
        for name, template in members(data, "template.kml").items():
            places.read_take_off(as_text(template, path / name, encoding), draft)
    except UnknownFormat as error:
        raise InputError(f"{error}; import reads {', '.join(NAMES.values())}") from None
    return draft


def _unfenced(text: str) -> str:
    """Return what stands in a Markdown fence, on the same lines, or else the whole text."""
    found = re.fullmatch(r"(?s)(\s*)(```|~~~)[^\n]*(\n.*\n)\2\s*", text)
    return found[1] + found[3] if found else text


def _read_tracks(texts: dict[str, str], path: Path, draft: Draft) -> None:
    try:
        fleet_csv.read_archive(texts, draft)
        draft.columns.check_found()
    except InputError as error:
        raise error.within(path) from None


def _read(text: str, path: Path, draft: Draft) -> None:
    try:
        if not text.strip():
            raise InputError("the file is empty")
        if (kind := format_of(text, path.suffix.lower())) not in READERS:
            raise UnknownFormat(f"this is {kind}")
        if draft.columns.header and kind != "csv":
            raise InputError(f"--header is for CSV, and this is {NAMES[kind]}")
        READERS[kind](text, draft)
        draft.columns.check_found()
    except UnknownFormat as error:
        raise UnknownFormat(f"{path}: {error}") from None
    except InputError as error:
        raise error.within(path) from None
