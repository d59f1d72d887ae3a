"""`uavctl uncordon`, which opens UAVs to new flows again."""

import click

from uavctl import options, output
from uavctl.client import Client


@click.command()
@click.argument("uavs", nargs=-1, required=True, callback=options.name_lists)
@options.url
@options.as_json
def uncordon(uavs: list[str], url: str, as_json: bool) -> None:
    """Put cordoned or released UAVs back in service.

    Example: uavctl uncordon u2
    """
    client = Client(url)
    output.print_uav_states(client.post_to_each(client.names_in(uavs), "uncordon"), as_json)
