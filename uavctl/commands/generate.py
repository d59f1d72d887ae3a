"""`uavctl generate`, which makes a random scenario."""

from pathlib import Path
from typing import Any

import click

from topologies import generator
from uavctl import options, output


@click.command()
@click.option("--uavs", type=int, default=40, show_default=True)
@click.option("--flows", type=int, default=100, show_default=True)
@click.option("--retire", type=int, help="How many UAVs leave.  [default: a quarter]")
@click.option("--seed", type=int, default=1, show_default=True)
@options.side_m
@options.range_m
@options.mass_kg
@click.option("-o", "--output", "path", type=options.FILE, help="Write to this file.")
@options.as_json
def generate(uavs: int, retire: int | None, path: Path | None, as_json: bool, **shape: Any) -> None:
    """Print a random scenario of the paper's kind.

    Example: uavctl generate --uavs 40 --flows 100 --retire 10 --seed 1 > mesh.yaml
    """
    scenario = generator.generate(uavs, retire=uavs // 4 if retire is None else retire, **shape)
    if path:
        output.write_scenario(path, scenario)
    if as_json:
        output.print_json(scenario.to_data())
    elif not path:
        click.echo(scenario.to_yaml(), nl=False)
