"""A UAV's attributes, under the names that files give them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

from topologies.fields import Dpid, InputError, Name, Number, SystemId, first_error, plain_key
from topologies.physics import Latitude, Longitude, Metres, Positive

_SPELLINGS = {
    "latitude": "lat latitude lat_deg latitude_deg",
    "longitude": "lon lng long longitude lon_deg longitude_deg",
    "altitude_m": "alt altitude alt_m altitude_m z z_m height height_m",
    "x": "x",
    "y": "y",
    "x_m": "x_m east east_m",
    "y_m": "y_m north north_m",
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


def squeezed(key: object) -> str:
    return plain_key(str(key)).replace("_", "")


def _flatten(raw: Mapping[str, Any]) -> list[tuple[str, Any]]:
    items: list[tuple[str, Any]] = []
    for key, value in raw.items():
        name = squeezed(key)
        if name in ("location", "properties", "graphics", "pos", "position") and isinstance(
            value, dict
        ):
            items += [(k, v) for k, v in _flatten(value) if name != "graphics" or k in ("x", "y")]
        elif (
            name in ("pos", "position", "positionm")
            and isinstance(value, list)
            and len(value) in (2, 3)
        ):
            items += zip(("x_m", "y_m", "z") if name == "positionm" else "xyz", value, strict=False)
        else:
            items.append((key, value))
    return items


def read_attributes(raw: Mapping[str, Any], place: str) -> tuple[Attributes, list[str]]:
    """The attributes, and the names of those that mean nothing to us."""
    values: dict[str, Any] = {}
    unused = []
    for key, value in _flatten(raw):
        name = FIELDS.get(squeezed(key))
        if name is None:
            unused.append(str(key))
        elif value is not None and value != "":
            if isinstance(value, str) and name != "replaces":
                value = re.sub(rf"(?<=\d)\s*{_UNITS.get(name, 'm')}$", "", value.strip())
            values.setdefault(name, value)
    for one, other in _PAIRS:
        if (one in values) != (other in values):
            raise InputError(f"{place}: give {one} and {other} together")
    try:
        return Attributes.model_validate(values), unused
    except ValidationError as error:
        raise InputError(f"{place}: {first_error(error)}") from None
