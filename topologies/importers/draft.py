"""What a reader found, and the scenario that it becomes once defaults fill the gaps."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from topologies.fields import FieldError, InputError, first_error
from topologies.generator import ALTITUDE_M
from topologies.importers.attributes import Attributes, read_attributes
from topologies.layout import lay_out
from topologies.physics import DEFAULT_MASS_KG, Origin, Position
from topologies.scenario import Scenario

SPACING_M = 30.0  # of made-up positions


@dataclass
class Draft:
    """`nodes` by the file's own keys, each with its name, its attributes and its place there."""

    nodes: dict[str, tuple[str, Attributes, str]] = field(default_factory=dict)
    links: list[tuple[str, str]] | None = None
    demands: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unused: dict[str, None] = field(default_factory=dict)

    def add_node(self, key: str, name: str, raw: Mapping[str, Any], place: str) -> None:
        if key in self.nodes:
            raise InputError(f"{place}: the id {key!r} is used twice; each UAV needs its own")
        attributes, unused = read_attributes(raw, place)
        self.nodes[key] = " ".join(name.split()) or key, attributes, place
        self.unused |= dict.fromkeys(unused)

    def to_scenario(self, coordinates: str | None = None) -> Scenario:
        """`coordinates` says what x and y are, where the file does not: metres or degrees."""
        if not self.nodes:
            raise InputError("no UAVs found")
        if self.unused:
            self.notes.append(f"Not used: {', '.join(self.unused)}")
        names, links = self._names(), self._links()
        origin, positions = self._positions(coordinates, links)
        uavs = [
            {
                "id": names[key],
                "position_m": positions.get(key),
                **own.model_dump(
                    include={"mass_kg", "hover_power_w", "dpid", "system_id", "replaces"}
                ),
                **({} if own.mass_kg or own.hover_power_w else {"mass_kg": DEFAULT_MASS_KG}),
            }
            for key, (_, own, _) in self.nodes.items()
        ]
        massless = [
            own for _, own, _ in self.nodes.values() if not (own.mass_kg or own.hover_power_w)
        ]
        if massless:
            self.notes.append(f"{len(massless)} UAVs have no mass, and get {DEFAULT_MASS_KG:g} kg")
        check_ends(self.nodes, self.demands, "demands")
        demands = [(names[a], names[b]) for a, b in self.demands if a != b]
        data = {
            "origin": origin,
            "uavs": uavs,
            "links": None if links is None else [(names[a], names[b]) for a, b in links],
            "flows": [{"id": f"f{n}", "src": a, "dst": b} for n, (a, b) in enumerate(demands, 1)],
        }
        return self._checked(data)

    def _checked(self, data: dict[str, Any]) -> Scenario:
        try:
            try:
                scenario = Scenario.model_validate(data)
            except ValidationError as error:
                raise first_error(error) from None
            if not lay_out(scenario).links and len(self.nodes) > 1:
                self.notes.append("No two UAVs are linked: check the positions, or set `radio`")
        except FieldError as error:
            if error.place[0] == "uavs" and len(error.place) > 1:
                place = list(self.nodes.values())[int(error.place[1])][2]
                raise InputError(f"{place}: {str(error).split('].', 1)[-1]}") from None
            raise
        return scenario

    def _names(self) -> dict[str, str]:
        counts = Counter(name for name, _, _ in self.nodes.values())
        names, taken = {}, set(counts)
        for key, (name, _, _) in self.nodes.items():
            if counts[name] > 1:
                name = f"{name}-{key}"
                while name in taken:
                    name += "+"
                taken.add(name)
            names[key] = name
        if repeated := [name for name, count in counts.items() if count > 1]:
            self.notes.append(f"Repeated labels get their id added: {', '.join(repeated[:5])}")
        return names

    def _links(self) -> list[tuple[str, str]] | None:
        if self.links is None:
            self.notes.append("The file has no links, so they follow from SNR")
            return None
        check_ends(self.nodes, self.links, "links")
        distinct: dict[frozenset[str], tuple[str, str]] = {}
        for a, b in self.links:
            if a != b:
                distinct.setdefault(frozenset((a, b)), (a, b))
        if dropped := len(self.links) - len(distinct):
            self.notes.append(
                f"{dropped} links repeat another or join a node to itself, and are merged"
            )
        return list(distinct.values())

    def _are_degrees(self, coordinates: str | None) -> bool:
        points = [
            (a.x, a.y) for _, a, _ in self.nodes.values() if a.x is not None and a.y is not None
        ]
        fits = all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
        if coordinates == "degrees" and not fits:
            raise InputError("x and y are too large for longitude and latitude")
        if coordinates or not points or not fits:
            return coordinates == "degrees"
        if self.links is not None:  # the links stand either way, and map data is the usual case
            self.notes.append(
                "Positions read as longitude, latitude; if not, use --coordinates metres"
            )
            return True
        if max(math.dist(points[0], point) for point in points) < 2:
            raise InputError(
                "x and y may be longitude and latitude, for they span less than 2; name the "
                "columns lon and lat, or x_m and y_m, or use --coordinates"
            )
        self.notes.append("x and y read as metres; if not, use --coordinates degrees")
        return False

    def _positions(
        self, coordinates: str | None, links: list[tuple[str, str]] | None
    ) -> tuple[Origin | None, dict[str, Position]]:
        xy_are_degrees = self._are_degrees(coordinates)
        geographic, metric, no_altitude = {}, {}, 0
        for key, (_, own, _) in self.nodes.items():
            altitude = ALTITUDE_M if own.altitude_m is None else own.altitude_m
            x, y = (own.x, own.y) if own.x_m is None else (own.x_m, own.y_m)
            if own.latitude is not None and own.longitude is not None:
                geographic[key] = (own.latitude, own.longitude, altitude)
            elif x is None or y is None:
                continue
            elif xy_are_degrees and own.x_m is None:
                geographic[key] = (y, x, altitude)
            else:
                metric[key] = (x, y, altitude)
            no_altitude += own.altitude_m is None
        if geographic and metric:
            raise InputError(
                f"{self.nodes[next(iter(metric))][2]}: in metres, and others in degrees; use one"
            )
        if no_altitude:
            self.notes.append(f"{no_altitude} UAVs have no altitude, and get {ALTITUDE_M:g} m")
        origin = _centre(list(geographic.values())) if geographic else None
        placed = (
            {key: origin.project(*fix) for key, fix in geographic.items()} if origin else metric
        )
        missing = [
            k for k, (_, own, _) in self.nodes.items() if k not in placed and not own.replaces
        ]
        if missing and links is None:
            if placed:
                raise InputError(
                    f"{self.nodes[missing[0]][2]}: no position, and links need one for each UAV"
                )
            self.notes.append(f"No positions, so the UAVs stand in a grid, {SPACING_M:g} m apart")
            side = math.isqrt(len(missing) - 1) + 1
            placed = {
                k: (n % side * SPACING_M, n // side * SPACING_M, ALTITUDE_M)
                for n, k in enumerate(missing)
            }
        elif missing:
            self.notes.append(
                f"{len(missing)} UAVs have no position; pictures place them by their links"
            )
        return origin, {key: (round(x, 2), round(y, 2), z) for key, (x, y, z) in placed.items()}


def check_ends(nodes: Collection[str], pairs: list[tuple[str, str]], kind: str) -> None:
    if dangling := [f"{a} - {b}" for a, b in pairs if a not in nodes or b not in nodes]:
        raise InputError(
            f"{len(dangling)} of {len(pairs)} {kind} name a node that the file does not list: "
            f"{', '.join(dangling[:3])}{', ...' * (len(dangling) > 3)}; "
            "add the nodes, or remove these"
        )


def _centre(fixes: list[Position]) -> Origin:
    turns = [math.radians(longitude) for _, longitude, _ in fixes]
    longitude = math.degrees(math.atan2(sum(map(math.sin, turns)), sum(map(math.cos, turns))))
    latitude = sum(fix[0] for fix in fixes) / len(fixes)
    return Origin(latitude_deg=round(latitude, 6), longitude_deg=round(longitude, 6))
