"""A fleet list, as spreadsheets save it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, zip_longest

from topologies.fields import InputError, plain_key
from topologies.importers.attributes import FIELDS, Columns, squeezed
from topologies.importers.draft import Draft, check_count
from topologies.scenario import MOST_UAVS

_THINGS = ("uav", "drone", "node", "vehicle")
ID_COLUMNS = (
    *("id", "uav", "uavid", "drone", "droneid", "name", "callsign", "label"),
    *(thing + word for thing in _THINGS for word in ("id", "name", "")),
)
MOST_ROWS = 2 * MOST_UAVS  # with comments and repeated headers
Row = tuple[int, list[str]]
_END = "\ue000"  # a last line of our own: a quote that is still open swallows it


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    lines = chain(io.StringIO(text + "\n"), [_END])
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    open_quote = "a quote opens and is not closed, and takes in the rows after it"
    try:
        for row in reader:
            if row == [_END]:
                return
            inner = [part for cell in row if "\n" in cell for part in cell.split("\n")[1:]]
            if any(_END in p or p.count(delimiter) >= max(len(row) - 1, 1) for p in inner):
                raise InputError(f"line {line}: {open_quote}")
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a value is too long; perhaps {open_quote}") from None


def _id_column(header: list[str], columns: Columns) -> int | None:
    names = [squeezed(cell) for cell in header]
    wanted = [squeezed(columns.named["id"])] if "id" in columns.named else ID_COLUMNS
    return next((names.index(name) for name in wanted if name in names), None)


def _table(text: str, columns: Columns) -> tuple[list[Row], str]:
    """From the header on, with the delimiter under which a header is best recognised."""
    options = []
    for delimiter in ",;\t|":
        with suppress(InputError):  # it comes again, if this is the delimiter
            for n, (_, cells) in enumerate(islice(_rows(text, delimiter), 30)):
                if columns.header:
                    options.append((len(cells), 0, delimiter))
                elif _id_column(cells, columns) is not None:
                    options.append((len(set(map(columns.meaning, cells)) - {None}), -n, delimiter))
    if not options:
        first = next(_rows(text, ","), (0, []))[1]
        if {"source", "target"} <= set(map(squeezed, first)):
            raise InputError("this is a list of links; import reads those in JSON, GraphML or GML")
        raise InputError(
            f"no header with a column {columns.named.get('id', 'id')!r}; name it with "
            "--column id=NAME, or if there is no header, give one: --header id,x_m,y_m,z_m"
        )
    _, start, delimiter = max(options, key=lambda option: option[:2])
    rows = list(islice(_rows(text, delimiter), -start, MOST_ROWS - start + 1))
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
        if is_foreign and squeezed(quantity) in FIELDS and not columns.is_ignored(cell):
            raise InputError(
                f"line {line}: the column {cell!r} is in {unit}; convert it to m, kg or W"
            )


def read(text: str, draft: Draft) -> None:
    ((header_line, header), *rows), delimiter = _table(text, draft.columns)
    _check_header(header_line, header, draft.columns)
    if (id_column := _id_column(header, draft.columns)) is None:
        raise InputError("--header: call one of the columns id")
    has_decimal_commas = delimiter != "," and any(
        re.fullmatch(r"-?\d+,(\d{1,2}|\d{4,})|-?0,\d+", cell) for _, cells in rows for cell in cells
    )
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
            if has_decimal_commas and draft.columns.meaning(column) != "replaces"
            else cell
            for number, (column, cell) in enumerate(zip(header, cells, strict=False))
            if column and number != id_column
        }
        draft.add_node(name, name, raw, f"line {line}")


def _decimal(cell: str, line: int) -> str:
    """A cell of a file that has decimal commas, where a point may mark thousands."""
    if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(
            f"line {line}: the point in {cell!r} may mark thousands, for this file has decimal "
            f"commas; write {cell.replace('.', '')} or {cell.replace('.', ',')}"
        )
    is_number = re.fullmatch(r"-?(\d+|\d{1,3}(\.\d{3})+),\d+", cell)
    return cell.replace(".", "").replace(",", ".") if is_number else cell
