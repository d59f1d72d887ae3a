"""The field types that all our files share, and the wording of their errors."""

import difflib
import logging
import re
from collections.abc import Container, Iterable, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

LONGEST_NAME = 200
Place = tuple[str | int, ...]
_HEX_DPID = re.compile(
    r"(?i)0x([0-9a-f]+)"
    r"|(?:of:|dpid:)?([0-9a-f]{16})"  # ONOS, Open vSwitch and Mininet
    r"|([0-9a-f]{2}(?:(?:[:-][0-9a-f]{2}){5}|(?:[:-][0-9a-f]{2}){7}))"  # POX and Floodlight
)


class InputError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the likely fix."""

    def within(self, file: object) -> "InputError":
        """Return this error with the file's name before it."""
        return InputError(
            f"{file}{',' if str(self).startswith(('line ', 'node ')) else ':'} {self}"
        )


class UnknownFormat(InputError):
    """A file in no format that we read."""


class FieldError(InputError):
    """An error at a place in a document, which the reader turns into a line number."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(f"{spell(place)}: {message}" if place else message)
        self.place = place


def spell(place: Sequence[str | int]) -> str:
    """Write a place in a document as `uavs[2].id`."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in place)
    return "".join(parts).lstrip(".")


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint at the choice that is closest to a word, if one is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_folded, 1)
    return f"; did you mean {by_folded[close[0]]!r}?" if close else ""


def require_unique(entries: Sequence[object], section: str, key: str) -> set[object]:
    """Return the entries' values of a key, or raise `FieldError` if one is repeated."""
    seen: set[object] = set()
    for number, entry in enumerate(entries):
        value = getattr(entry, key)
        if value is not None and value in seen:
            raise FieldError((section, number, key), f"{value!r} is used twice; each needs its own")
        seen.add(value)
    return seen


def names_among(lists: Iterable[str], known: Container[str]) -> list[str]:
    """Return the names in lists such as `a,b`, each once."""
    return list(dict.fromkeys(names_as_listed(lists, known)))


def names_as_listed(lists: Iterable[str], known: Container[str]) -> list[str]:
    """Return the names in such lists. A comma within a known name does not divide it."""
    names = []
    for pieces in (one.split(",") for one in lists):
        while pieces:
            runs = [
                " ".join(",".join(pieces[:n]).split()) for n in range(1, min(len(pieces), 20) + 1)
            ]
            length = max((n for n, run in enumerate(runs, 1) if run in known), default=1)
            names.append(runs[length - 1])
            pieces = pieces[length:]
    return list(filter(None, names))


def plain_key(key: str) -> str:
    """Normalise a key, so that `Mass (kg)`, `mass-kg` and `massKg` are all `mass_kg`."""
    key = re.sub(r"(?<=[a-z]{2})(?=[A-Z](?:[a-z]|$))", "_", key)
    return re.sub(r"[\W_]+", "_", key.casefold()).strip("_")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    if not isinstance(value, str):
        return value
    text = value.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(\s\d{3})+([.,]\d*)?", text):
        return "".join(text.split()).replace(",", ".")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"the comma in {text!r} may mark decimals or thousands; "
            f"write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text):
        return text.replace(",", "")
    return text.replace(",", ".") if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text) else text


def _name(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str):
        value = " ".join(value.split())
        if re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff]", value):
            raise ValueError("a name cannot hold control characters")
    return value


def _dpid(value: Any) -> Any:
    """Read a dpid in decimal, after 0x, or as switches and other controllers print it."""
    text = value.strip() if isinstance(value, str) else ""
    if re.fullmatch(r"[1-9][0-9]{15}", text):
        logging.getLogger(__name__).warning(
            "dpid %s is read as decimal; if hex, put 0x first", text
        )
    elif found := _HEX_DPID.fullmatch(text):
        return int(re.sub("[:-]", "", found[found.lastindex or 0]), 16)
    elif found := re.fullmatch(r"openflow:(\d{1,20})", text):  # OpenDaylight
        return int(found[1])
    return _number(value)


def parse_dpid(value: object) -> int:
    """Read a dpid in any of its usual spellings, or raise `ValueError`."""
    try:
        dpid = int(_dpid(value))
    except ValueError:
        dpid = -1
    if not 0 <= dpid < 2**64:
        raise ValueError(f"{value!r} is not a dpid, such as 16, 0x10 or 0000000000000010")
    return dpid


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Name = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME), BeforeValidator(_name)]
Dpid = Annotated[int, Field(ge=0, le=2**64 - 1), BeforeValidator(_dpid)]
SystemId = Annotated[int, Field(ge=1, le=255), BeforeValidator(_number)]


class Record(BaseModel):
    """A mapping in a file. Case and spacing of keys are free; an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        fields = cls.model_fields
        known = {}
        for key, value in data.items():
            name = key if key in fields else plain_key(str(key))
            if name not in fields:
                hint = suggest(name, fields) or f"; the keys here are {', '.join(fields)}"
                if name.isdigit():
                    hint = "; if this is a decimal comma, write a point"
                raise FieldError((str(key),), f"unknown key{hint}")
            if name in known:
                raise FieldError((key,), "given twice")
            known[name] = value
        return {name: value for name, value in known.items() if value is not None}


def first_error(error: ValidationError) -> FieldError:
    """Put the first of pydantic's errors into plain words."""
    problem = error.errors(include_url=False)[0]
    place = tuple(problem["loc"])
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        return FieldError(place + cause.place, str(cause).removeprefix(f"{spell(cause.place)}: "))
    wording = {
        "missing": "is required",
        "extra_forbidden": "unknown key",
        "model_type": "must be a mapping of keys to values",
        "tuple_type": "must be a list, such as [a, b]",
        "list_type": "must be a list, such as [a, b]",
    }
    message = wording.get(problem["type"]) or str(cause or problem["msg"])
    message = re.sub(r"^Input should", "must", message).replace(" after validation", "")
    if isinstance(problem["input"], str | int | float) and not cause:
        message += f" (found {str(problem['input'])[:40]!r})"
    return FieldError(place, message)
