"""`uavctl import`, which makes a scenario from another kind of file."""

from contextlib import suppress
from pathlib import Path

import click

from topologies.fields import InputError, names_among
from topologies.generator import with_random_flows
from topologies.importers import read_draft
from topologies.importers.attributes import Columns, meaning_of
from topologies.importers.coordinates import AXES
from topologies.importers.heights import Terrain
from topologies.importers.site import Fix, Site
from topologies.layout import lay_out
from topologies.scenario import MOST_FLOWS
from uavctl import options, output


def _named(_ctx: object, _param: object, values: tuple[str, ...]) -> dict[str, str]:
    named = {}
    for word, _, column in (value.partition("=") for value in values):
        meaning = "id" if word.strip().lower() == "id" else meaning_of(word)
        if not meaning or not column or meaning in named:
            raise click.BadParameter(
                "give each field once: id, x_m, y_m, z_m, lat, lon, mass_kg..."
            )
        named[meaning] = column
    return named


def _fix(_ctx: object, _param: object, value: str | None) -> Fix | None:
    if value is None:
        return None
    with suppress(ValueError):
        latitude, longitude = map(float, value.split(","))
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    raise click.BadParameter("give a latitude and a longitude in degrees, such as 46.5,7.5")


def _altitude(_ctx: object, _param: object, value: float | None) -> float | None:
    if value is not None and not -500 <= value <= 9000:
        raise click.BadParameter("give metres above the sea, from -500 to 9000")
    return value


@click.command("import")
@click.argument("file", type=options.FILE)
@click.option(
    "-o",
    "--output",
    "path",
    type=options.FILE,
    help="Write the scenario to this file.  [default: standard output]",
)
@click.option(
    "--coordinates",
    type=click.Choice(list(AXES)),
    help="What a bare x and y mean; degrees is the same as lon-lat.",
)
@click.option(
    "--column",
    "named",
    multiple=True,
    callback=_named,
    metavar="FIELD=NAME",
    help="The column or attribute that holds a field, such as x_m=X_start.",
)
@click.option(
    "--ignore-column",
    "ignored",
    multiple=True,
    metavar="NAME",
    help="Do not read this column or attribute.",
)
@click.option(
    "--header",
    default="",
    metavar="id,x_m,y_m",
    help="The column names, for a CSV file that has no header.",
)
@click.option(
    "--time",
    "time_s",
    type=options.Quantity(0),
    metavar="SECONDS",
    help="For a show or a flight log: the moment to take, counted from its start.",
)
@click.option(
    "--endurance",
    type=options.POSITIVE,
    metavar="SECONDS",
    help="The seconds that an airframe can fly, for `uavctl fleet`.",
)
@click.option(
    "--base",
    callback=_fix,
    metavar="LAT,LON",
    help="Where the fleet's base is, in place of the file's home.",
)
@click.option(
    "--base-altitude",
    type=float,
    callback=_altitude,
    metavar="METRES",
    help="How high the base is above the sea. Heights with no reference are then above the sea.",
)
@click.option(
    "--terrain",
    type=click.Choice(["level", "uneven"]),
    help="Whether the ground is level with the base, or so uneven that posts may be below it.",
)
@click.option("--encoding", help="The file's code page, if it is not Windows-1252.")
@click.option("--flows", type=click.IntRange(1, MOST_FLOWS), help="Draw this many random flows.")
@options.retire
@options.as_json
def import_file(
    file: Path,
    path: Path | None,
    coordinates: str | None,
    named: dict[str, str],
    ignored: tuple[str, ...],
    header: str,
    time_s: float | None,
    endurance: float | None,
    base: Fix | None,
    base_altitude: float | None,
    terrain: Terrain | None,
    encoding: str | None,
    flows: int | None,
    retire: list[str] | None,
    as_json: bool,
) -> None:
    """Make a scenario from a fleet list, a graph, a map or a mission.

    It reads CSV, NetJSON, node-link and adjacency JSON, GraphML, GML, KML, KMZ, GeoJSON,
    DJI's .wpml, QGroundControl's .plan and Mission Planner's .waypoints.

    Example: uavctl import fleet.csv -o mesh.yaml --flows 20
    """
    path = None if path and output.is_standard(path) else path
    if path and path.exists() and file.exists() and path.samefile(file):
        raise InputError(f"{path}: -o would overwrite the file that is being imported")
    names = [name.strip() for name in header.split(",")] if header else []
    draft = read_draft(file, encoding, Columns(named, names, ignored, time_s))
    try:
        scenario = draft.to_scenario(coordinates, endurance, Site(base, base_altitude, terrain))
    except InputError as error:
        raise error.within(file) from None
    if flows and scenario.flows:
        raise InputError(f"--flows: {file} has demands of its own")
    scenario = with_random_flows(scenario, flows) if flows else scenario
    links = len(lay_out(scenario, routes=False).links)
    retire = names_among(retire or (), {uav.id for uav in scenario.uavs})
    scenario = lay_out(scenario.model_copy(update={"retire": retire})).scenario
    counts = {"uavs": len(scenario.uavs), "links": links, "flows": len(scenario.flows)}
    if path:
        output.write_scenario(path, scenario)
    if as_json:
        output.print_json(
            counts | {"notes": draft.notes} | ({} if path else {"scenario": scenario.to_data()})
        )
        return
    for note in draft.notes:
        output.say(note)
    if path:
        click.echo(f"Wrote {path}: {output.listed(counts)}")
    else:
        click.echo(scenario.to_yaml(), nl=False)
