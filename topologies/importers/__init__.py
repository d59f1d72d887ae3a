"""Scenarios from the files that people have. A reader turns text into a `Draft`."""

import re
from collections.abc import Callable
from pathlib import Path

from topologies.fields import InputError
from topologies.importers import fleet_csv, graphs
from topologies.importers.draft import Draft
from topologies.text import read_text

READERS: dict[str, Callable[[str], Draft]] = {
    "csv": fleet_csv.read,
    "json": graphs.read_json,
    "graphml": graphs.read_graphml,
    "gml": graphs.read_gml,
}


def _format_of(text: str, suffix: str) -> str:
    """By content first, for extensions mislead."""
    start = text.lstrip()[:1]
    if not start:
        raise InputError("the file is empty")
    if start in "{[<":
        return "graphml" if start == "<" else "json"
    if re.search(r"(?m)^\s*graph\s*\[", text):
        return "gml"
    return suffix if suffix in READERS else "csv"


def read_draft(path: Path, encoding: str | None = None) -> Draft:
    text = read_text(path, encoding)
    try:
        return READERS[_format_of(text, path.suffix[1:].lower())](text)
    except InputError as error:
        raise error.within(path) from None
