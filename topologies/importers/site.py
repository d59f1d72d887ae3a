"""The check of the posts' places against each other, and the fleet's base."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from topologies.fields import InputError
from topologies.importers.heights import Terrain
from topologies.physics import Origin, Position
from topologies.scenario import Fleet

Fix = tuple[float, float]  # latitude and longitude
FAR_M = 20_000.0  # a home that is further from every post belongs to some other flight
ENDURANCE_S = 1200.0


class Site(NamedTuple):
    """What the user, or a mission's home, says of the place."""

    base: Fix | None = None
    base_altitude_m: float | None = None  # above the sea
    terrain: Terrain | None = None


def _nearest_m(fix: Fix, others: Collection[Fix]) -> float:
    origin = Origin(latitude_deg=fix[0], longitude_deg=fix[1])
    return min((math.hypot(*origin.project(*other, 0.0)) for other in others), default=math.inf)


def without_fix(fixes: Mapping[str, Fix]) -> list[str]:
    """Return the nodes at (0, 0), which is what a receiver with no fix reports."""
    real = [fix for fix in fixes.values() if any(fix)]
    at_zero = [key for key, fix in fixes.items() if not any(fix)]
    return at_zero if at_zero and _nearest_m((0.0, 0.0), real) > FAR_M else []


def with_home(said: Site, home: Site, posts: Collection[Fix]) -> Site:
    """Fill in what the user has not said from the file's home, unless that is stale."""
    if said.base and not posts:
        raise InputError("--base: the file has no latitudes and longitudes")
    if home.base and (distance_m := _nearest_m(home.base, posts)) > FAR_M:
        if not said.base:
            raise InputError(
                f"home is {distance_m / 1000:,.0f} km from the nearest post, so it may be left "
                "from another flight; give the base with --base LAT,LON"
            )
        return said
    altitude_m = home.base_altitude_m if said.base_altitude_m is None else said.base_altitude_m
    return Site(said.base or home.base, altitude_m, said.terrain)


def note_shared_spots(posts: Mapping[str, Position], notes: list[str]) -> None:
    """Name the UAVs that are at the same place and height."""
    spots = defaultdict(list)
    for name, position in posts.items():
        spots[position].append(name)
    if shared := [" and ".join(names[:5]) for names in spots.values() if len(names) > 1]:
        notes.append(f"Several UAVs are on the same spot: {'; '.join(shared[:5])}")


def fleet_of(
    base_m: Position | None,
    endurance_s: float | None,
    posts: Collection[Position],
    notes: list[str],
) -> dict[str, Any] | None:
    """Return the scenario's `fleet`, if there is a base or an endurance."""
    if base_m is None:
        if endurance_s:
            notes.append("The file has no home, so the base is at (0, 0, 0); move it with --base")
        return {"endurance_s": endurance_s} if endurance_s else None
    fleet = Fleet(base_m=base_m, endurance_s=endurance_s or ENDURANCE_S)
    round_trip_s = 2 * max(map(fleet.trip_s, posts), default=0.0)
    if endurance_s:
        notes.append("Home is the fleet's base")
    elif round_trip_s < ENDURANCE_S:
        notes.append(
            f"Home is the fleet's base, and airframes get {ENDURANCE_S:g} s; set --endurance"
        )
    else:
        notes.append(
            f"The scenario has no fleet, for the furthest post is {round_trip_s:,.0f} s from home "
            "and back; to get one, give a longer --endurance"
        )
        return None
    return {"base_m": base_m, "endurance_s": fleet.endurance_s}
