"""Heights with their unit and reference, and the one place where they are converted.

A scenario's heights are metres above the fleet's base.
"""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from topologies.fields import InputError, plain_key
from topologies.generator import ALTITUDE_M

Reference = Literal["base", "ground", "sea"]
Terrain = Literal["level", "uneven"]
METRES_IN = {"m": 1.0, "ft": 0.3048, "feet": 0.3048, "km": 1000.0, "cm": 0.01, "mm": 0.001}
METRES_IN |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
_WORDS: dict[Reference, str] = {
    "base": "rel relative ato home takeoff abovehome abovetakeoff relativetostartpoint",
    "ground": "agl ground terrain aboveground abovegroundlevel relativetoground relativetoseafloor "
    "realtimefollowsurface",
    "sea": "msl amsl asl sea abs absolute abovesea abovesealevel wgs84 egm96",
}
REFERENCES = {word: reference for reference, words in _WORDS.items() for word in words.split()}
HIGHEST_LIKELY_M = 200.0  # if all posts are higher, their heights may well be above the sea
ASK_FOR_BASE = "give the base's altitude above the sea with --base-altitude"


class Height(NamedTuple):
    """A height. Its reference is None where the file does not say what it is above."""

    value: float
    unit: str = "m"
    reference: Reference | None = None

    @property
    def metres(self) -> float:
        """Return the height in metres above its own reference."""
        return self.value * METRES_IN[self.unit]


def unit_in(name: str) -> str | None:
    """Return the unit in a column's name, as in `Altitude (ft)` or `altft`."""
    words = re.split("_|altitude|alt|height|elevation|elev|agl|msl|^z", plain_key(name))
    return next((word for word in words if word in METRES_IN), None)


def reference_in(name: str) -> Reference | None:
    """Return the reference that a column's name or a mode gives, as in `alt_agl` or `absolute`."""
    squeezed = plain_key(name).replace("_", "")
    if squeezed.startswith("clamp"):  # KML then draws the point on the ground, whatever its height
        return None
    longest = max((word for word in REFERENCES if word in squeezed), key=len, default="")
    return REFERENCES.get(longest)


class Heights:
    """The heights of all posts, each with its place in the file, on their way to a scenario."""

    def __init__(
        self,
        heights: Sequence[tuple[str, Height | None]],
        terrain: Terrain | None,
        notes: list[str],
    ) -> None:
        self._all = heights
        self._given = [(place, one) for place, one in heights if one]
        self._missing = len(heights) - len(self._given)
        self._terrain = terrain
        self._notes = notes

    def above_base(self, base_m: float | None, has_base: bool) -> list[float]:
        """Convert them. `base_m` is the base's altitude above the sea, if that is known."""
        references = {height.reference for _, height in self._given}
        self._check_ground(references, base_m)
        if base_m is None and (has_base or self._missing or len(references) > 1):
            self._check_none_above_sea()
        elif base_m is None and "sea" in references:
            self._notes.append(f"Heights are above the sea; to change that, {ASK_FOR_BASE}")
        if self._missing:
            self._notes.append(f"{self._missing} UAVs have no altitude, and get {ALTITUDE_M:g} m")
        return [self._convert(*one, base_m) for one in self._all]

    def _convert(self, place: str, height: Height | None, base_m: float | None) -> float:
        if height is None:
            return ALTITUDE_M
        metres = height.metres
        if height.reference in ("sea", None) and base_m is not None:
            metres = metres - base_m
            height = height._replace(reference="sea")
        if metres < 0 and not (height.reference == "sea" and base_m is None):
            self._check_below_zero(place, height, -metres)
        return round(metres, 6)

    def _check_ground(self, references: set[Reference | None], base_m: float | None) -> None:
        if "ground" not in references:
            return
        if len(references) > 1 and self._terrain != "level":
            place = next(p for p, height in self._given if height.reference == "ground")
            also = f", and {ASK_FOR_BASE}" if "sea" in references and base_m is None else ""
            raise InputError(
                f"{place}: this height is above the ground, others are not, and the terrain is not "
                f"known; if it is level with the base, say --terrain level{also}"
            )
        self._notes.append("Heights above the terrain are read as if it were level with the base")

    def _check_none_above_sea(self) -> None:
        for place, height in self._given:
            if height.reference == "sea":
                raise InputError(
                    f"{place}: this altitude is above the sea, and that of the base or home is not "
                    f"known; {ASK_FOR_BASE}"
                )
        unsaid = {p: height.metres for p, height in self._given if not height.reference}
        if unsaid and min(unsaid.values()) > HIGHEST_LIKELY_M:
            place, metres = next(iter(unsaid.items()))
            raise InputError(
                f"{place}: {metres:,g} m may be above the sea; {ASK_FOR_BASE}, "
                "which is 0 if the heights are above the base"
            )

    def _check_below_zero(self, place: str, height: Height, depth_m: float) -> None:
        if height.reference == "ground":
            raise InputError(f"{place}: this post is {depth_m:,g} m under the ground; correct it")
        if height.reference and self._terrain != "uneven":
            also = f"; if home's altitude is wrong, {ASK_FOR_BASE}" * (height.reference == "sea")
            raise InputError(
                f"{place}: this post is {depth_m:,g} m below the base, and may be under the "
                f"ground; if the ground is lower there, say --terrain uneven{also}"
            )
        note = "Some heights are below 0, and may be under the ground"
        if not height.reference and note not in self._notes:
            self._notes.append(note)
