"""A UAV's attributes, under the names that files give them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from topologies.fields import Dpid, InputError, Name, Number, SystemId, first_error, plain_key
from topologies.physics import Latitude, Longitude, Metres, Positive

_SPELLINGS = {
    "latitude": "lat latitude lat_deg latitude_deg gps_lat gps_latitude",
    "longitude": "lon lng long longitude lon_deg longitude_deg gps_lon gps_lng gps_longitude",
    "altitude_m": " ".join(
        f"{word}{datum}{unit}"
        for word in ("alt", "altitude", "z", "height", "ele", "elev", "elevation", "pos_z", "up")
        for datum in ("", "msl", "amsl", "asl", "agl", "rel", "relative")
        for unit in ("", "m")
    ),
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
_UNITS = {"mass_kg": "kg", "hover_power_w": "W", "latitude": "°", "longitude": "°"}
_PAIRS = (("latitude", "longitude"), ("x", "y"), ("x_m", "y_m"))


class Attributes(BaseModel):
    latitude: Latitude | None = None
    longitude: Longitude | None = None
    altitude_m: Metres | None = None
    x: Metres | None = None
    y: Metres | None = None
    x_m: Metres | None = None
    y_m: Metres | None = None
    mass_kg: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    hover_power_w: Positive | None = None
    dpid: Dpid | None = None
    system_id: SystemId | None = None
    replaces: Name | None = None
    is_pair: bool = False  # x and y came as `pos: [x, y]`


def squeezed(key: object) -> str:
    return plain_key(str(key)).replace("_", "")


def meaning_of(key: object) -> str | None:
    return FIELDS.get(re.sub(r"(meter|metre)s?$", "m", squeezed(key)).replace("degrees", "deg"))


@dataclass
class Columns:
    """What the user says of a file's columns, or of a graph's attributes."""

    named: Mapping[str, str] = field(default_factory=dict)  # the file's name for a field, or for id
    header: Sequence[str] = ()  # for a CSV file that has none
    ignored: Sequence[str] = ()
    _seen: set[str] = field(default_factory=set)

    def meaning(self, key: object) -> str | None:
        if not (self.named or self.ignored):
            return meaning_of(key)
        self._seen.add(name := squeezed(key))
        chosen = [meaning for meaning, column in self.named.items() if squeezed(column) == name]
        own = None if self.is_ignored(key) else meaning_of(key)
        overruled = {meaning.removesuffix("_m") for meaning in self.named}
        return chosen[0] if chosen else None if own and own.removesuffix("_m") in overruled else own

    def is_ignored(self, key: object) -> bool:
        return squeezed(key) in map(squeezed, self.ignored)

    def check_found(self) -> None:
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
    if isinstance(value, str):
        return value.strip().casefold() in ("", "nan", "na", "n/a", "null", "none")
    return value is None or (isinstance(value, float) and math.isnan(value))


def read_attributes(
    raw: Mapping[str, Any], place: str, columns: Columns
) -> tuple[Attributes, dict[str, Any]]:
    """The attributes, and those that mean nothing to us."""
    values: dict[str, Any] = {}
    unused: dict[str, Any] = {}
    items = _flatten(raw)
    is_box = "width" in (
        squeezed(key) for key, _ in items
    )  # of a drawing: its height is no altitude
    for key, value in items:
        name = "is_pair" if (key, value) == ("", True) else columns.meaning(key)
        if is_box and squeezed(key) == "height" and "altitude_m" not in columns.named:
            unused[f"{key} (of a box)"] = None
        elif name is None:
            unused[str(key)] = value
        elif name == "replaces" and value not in (None, ""):
            values[name] = value
        elif name != "id" and not is_missing(value):
            if isinstance(value, str):
                value = re.sub(rf"(?<=\d)\s*{_UNITS.get(name, 'm')}$", "", value.strip())
            if values.setdefault(name, value) != value:
                raise InputError(
                    f"{place}: two values give {name}; choose with --column {name}={key}"
                )
    for one, other in _PAIRS:
        if (one in values) != (other in values):
            raise InputError(f"{place}: give {one} and {other} together")
    try:
        return Attributes.model_validate(values), unused
    except ValidationError as error:
        raise InputError(f"{place}: {first_error(error)}") from None
