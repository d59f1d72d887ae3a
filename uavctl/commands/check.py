"""`uavctl check`, which validates a scenario."""

from pathlib import Path

import click

from topologies.layout import load_layout
from uavctl import options, output


@click.command()
@click.argument("scenario", type=options.FILE)
@options.as_json
def check(scenario: Path, as_json: bool) -> None:
    """Validate a scenario, and count what is in it.

    The counts are of the file's own UAVs, without the twins that `spares: auto` adds.

    Example: uavctl check mesh.yaml
    """
    layout = load_layout(scenario, retire=[], routes=False)
    counts = {"uavs": len(layout.nodes), "links": len(layout.links), "flows": len(layout.flows)}
    if as_json:
        output.print_json(counts)
    else:
        click.echo(f"{scenario} is valid: {output.listed(counts)}")
