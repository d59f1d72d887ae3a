"""The reader of fleet lists, as spreadsheets save them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice, zip_longest
from pathlib import PurePath
from typing import NamedTuple

from topologies.fields import InputError, UnknownFormat, plain_key
from topologies.importers.attributes import FIELDS, Columns, squeezed
from topologies.importers.draft import Draft, check_count
from topologies.importers.tracks import rows_of_fleet, time_column
from topologies.importers.units import KNOWN
from topologies.scenario import MOST_UAVS

_THINGS = ("uav", "drone", "node", "vehicle")
ID_COLUMNS = (
    *("id", "uav", "uavid", "drone", "droneid", "name", "callsign", "label"),
    *(thing + word for thing in _THINGS for word in ("id", "name", "")),
)
MOST_ROWS = 2 * MOST_UAVS  # with comments and repeated headers
DELIMITERS = ",;\t|"
Row = tuple[int, list[str]]
_NO_THOUSANDS = ("replaces", "latitude", "longitude")
_END = "\ue000"  # a last line of our own: a quote that is still open swallows it


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = chain(io.StringIO(text + "\n"), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    open_quote = "a quote opens and is not closed, and takes in the rows after it"
    try:
        for row in reader:
            if row == [_END]:
                return
            inner = [part for cell in row if "\n" in cell for part in cell.split("\n")[1:]]
            if any(_END in p or p.count(delimiter) >= max(len(row) - 1, 1) for p in inner):
                raise InputError(f"line {line}: {open_quote}")
            cells = [cell.strip() for cell in row]
            is_rule = all(re.fullmatch("(:?-+:?)?", cell) for cell in cells)  # as in Markdown
            if not is_rule:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a value is too long; perhaps {open_quote}") from None


def _id_column(header: list[str], columns: Columns) -> int | None:
    names = [squeezed(cell) for cell in header]
    wanted = [squeezed(columns.named["id"])] if "id" in columns.named else ID_COLUMNS
    return next((names.index(name) for name in wanted if name in names), None)


def _is_header(cells: list[str], columns: Columns) -> bool:
    if _id_column(cells, columns) is not None:
        return True
    places = {"latitude", "x", "x_m"}
    return "id" not in columns.named and not places.isdisjoint(map(columns.meaning, cells))


def _looks_like_table(text: str) -> bool:
    """Say whether most of the first lines have the same number of one delimiter, or one word."""
    lines = [line for line in text[:20_000].split("\n")[:30] if line.strip()]
    counts = Counter((mark, line.count(mark)) for line in lines for mark in DELIMITERS)
    most = max((lines for (_, marks), lines in counts.items() if marks), default=0)
    return most > len(lines) * 2 / 3 or all(len(line.split()) == 1 for line in lines)


def _table(text: str, columns: Columns) -> tuple[list[Row], str]:
    """Return the rows from the header on, and the delimiter that best reveals a header."""
    options = []
    for delimiter in DELIMITERS:
        with suppress(InputError):  # it comes again, if this is the delimiter
            for n, (_, cells) in enumerate(islice(_rows(text, delimiter), 30)):
                if columns.header:
                    options.append((len(cells), 0, delimiter))
                elif _is_header(cells, columns):
                    options.append((len(set(map(columns.meaning, cells)) - {None}), -n, delimiter))
    if not options:
        first = next(_rows(text, ","), (0, []))[1]
        if {"source", "target"} <= set(map(squeezed, first)):
            raise UnknownFormat("this is a list of links with no nodes")
        if not _looks_like_table(text):
            raise UnknownFormat("this is in no format that is known")
        raise InputError(
            f"no header with a column {columns.named.get('id', 'id')!r}; name it with "
            "--column id=NAME, or if there is no header, give one: --header id,x_m,y_m,z_m"
        )
    _, start, delimiter = max(options, key=lambda option: option[:2])
    rows = list(islice(_rows(text, delimiter), -start, MOST_ROWS - start + 1))
    if time_column(columns.header or rows[0][1], columns):  # a track has many rows for one UAV
        rows = list(islice(_rows(text, delimiter), -start, None))
    else:
        check_count(len(rows) * MOST_UAVS // (MOST_ROWS - 1), "UAVs", MOST_UAVS)
    if columns.header:
        width = max(len(cells) for _, cells in rows)
        given = zip_longest(range(1, max(width, len(columns.header)) + 1), columns.header)
        rows.insert(0, (1, [name or f"column {number}" for number, name in given]))
    return rows, delimiter


def _check_header(line: int, header: list[str], columns: Columns) -> None:
    meanings = Counter(columns.meaning(cell) or squeezed(cell) for cell in header if cell)
    for meaning, count in meanings.items():
        if count > 1:
            raise InputError(
                f"line {line}: {count} columns give {meaning}; keep one, or choose with --column"
            )
    for cell in header:
        quantity, _, unit = plain_key(cell).rpartition("_")
        is_foreign = unit in ("g", "lb", "lbs", "ft", "feet", "km", "cm", "kw")
        is_read = columns.meaning(cell) == "altitude_m" or columns.is_ignored(cell)
        if is_foreign and squeezed(quantity) in FIELDS and not is_read:
            raise InputError(
                f"line {line}: the column {cell!r} is in {unit}; convert it to m, kg or W"
            )


class _Record(NamedTuple):
    name: str  # empty if no column gives it
    raw: dict[str, str]
    place: str


def read(text: str, draft: Draft) -> None:
    """Add a UAV for each row, or for each track."""
    _add(list(_records(text, draft.columns)), draft)


def read_archive(texts: Mapping[str, str], draft: Draft) -> None:
    """Add the UAVs of several files. A track with no ids has the name of its file."""
    records = []
    for file, text in texts.items():
        try:
            own = list(_records(text, draft.columns))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        for name, raw, place in own:
            is_track = time_column(raw, draft.columns)
            name = name or (PurePath(file).stem if is_track else "")
            records.append(_Record(name, raw, f"{file}, {place}"))
    _add(records, draft)


def _add(records: list[_Record], draft: Draft) -> None:
    names = [record.name for record in records]
    for number in rows_of_fleet(names, [record.raw for record in records], draft.columns):
        name, raw, place = records[number]
        if not name:
            name = f"p{len(draft.nodes) + 1}"
            draft.note(
                "No column gives ids, so the UAVs are numbered; name one with --column id=NAME"
            )
        draft.add_node(name, name, raw, place)


def _are_units(cells: list[str]) -> bool:
    units = [cell.strip("[]() ").casefold() for cell in cells]
    has_unit = not KNOWN.isdisjoint(units[1:])
    return has_unit and not any(re.search(r"\d", cell) for cell in cells)


def _with_units(header: list[str], units: list[str], columns: Columns) -> list[str]:
    """Join a row of units to the names of the columns that we read."""
    joined = []
    for name, cell in zip_longest(header, units[: len(header)], fillvalue=""):
        unit = cell.strip("[]()- ")
        is_measured = columns.meaning(name) not in (None, "id") or time_column([name], columns)
        is_said = plain_key(name).endswith(f"_{plain_key(unit)}")
        joined.append(f"{name} [{unit}]" if unit and is_measured and not is_said else name)
        if columns.meaning(joined[-1]) is None and columns.meaning(name):
            raise InputError(f"the column {name!r} is in {unit}; convert it to m, kg, W or degrees")
    return joined


def _records(text: str, columns: Columns) -> Iterator[_Record]:
    ((header_line, first_row), *rows), delimiter = _table(text, columns)
    header = first_row
    if rows and _are_units(rows[0][1]) and any(map(columns.meaning, header)):
        header = _with_units(header, rows.pop(0)[1], columns)
    _check_header(header_line, header, columns)
    id_column = _id_column(header, columns)
    has_decimal_commas = delimiter != "," and any(
        re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})|-?0,\d+", cell) for _, cells in rows for cell in cells
    )
    for line, cells in rows:
        if cells == first_row or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cell and not name for cell, name in zip_longest(cells, header)):
            raise InputError(
                f"line {line}: a value has no column; if it is half of a decimal comma, "
                "write a point or separate with semicolons"
            )
        cells = cells + [""] * (len(header) - len(cells))
        name = "" if id_column is None else cells[id_column]
        if id_column is not None and not name:
            raise InputError(f"line {line}: the column {header[id_column]!r} is empty")
        if name.casefold().rstrip(":") in ("total", "totals", "sum"):
            raise InputError(f"line {line}: {name!r} looks like a row of sums; remove it")
        raw = {
            column: _decimal(cell, line)
            if has_decimal_commas and columns.meaning(column) not in _NO_THOUSANDS
            else cell
            for number, (column, cell) in enumerate(zip(header, cells, strict=False))
            if column and number != id_column
        }
        yield _Record(name, raw, f"line {line}")


def _decimal(cell: str, line: int) -> str:
    """Read a cell of a file that has decimal commas, where a point may mark thousands."""
    if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(
            f"line {line}: the point in {cell!r} may mark thousands, for this file has decimal "
            f"commas; write {cell.replace('.', '')} or {cell.replace('.', ',')}"
        )
    is_number = re.fullmatch(r"-?(\d+|\d{1,3}(\.\d{3})+),\d+", cell)
    return cell.replace(".", "").replace(",", ".") if is_number else cell
