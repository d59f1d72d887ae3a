"""YAML and JSON files as checked records, with errors that give the line.

YAML scalars stay text until a field says what they are, so `007` and `no` remain names and `3e9`
becomes a number.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from topologies.fields import FieldError, InputError, Place, first_error, plain_key
from topologies.formats import importable_name
from topologies.text import read_text

DEEPEST_NESTING = 32
MOST_VALUES = 3_000_000  # with every alias counted at its full size
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
Model = TypeVar("Model", bound=BaseModel)


class _YamlTree:
    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _Loader)
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0
        self.lines: dict[Place, int] = {}

    def build(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        documents = [(event, self._value(event, ())) for event in starts]
        filled = [(event, value) for event, value in documents if value is not None]
        if len(filled) > 1:
            raise self._error(filled[1][0], "a second document begins; keep one to a file")
        return filled[0][1] if filled else None

    @staticmethod
    def _error(event: Any, message: str) -> InputError:
        return InputError(f"line {event.start_mark.line + 1}: {message}")

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > DEEPEST_NESTING:
            raise self._error(event, f"nested deeper than the limit of {DEEPEST_NESTING}")
        self.lines.setdefault(place, event.start_mark.line + 1)
        before = self._count
        value: Any
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} is not defined above")
            value, size = self._anchors[event.anchor]
            self._count += size
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*place, n)) for n, item in enumerate(self._children())]
        else:
            value = self._mapping(place)
        if self._count > MOST_VALUES:
            raise self._error(event, f"more than {MOST_VALUES:,} values, aliases counted in full")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key must be plain text")
            if key.value in own:
                raise self._error(key, f"{key.value!r} is given twice; keep one")
            inner = (*place, plain_key(key.value))
            self.lines[inner] = key.start_mark.line + 1 if key.start_mark else 0
            own[key.value] = self._value(next(self._events), inner)
        merged = own.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"line {self.lines[place]}: << must name a mapping")
            own = defaults | own
        return own


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"the key {key[:60]!r} is given twice; keep one")
        mapping[key] = value
    return mapping


def parse_json(text: str) -> Any:
    """Parse JSON, or raise `InputError`, whose cause is a `JSONDecodeError` for bad syntax."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: {error.msg}") from error
    except RecursionError:
        raise InputError("nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number is too long") from None


def _parse(text: str) -> Any:
    json_error = None
    if text.lstrip().startswith("{"):
        try:
            return parse_json(text)
        except InputError as error:
            if not error.__cause__:
                raise
            json_error = error
    try:
        return _YamlTree(text).build()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        has_tab = re.match(r" *\t", [*text.split("\n"), ""][line])
        fix = "indent with spaces, not tabs" if has_tab else "check brackets, quotes and indents"
        if text.lstrip().startswith(("//", "```")):
            raise InputError("line 1: neither YAML nor JSON; remove this line") from None
        raise json_error or InputError(f"line {line + 1}: {error.problem}; {fix}") from None
    except yaml.YAMLError as error:
        raise InputError(str(error).splitlines()[0]) from None


def _line_of(text: str, place: Place) -> str:
    tree = _YamlTree(text.expandtabs())
    try:
        tree.build()
    except (yaml.YAMLError, InputError):
        return ""
    place = tuple(part if isinstance(part, int) else plain_key(part) for part in place)
    while place and place not in tree.lines:
        place = place[:-1]
    return f", line {tree.lines[place]}" if place else ""


@contextmanager
def open_document(path: Path, model: type[Model]) -> Iterator[Model]:
    """Read and check a file. A `FieldError` raised in the block gets the file and line as well."""
    text = read_text(path)
    try:
        data = _parse(text)
        if data is None:
            raise InputError("the file is empty")
        try:
            document = model.model_validate(data)
        except ValidationError as error:
            raise first_error(error) from None
        yield document
    except InputError as error:
        if name := importable_name(text, path.suffix.lower()):
            raise InputError(
                f"{path}: this is {name}; make a scenario of it with `uavctl import`"
            ) from None
        if isinstance(error, FieldError):
            raise InputError(f"{path}{_line_of(text, error.place)}: {error}") from None
        raise error.within(path) from None
