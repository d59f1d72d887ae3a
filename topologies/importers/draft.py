"""A draft: what a reader found. It becomes a scenario once defaults fill its gaps."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from topologies.fields import FieldError, InputError, first_error
from topologies.importers.attributes import (
    Attributes,
    Columns,
    is_missing,
    read_attributes,
    squeezed,
)
from topologies.importers.coordinates import (
    axes_of,
    centre,
    check_no_heights_in,
    check_no_places_in,
)
from topologies.importers.heights import Height, Heights
from topologies.importers.kinds import is_no_radio, is_offline, kind_of_link
from topologies.importers.site import Fix, Site, fleet_of, note_shared_spots, with_home, without_fix
from topologies.layout import lay_out
from topologies.physics import DEFAULT_MASS_KG, Origin, Position
from topologies.scenario import MOST_UAVS, Scenario

SPACING_M = 30.0  # of made-up positions
NOTHING_SAID = Site()
DOWN = "down"  # in place of a link's kind
MOST_NAMED = 20
_HOME = re.compile("(?:home|takeoff|launch)(lat|lon|lng)[a-z]*")
_LONG_DPID = "(?i)[0-9a-f]{12,16}"


@dataclass
class Draft:
    """The nodes by the file's keys, with each one's name, attributes and place."""

    nodes: dict[str, tuple[str, Attributes, str]] = field(default_factory=dict)
    links: list[tuple[str, str]] | None = None
    link_kinds: dict[int, str] = field(default_factory=dict)  # by number, where not a radio
    offline: set[str] = field(default_factory=set)
    demands: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unused: dict[str, Any] = field(default_factory=dict)  # with one of the values of each
    home: Site = NOTHING_SAID
    columns: Columns = field(default_factory=Columns)

    def add_node(
        self, key: str, name: str, raw: Mapping[str, Any], place: str, height: Height | None = None
    ) -> None:
        """Add a UAV. `height` is for a format that has its own place for that."""
        if key in self.nodes:
            raise InputError(f"{place}: the id {key!r} is used twice; each UAV needs its own")
        check_count(len(self.nodes) + 1, "UAVs", MOST_UAVS)
        attributes, unused = read_attributes(raw, place, self.columns)
        attributes.height = height or attributes.height
        name = next((str(raw[k]) for k in raw if self.columns.meaning(k) == "id"), name)
        self.nodes[key] = " ".join(name.split()) or key, attributes, place
        if is_offline({k: v for k, v in raw.items() if not self.columns.is_ignored(k)}):
            self.offline.add(key)
        home = {m[1][:2]: k for k in unused if (m := _HOME.fullmatch(squeezed(k)))}
        if len(home) == 2 and not any(map(self.columns.is_ignored, home.values())):
            self.set_home(unused.pop(home["la"]), unused.pop(home.get("lo") or home["ln"]), place)
        self.unused |= {k: v for k, v in unused.items() if is_missing(self.unused.get(k))}

    def set_home(self, latitude: Any, longitude: Any, place: str, above_sea_m: Any = None) -> None:
        """Note where the flight takes off, unless that is known already or is no fix."""
        raw = {"lat": latitude, "lon": longitude, "alt": above_sea_m}
        home, _ = read_attributes(raw, place, Columns())
        if (home.latitude or home.longitude) and not self.home.base:
            self.home = Site((home.latitude or 0.0, home.longitude or 0.0), home.altitude_m or None)

    def describe_links(self, attributes: Iterable[Mapping[str, Any]]) -> None:
        """Take note of what the file says of each of its links, in their order."""
        for number, raw in enumerate(attributes):
            if kind := DOWN if is_offline(raw) else kind_of_link(raw):
                self.link_kinds[number] = kind

    def note(self, text: str) -> None:
        """Tell the user something, once."""
        if text not in self.notes:
            self.notes.append(text)

    def skip(self, kinds: Collection[str]) -> None:
        """Note the kinds of item that were left out."""
        if kinds:
            counts = ", ".join(f"{count} {kind}" for kind, count in Counter(kinds).items())
            self.notes.append(f"Left out, as they are no posts: {counts}")

    def to_scenario(
        self,
        coordinates: str | None = None,
        endurance_s: float | None = None,
        site: Site = NOTHING_SAID,
    ) -> Scenario:
        """Make the scenario. `coordinates`, a key of `AXES`, says what a bare x and y are."""
        self._leave_out_other_links()
        self._leave_out_offline()
        if not self.nodes:
            raise InputError("no UAVs found" + ", but those that are offline" * bool(self.offline))
        if self.unused:
            self.notes.append(f"Not used: {', '.join(self.unused)}")
        names = self._names()
        links = self._links()
        fixes, points = self._places(coordinates, has_links=links is not None)
        site = with_home(site, self.home, fixes.values())
        origin = centre(fixes.values()) if fixes else None
        base_m = None
        if origin:
            points = {key: _projected(origin, fix) for key, fix in fixes.items()}
            base_m = (*_projected(origin, site.base), 0.0) if site.base else None
        positions = self._with_heights(points, site, has_base=bool(base_m or endurance_s))
        posts = {names[k]: at for k, at in positions.items() if not self.nodes[k][1].replaces}
        note_shared_spots(posts, self.notes)
        check_ends(self.nodes, self.demands, "demands")
        demands = [(names[a], names[b]) for a, b in self.demands if a != b]
        data = {
            "origin": origin,
            "uavs": self._uavs(names, positions),
            "links": None if links is None else [(names[a], names[b]) for a, b in links],
            "flows": [{"id": f"f{n}", "src": a, "dst": b} for n, (a, b) in enumerate(demands, 1)],
            "fleet": fleet_of(base_m, endurance_s, posts.values(), self.notes),
        }
        return self._checked(data)

    def _leave_out_other_links(self) -> None:
        """Leave out links that are down, and cables and tunnels unless there is nothing else."""
        links = self.links or []
        kinds = self.link_kinds
        check_ends(self.nodes, links, "links")
        gone = {number for number, kind in kinds.items() if kind == DOWN or is_no_radio(kind)}
        if len(gone) == len(links):
            gone = {number for number in gone if kinds[number] == DOWN}
        for numbers, text in (
            (gone, "Left out, as they are no working radio links"),
            (kinds.keys() - gone, "Kept as radio links, which they may not be"),
        ):
            ends = {n: " - ".join(self.nodes[key][0] for key in links[n]) for n in sorted(numbers)}
            self._note_each(text, [f"{names} ({kinds[n]})" for n, names in ends.items()])
        if gone:
            self.links = [link for number, link in enumerate(links) if number not in gone]

    def _leave_out_offline(self) -> None:
        gone = [key for key in self.nodes if key in self.offline]
        self._note_each("Left out, as they are offline", [self.nodes.pop(key)[0] for key in gone])
        self.demands = [ends for ends in self.demands if self.offline.isdisjoint(ends)]
        if self.links:
            self.links = [ends for ends in self.links if self.offline.isdisjoint(ends)]

    def _note_each(self, text: str, names: list[str]) -> None:
        more = f", and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
        if names:
            self.note(f"{text}: {', '.join(names[:MOST_NAMED])}{more}")

    def _uavs(self, names: dict[str, str], positions: dict[str, Position]) -> list[dict[str, Any]]:
        uavs = []
        massless = 0
        dpids = _in_one_base([own.dpid for _, own, _ in self.nodes.values()])
        for (key, (_, own, _)), dpid in zip(self.nodes.items(), dpids, strict=True):
            uav = own.model_dump(include={"mass_kg", "hover_power_w", "system_id", "replaces"})
            if not (own.mass_kg or own.hover_power_w):
                uav["mass_kg"] = DEFAULT_MASS_KG
                massless = massless + 1
            uavs.append(uav | {"id": names[key], "position_m": positions.get(key), "dpid": dpid})
        if massless:
            self.notes.append(f"{massless} UAVs have no mass, and get {DEFAULT_MASS_KG:g} kg")
        return uavs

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
        names = {}
        taken = set(counts)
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
        distinct: dict[frozenset[str], tuple[str, str]] = {}
        for a, b in self.links:
            if a != b:
                distinct.setdefault(frozenset((a, b)), (a, b))
        if dropped := len(self.links) - len(distinct):
            self.notes.append(
                f"{dropped} links repeat another or join a node to itself, and are merged"
            )
        return list(distinct.values())

    def _places(
        self, coordinates: str | None, has_links: bool
    ) -> tuple[dict[str, Fix], dict[str, tuple[float, float]]]:
        """Return the UAVs' places, either in degrees or in metres."""
        axes, note = axes_of([own for _, own, _ in self.nodes.values()], coordinates, has_links)
        self.notes += [note] if note else []
        fixes = {}
        points = {}
        for key, (_, own, _) in self.nodes.items():
            x, y = (own.x, own.y) if own.x_m is None else (own.x_m, own.y_m)
            if own.latitude is not None and own.longitude is not None:
                fixes[key] = own.latitude, own.longitude
            elif x is None or y is None:
                continue
            elif axes != "metres" and own.x_m is None:
                fixes[key] = (y, x) if axes == "lon-lat" else (x, y)
            else:
                points[key] = round(x, 2), round(y, 2)
        for key in without_fix(fixes):
            _, own, place = self.nodes[key]
            if not (has_links or own.replaces):
                raise InputError(f"{place}: 0, 0 means no fix; give its position, or remove it")
            self.note("A latitude and longitude of 0, 0 means no fix, and is read as no position")
            del fixes[key]
        if fixes and points:
            place = self.nodes[next(iter(points))][2]
            raise InputError(f"{place}: in metres, and others in degrees; use one")
        return fixes, points | self._made_up(fixes.keys() | points.keys(), has_links)

    def _made_up(self, placed: set[str], has_links: bool) -> dict[str, tuple[float, float]]:
        """Return a grid for a file that has neither links nor anything like a position."""
        unused = {k: v for k, v in self.unused.items() if not self.columns.is_ignored(k)}
        if not placed:
            check_no_places_in(unused, would_invent=not has_links)
        elif not any(self.nodes[key][1].height for key in placed):
            check_no_heights_in(unused)
        missing = [k for k, (_, own, _) in self.nodes.items() if not (k in placed or own.replaces)]
        if not missing:
            return {}
        if has_links:
            self.note(f"{len(missing)} UAVs have no position; pictures place them by their links")
            return {}
        if placed:
            place = self.nodes[missing[0]][2]
            raise InputError(f"{place}: no position, and links need one for each UAV")
        self.note(f"No positions, so the UAVs stand in a grid, {SPACING_M:g} m apart")
        side = math.isqrt(len(missing) - 1) + 1
        return {key: (n % side * SPACING_M, n // side * SPACING_M) for n, key in enumerate(missing)}

    def _with_heights(
        self, points: dict[str, tuple[float, float]], site: Site, has_base: bool
    ) -> dict[str, Position]:
        given = [(self.nodes[key][2], self.nodes[key][1].height) for key in points]
        heights = Heights(given, site.terrain, self.notes).above_base(
            site.base_altitude_m, has_base
        )
        return {key: (x, y, z) for (key, (x, y)), z in zip(points.items(), heights, strict=True)}


def _projected(origin: Origin, fix: Fix) -> tuple[float, float]:
    x, y, _ = origin.project(*fix, 0.0)
    return round(x, 2), round(y, 2)


def _in_one_base(dpids: list[Any]) -> list[Any]:
    """Mark all long dpids as hex if one plainly is, by a letter or a leading zero."""
    padded = {one for one in dpids if isinstance(one, str) and re.fullmatch(_LONG_DPID, one)}
    if not any(re.search(r"(?i)[a-f]|^0", one) for one in padded):
        return dpids
    return [f"0x{one}" if isinstance(one, str) and one in padded else one for one in dpids]


def check_ends(nodes: Collection[str], pairs: list[tuple[str, str]], kind: str) -> None:
    """Raise `InputError` if a link or demand names a node that the file does not list."""
    if dangling := [f"{a} - {b}" for a, b in pairs if a not in nodes or b not in nodes]:
        raise InputError(
            f"{len(dangling)} of {len(pairs)} {kind} name a node that the file does not list: "
            f"{', '.join(dangling[:3])}{', ...' * (len(dangling) > 3)}; "
            "add the nodes, or remove these"
        )


def check_count(count: int, what: str, limit: int) -> None:
    """Raise `InputError` if there are too many of something."""
    if count > limit:
        raise InputError(f"more than the limit of {limit:,} {what}")
