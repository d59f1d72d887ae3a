import click

from uavctl import options, output
from uavctl.client import Client


@click.command()
@click.argument("uavs", nargs=-1, required=True, callback=options.split_names)
@options.url
@options.as_json
def uncordon(uavs: list[str], url: str, as_json: bool) -> None:
    """Put cordoned or released UAVs back in service.

    Example: uavctl uncordon u2
    """
    output.print_uav_states(Client(url).post_to_each(uavs, "uncordon"), as_json)
