from pathlib import Path

import click

from topologies.fields import InputError
from topologies.generator import with_random_flows
from topologies.importers import read_draft
from topologies.layout import lay_out
from topologies.scenario import MOST_FLOWS
from uavctl import options, output


@click.command("import")
@click.argument("file", type=options.FILE)
@click.option("-o", "--output", "path", type=options.FILE, help="[default: standard output]")
@click.option("--coordinates", type=click.Choice(["metres", "degrees"]), help="What x and y are.")
@click.option("--encoding", help="Of a file in a code page other than Windows-1252.")
@click.option("--flows", type=click.IntRange(1, MOST_FLOWS), help="Draw this many random flows.")
@options.retire
@options.as_json
def import_file(
    file: Path,
    path: Path | None,
    coordinates: str | None,
    encoding: str | None,
    flows: int | None,
    retire: list[str] | None,
    as_json: bool,
) -> None:
    """Make a scenario from a CSV fleet list, NetJSON, node-link JSON, GraphML or GML.

    Example: uavctl import fleet.csv -o mesh.yaml --flows 20
    """
    if path and path.exists() and file.exists() and path.samefile(file):
        raise InputError(f"{path}: -o would overwrite the file that is being imported")
    draft = read_draft(file, encoding)
    try:
        scenario = draft.to_scenario(coordinates)
    except InputError as error:
        raise error.within(file) from None
    if flows and scenario.flows:
        raise InputError(f"--flows: {file} has demands of its own")
    scenario = with_random_flows(scenario, flows) if flows else scenario
    links = len(lay_out(scenario).links)
    scenario = lay_out(scenario.model_copy(update={"retire": retire or []})).scenario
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
