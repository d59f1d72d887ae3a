"""`uavctl cordon`, which keeps new flows off UAVs."""

import click

from uavctl import options, output
from uavctl.client import Client


@click.command()
@click.argument("uavs", nargs=-1, required=True, callback=options.name_lists)
@click.option("--stage", is_flag=True, help="Put their rules on their spares now.")
@options.url
@options.as_json
def cordon(uavs: list[str], stage: bool, url: str, as_json: bool) -> None:
    """Keep new flows off UAVs. Those that they carry stay.

    Example: uavctl cordon u2 u7
    """
    client = Client(url)
    output.print_uav_states(
        client.post_to_each(client.names_in(uavs), "cordon", {"stage": stage}), as_json
    )
