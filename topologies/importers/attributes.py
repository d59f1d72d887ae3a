"""A UAV's attributes, under the names that files give them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from topologies.fields import InputError, Name, Number, SystemId, first_error, plain_key
from topologies.importers.heights import (
    METRES_IN,
    REFERENCES,
    Height,
    reference_in,
    unit_in,
)
from topologies.importers.units import check_stated_units, check_unit, with_feet_spelled
from topologies.physics import Latitude, Longitude, Metres, Positive

_SPELLINGS = {
    "latitude": "lat latitude lat_deg latitude_deg gps_lat gps_latitude",
    "longitude": "lon lng long longitude lon_deg longitude_deg gps_lon gps_lng gps_longitude",
    "altitude_m": "up_m",
    "altitude_reference": "altitude_mode alt_mode height_mode altitude_reference alt_ref",
    "altitude_unit": "altitude_unit altitude_units alt_unit alt_units height_unit",
    "x": "x pos_x x_pos position_x x_coord",
    "y": "y pos_y y_pos position_y y_coord",
    "x_m": "x_m east east_m easting easting_m pos_x_m",
    "y_m": "y_m north north_m northing northing_m pos_y_m",
    "mass_kg": "mass mass_kg weight_kg",
    "hover_power_w": "hover_power hover_power_w power_w",
    "dpid": "dpid",
    "system_id": "system_id sysid sys_id",
    "replaces": "replaces",
}
FIELDS = {
    word.replace("_", ""): name for name, words in _SPELLINGS.items() for word in words.split()
}
_ABOVE = f"(?:{'|'.join(REFERENCES)})"
_HEIGHT = re.compile(
    "(?:(?:rel|relative|abs|absolute|agl|a?msl)?"
    f"(?:alt|altitude|z|height|ele|elev|elevation|posz){_ABOVE}?|agl|a?msl)"
    f"(?:{'|'.join(METRES_IN)})?"
)
_LITCHI_MODES = {"0": "home", "1": "ground"}
_UNITS = {"mass_kg": "kg", "hover_power_w": "W", "latitude": "°", "longitude": "°"}
_PAIRS = (("latitude", "longitude"), ("x", "y"), ("x_m", "y_m"))


class Attributes(BaseModel):
    """What a file says of one UAV. A bare `x` and `y` may be metres or degrees."""

    latitude: Latitude | None = None
    longitude: Longitude | None = None
    altitude_m: Metres | None = None  # as it is written; `height` says in what, and above what
    height: Height | None = None
    x: Metres | None = None
    y: Metres | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None
    mass_kg: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    hover_power_w: Positive | None = None
    dpid: Any = None  # whether it is hex depends on the others
    system_id: SystemId | None = None
    replaces: Name | None = None
    is_pair: bool = False  # x and y came as `pos: [x, y]`


def squeezed(key: object) -> str:
    """Return a key without its case, spaces and punctuation."""
    return plain_key(str(key)).replace("_", "")


def meaning_of(key: object) -> str | None:
    """Return the field that a column of this name holds, if we know it."""
    if _HEIGHT.fullmatch(squeezed(key)):
        return "altitude_m"
    return FIELDS.get(re.sub(r"(meter|metre)s?$", "m", squeezed(key)).replace("degrees", "deg"))


@dataclass
class Columns:
    """What the user says of a file's columns, or of a graph's attributes."""

    named: Mapping[str, str] = field(default_factory=dict)  # the file's name for a field, or for id
    header: Sequence[str] = ()  # for a CSV file that has none
    ignored: Sequence[str] = ()
    time_s: float | None = None  # the moment to take of tracks, from their start
    _seen: set[str] = field(default_factory=set)

    def meaning(self, key: object) -> str | None:
        """Return the field that a column holds, by the user's word or else by its name."""
        if not (self.named or self.ignored):
            return meaning_of(key)
        self._seen.add(name := squeezed(key))
        for meaning, column in self.named.items():
            if squeezed(column) == name:
                return meaning
        own = meaning_of(key)
        overruled = {meaning.removesuffix("_m") for meaning in self.named}
        if own is None or self.is_ignored(key) or own.removesuffix("_m") in overruled:
            return None
        return own

    def is_ignored(self, key: object) -> bool:
        """Say whether the user has asked to leave this column alone."""
        return squeezed(key) in map(squeezed, self.ignored)

    def check_found(self) -> None:
        """Raise `InputError` if the user has named a column that the file lacks."""
        for column in (*self.named.values(), *self.ignored):
            if squeezed(column) not in self._seen:
                raise InputError(f"no column is called {column!r}")


def _flatten(raw: Mapping[str, Any], depth: int = 0) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = []
    for key, value in raw.items():
        name = squeezed(key)
        is_point = name in ("pos", "position", "positionm")
        is_group = is_point or name in ("location", "properties")
        if is_group and isinstance(value, dict) and depth < 8:
            items += _flatten(value, depth + 1)
        elif is_point and isinstance(value, list | tuple) and len(value) in (2, 3):
            items += zip(("x_m", "y_m", "z") if name == "positionm" else "xyz", value, strict=False)
            items += [("", True)]
        elif name != "graphics":
            items.append((key, value))
    if isinstance(drawn := raw.get("graphics"), dict) and "x" not in dict(items):
        items += [(axis, drawn[axis]) for axis in "xy" if axis in drawn]
    return items


def is_missing(value: object) -> bool:
    """Say whether a value is one of the ways to write that there is none."""
    if isinstance(value, str):
        return value.strip().casefold() in ("", "nan", "na", "n/a", "null", "none")
    return value is None or (isinstance(value, float) and math.isnan(value))


def read_attributes(
    raw: Mapping[str, Any], place: str, columns: Columns
) -> tuple[Attributes, dict[str, Any]]:
    """Return a UAV's attributes, and those of its values that mean nothing to us."""
    values: dict[str, Any] = {}
    unused: dict[str, Any] = {}
    items = _flatten(raw)
    height_words = []
    keys = {squeezed(key) for key, _ in items}
    for key, value in items:
        name = "is_pair" if (key, value) == ("", True) else columns.meaning(key)
        is_free = "altitude_m" not in columns.named and not columns.is_ignored(key)
        if squeezed(key) == "up" and {"east", "north"} <= keys and is_free:
            name = name or "altitude_m"  # elsewhere it is an uptime or a state
        if squeezed(key) == "height" and "width" in keys and is_free:
            unused[f"{key} (of a box)"] = None
        elif name is None:
            unused[str(key)] = value
        elif name == "replaces" and value not in (None, ""):
            values[name] = value
        elif name != "id" and not is_missing(value):
            check_unit(str(key), name, place)
            if name == "altitude_m":
                value, words = _number_and_words(value)
                height_words += [words, with_feet_spelled(str(key))]
            elif isinstance(value, str):
                value = _without_unit(name, value)
            if values.setdefault(name, value) != value:
                raise InputError(
                    f"{place}: two values give {name}; choose with --column {name}={key}"
                )
    check_stated_units({k: v for k, v in unused.items() if not columns.is_ignored(k)}, place)
    for one, other in _PAIRS:
        if (one in values) != (other in values):
            raise InputError(f"{place}: give {one} and {other} together")
    try:
        own = Attributes.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{place}: {first_error(error)}") from None
    if own.altitude_m is not None:
        own.height = _height(own.altitude_m, height_words, values, place)
    return own, unused


def _without_unit(name: str, text: str) -> str:
    text = re.sub(rf"(?<=\d)\s*{_UNITS.get(name, 'm')}$", "", text.strip())
    is_angle = name in ("latitude", "longitude")  # which has no thousands
    return text.replace(",", ".") if is_angle else text


def _number_and_words(value: Any) -> tuple[Any, str]:
    """Split a height such as `120 ft AGL`."""
    units = "|".join(METRES_IN)
    found = re.fullmatch(rf"(?i)\s*(.*\d)\s*({units})?\s*({_ABOVE})?\s*", str(value))
    if not (isinstance(value, str) and found):
        return value, ""
    return found[1], f"{found[2] or ''} {found[3] or ''}"


def _height(value: float, words: list[str], values: Mapping[str, Any], place: str) -> Height:
    """Take the unit and reference from the value, its column's name, and columns of their own."""
    units = set(map(unit_in, words))
    references = set(map(reference_in, words))
    if (mode := values.get("altitude_reference")) is not None:
        references.add(reference := reference_in(_LITCHI_MODES.get(str(mode), str(mode))))
        if reference is None and not str(mode).startswith("clamp"):
            raise InputError(f"{place}: the altitude mode {mode!r} is not home, ground or sea")
    if (unit := values.get("altitude_unit")) is not None:
        units.add(unit_in(str(unit)))
        if unit_in(str(unit)) is None:
            raise InputError(f"{place}: the altitude's unit {unit!r} is not m or ft")
    said_units = list(filter(None, units))
    said_references = list(filter(None, references))
    if len({METRES_IN[one] for one in said_units}) > 1 or len(said_references) > 1:
        raise InputError(f"{place}: the altitude is given with two units or references; keep one")
    return Height(value, next(iter(said_units), "m"), next(iter(said_references), None))
