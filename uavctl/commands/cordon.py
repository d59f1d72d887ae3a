import click

from uavctl import options, output
from uavctl.client import Client


@click.command()
@click.argument("uavs", nargs=-1, required=True, callback=options.split_names)
@click.option("--stage", is_flag=True, help="Put their rules on their spares now.")
@options.url
@options.as_json
def cordon(uavs: list[str], stage: bool, url: str, as_json: bool) -> None:
    """Keep new flows off UAVs. Those that they carry stay.

    Example: uavctl cordon u2 u7
    """
    output.print_uav_states(Client(url).post_to_each(uavs, "cordon", {"stage": stage}), as_json)
