"""A fleet list, as spreadsheets save it."""

import csv
import io
import re
from collections import Counter
from itertools import zip_longest

from topologies.fields import InputError, plain_key
from topologies.importers.attributes import FIELDS, squeezed
from topologies.importers.draft import Draft

ID_COLUMNS = ("id", "uav", "uavid", "drone", "droneid", "name", "callsign", "label")
Row = tuple[int, list[str]]


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check the quotes") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _header_score(cells: list[str]) -> int:
    names = {squeezed(cell) for cell in cells}
    return 1 + len(names & FIELDS.keys()) if names & set(ID_COLUMNS) else 0


def _table(text: str) -> tuple[list[Row], str]:
    """From the header on, with the delimiter under which a header is best recognised."""
    options = []
    for delimiter in ",;\t|":
        rows = _rows(text, delimiter)
        options += [(_header_score(row[1]), -n, rows, delimiter) for n, row in enumerate(rows[:30])]
    score, start, rows, delimiter = max(options, key=lambda o: o[:2], default=(0, 0, [], ""))
    if not score:
        raise InputError(
            "no header with a column `id`; the first row could be id,x_m,y_m,z_m,mass_kg"
        )
    return rows[-start:], delimiter


def _check_header(line: int, header: list[str]) -> None:
    meanings = Counter(FIELDS.get(squeezed(cell), squeezed(cell)) for cell in header if cell)
    for meaning, count in meanings.items():
        if count > 1:
            raise InputError(f"line {line}: {count} columns give {meaning}; keep one")
    for cell in header:
        quantity, _, unit = plain_key(cell).rpartition("_")
        if squeezed(quantity) in FIELDS and unit in (
            "g",
            "lb",
            "lbs",
            "ft",
            "feet",
            "km",
            "cm",
            "kw",
        ):
            raise InputError(
                f"line {line}: the column {cell!r} is in {unit}; convert it to m, kg or W"
            )


def read(text: str) -> Draft:
    ((header_line, header), *rows), delimiter = _table(text)
    _check_header(header_line, header)
    columns = [squeezed(cell) for cell in header]
    id_column = next(columns.index(name) for name in ID_COLUMNS if name in columns)
    has_decimal_commas = delimiter != "," and any(
        re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})|-?0,\d+", cell) for _, cells in rows for cell in cells
    )
    draft = Draft()
    for line, cells in rows:
        if cells == header or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cell and not name for cell, name in zip_longest(cells, header)):
            raise InputError(
                f"line {line}: a value has no column; if it is half of a decimal comma, "
                "write a point or separate with semicolons"
            )
        cells = cells + [""] * (len(header) - len(cells))
        name = cells[id_column]
        if not name:
            raise InputError(f"line {line}: the column {header[id_column]!r} is empty")
        if name.casefold().rstrip(":") in ("total", "totals", "sum"):
            raise InputError(f"line {line}: {name!r} looks like a row of sums; remove it")
        raw = {
            column: _decimal(cell, line)
            if has_decimal_commas and FIELDS.get(squeezed(column)) != "replaces"
            else cell
            for number, (column, cell) in enumerate(zip(header, cells, strict=False))
            if column and number != id_column
        }
        draft.add_node(name, name, raw, f"line {line}")
    return draft


def _decimal(cell: str, line: int) -> str:
    """A cell of a file that has decimal commas, where a point may mark thousands."""
    if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(
            f"line {line}: the point in {cell!r} may mark thousands, for this file has decimal "
            f"commas; write {cell.replace('.', '')} or {cell.replace('.', ',')}"
        )
    is_number = re.fullmatch(r"-?(\d+|\d{1,3}(\.\d{3})+),\d+", cell)
    return cell.replace(".", "").replace(",", ".") if is_number else cell
