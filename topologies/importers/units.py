"""The check that a column's unit is one that we read it in. An unknown one is never a metre."""

import re
from collections.abc import Mapping
from typing import Any

from topologies.fields import InputError, plain_key
from topologies.importers.heights import METRES_IN, reference_in

_METRES = frozenset(unit for unit, metres in METRES_IN.items() if metres == 1)
_DEGREES = frozenset(("°", "º", "deg", "degree", "degrees", "dd", "n", "e", "wgs84"))
_READ_IN = {
    "altitude_m": frozenset(METRES_IN),
    "x_m": _METRES,
    "y_m": _METRES,
    "x": _METRES | _DEGREES,
    "y": _METRES | _DEGREES,
    "latitude": _DEGREES,
    "longitude": _DEGREES,
    "mass_kg": frozenset(["kg"]),
    "hover_power_w": frozenset(["w"]),
}
_OTHER_LENGTHS = frozenset(METRES_IN.keys() - _METRES) | {
    *("foot", "yd", "yard", "yards", "mi", "mile", "miles", "nm", "nmi", "in", "inch", "inches"),
    *("dm", "imperial"),
}
_OTHERS = _OTHER_LENGTHS | {"g", "lb", "lbs", "oz", "kw", "rad", "radians"}
KNOWN = _OTHERS.union(*_READ_IN.values())
_SIGNS = "'\"′″’”°º%#"  # noqa: RUF001
_UNIT_KEYS = ("unit", "units", "length_unit", "distance_unit", "position_unit")


def with_feet_spelled(column: str) -> str:
    """Return a column's name with `ft` in place of the sign for feet."""
    return re.sub(r"(?<!['′’])['′’](?=[\])]?\s*$)", " ft", column)  # noqa: RUF001


def check_unit(column: str, field: str, place: str) -> None:
    """Raise `InputError` if a column's name has a unit that its field is not read in."""
    if field not in _READ_IN:
        return
    name = with_feet_spelled(column) if field == "altitude_m" else column
    bracketed = " ".join(re.findall(r"[\[(]([^\])]*)[\])]", name))
    is_reference = field == "altitude_m" and reference_in(bracketed)
    said = [word for word in plain_key(bracketed).split("_") if word and not is_reference]
    said += [word for word in plain_key(name).split("_")[1:] if word in _OTHERS - {"in"}]
    said += [sign for sign in name if sign in _SIGNS]
    if unknown := [unit for unit in said if unit not in _READ_IN[field]]:
        raise InputError(
            f"{place}: the column {column!r} is in {unknown[0]}; convert it to m, kg, W or degrees"
        )


def check_stated_units(raw: Mapping[str, Any], place: str) -> None:
    """Raise `InputError` if a value such as `units: feet` says that lengths are not metres."""
    for key, value in raw.items():
        if plain_key(str(key)) in _UNIT_KEYS and str(value).strip().casefold() in _OTHER_LENGTHS:
            raise InputError(
                f"{place}: `{key}` says that lengths are in {value}; convert them to m"
            )
