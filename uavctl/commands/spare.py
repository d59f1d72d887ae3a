"""`uavctl spare`, which registers a UAV as a spare."""

from typing import Any

import click

from uavctl import options, output
from uavctl.client import Client


@click.command()
@click.argument("id")
@click.option("--replaces", metavar="UAV")
@click.option(
    "--dpid", type=options.DPID, help="The number of its switch, which a new UAV must give."
)
@click.option(
    "--mass-kg",
    type=options.POSITIVE,
    help="The spare's mass.  [default: that of the UAV it replaces]",
)
@click.option("--system-id", type=int, help="Its MAVLink system id.")
@options.url
@options.as_json
def spare(url: str, as_json: bool, **request: Any) -> None:
    """Register a new UAV, or a released one, as a spare.

    Example: uavctl spare u9 --replaces u2 --dpid 9
    """
    output.print_state(Client(url).post("/v1/spares", request), as_json)
