"""What a reader found, and the scenario that it becomes once defaults fill the gaps."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from topologies.fields import FieldError, InputError, first_error
from topologies.generator import ALTITUDE_M
from topologies.importers.attributes import Attributes, Columns, is_missing, read_attributes
from topologies.importers.coordinates import (
    axes_of,
    centre,
    check_no_heights_in,
    check_no_places_in,
)
from topologies.layout import lay_out
from topologies.physics import DEFAULT_MASS_KG, Origin, Position
from topologies.scenario import MOST_UAVS, Scenario

SPACING_M = 30.0  # of made-up positions
ENDURANCE_S = 1200.0


@dataclass
class Draft:
    """`nodes` by the file's own keys, each with its name, its attributes and its place there."""

    nodes: dict[str, tuple[str, Attributes, str]] = field(default_factory=dict)
    links: list[tuple[str, str]] | None = None
    demands: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unused: dict[str, Any] = field(default_factory=dict)  # with one of the values of each
    home: tuple[float, float] | None = None  # latitude and longitude
    columns: Columns = field(default_factory=Columns)

    def add_node(self, key: str, name: str, raw: Mapping[str, Any], place: str) -> None:
        if key in self.nodes:
            raise InputError(f"{place}: the id {key!r} is used twice; each UAV needs its own")
        check_count(len(self.nodes) + 1, "UAVs", MOST_UAVS)
        attributes, unused = read_attributes(raw, place, self.columns)
        name = next((str(raw[k]) for k in raw if self.columns.meaning(k) == "id"), name)
        self.nodes[key] = " ".join(name.split()) or key, attributes, place
        self.unused |= {k: v for k, v in unused.items() if is_missing(self.unused.get(k))}

    def skip(self, kinds: Collection[str]) -> None:
        if kinds:
            counts = ", ".join(f"{count} {kind}" for kind, count in Counter(kinds).items())
            self.notes.append(f"Left out, as they are no posts: {counts}")

    def to_scenario(
        self, coordinates: str | None = None, endurance_s: float | None = None
    ) -> Scenario:
        """`coordinates` says what x and y are, where the file does not: a key of `AXES`."""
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
        return self._checked(data | {"fleet": self._fleet(origin, endurance_s)})

    def _fleet(self, origin: Origin | None, endurance_s: float | None) -> dict[str, Any] | None:
        if not (self.home and origin):
            return {"endurance_s": endurance_s} if endurance_s else None
        default = f", and airframes get {ENDURANCE_S:g} s; set --endurance"
        self.notes.append(f"Home is the fleet's base{'' if endurance_s else default}")
        base_m = [round(part, 2) for part in origin.project(*self.home, 0.0)]
        return {"base_m": base_m, "endurance_s": endurance_s or ENDURANCE_S}

    def _checked(self, data: dict[str, Any]) -> Scenario:
        try:
            try:
                scenario = Scenario.model_validate(data)
            except ValidationError as error:
                raise first_error(error) from None
            if not lay_out(scenario, routes=False).links and len(self.nodes) > 1:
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

    def _positions(
        self, coordinates: str | None, links: list[tuple[str, str]] | None
    ) -> tuple[Origin | None, dict[str, Position]]:
        axes, note = axes_of(
            [own for _, own, _ in self.nodes.values()], coordinates, links is not None
        )
        self.notes += [note] if note else []
        unused = {k: v for k, v in self.unused.items() if not self.columns.is_ignored(k)}
        geographic, metric, no_altitude = {}, {}, 0
        for key, (_, own, _) in self.nodes.items():
            altitude = ALTITUDE_M if own.altitude_m is None else own.altitude_m
            x, y = (own.x, own.y) if own.x_m is None else (own.x_m, own.y_m)
            if own.latitude is not None and own.longitude is not None:
                geographic[key] = (own.latitude, own.longitude, altitude)
            elif x is None or y is None:
                continue
            elif axes != "metres" and own.x_m is None:
                geographic[key] = (y, x, altitude) if axes == "lon-lat" else (x, y, altitude)
            else:
                metric[key] = (x, y, altitude)
            no_altitude += own.altitude_m is None
        if geographic and metric:
            raise InputError(
                f"{self.nodes[next(iter(metric))][2]}: in metres, and others in degrees; use one"
            )
        if not geographic and not metric:
            check_no_places_in(unused, would_invent=links is None)
        elif no_altitude == len(geographic) + len(metric):
            check_no_heights_in(unused)
        if no_altitude:
            self.notes.append(f"{no_altitude} UAVs have no altitude, and get {ALTITUDE_M:g} m")
        origin = centre(list(geographic.values())) if geographic else None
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
                k: (n % side * SPACING_M, n // side * SPACING_M, ALTITUDE_M if z is None else z)
                for n, (k, z) in enumerate((k, self.nodes[k][1].altitude_m) for k in missing)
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


def check_count(count: int, what: str, limit: int) -> None:
    if count > limit:
        raise InputError(f"more than the limit of {limit:,} {what}")
