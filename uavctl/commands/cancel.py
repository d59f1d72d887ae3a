"""`uavctl cancel`, which ends a retirement before it is done."""

import click

from uavctl import options, output
from uavctl.client import Client, segment


@click.command()
@click.argument("retirement")
@options.url
@options.as_json
def cancel(retirement: str, url: str, as_json: bool) -> None:
    """Stop a retirement. UAVs that are not yet released stay cordoned.

    Example: uavctl cancel r1
    """
    output.print_state(Client(url).post(f"/v1/retirements/{segment(retirement)}/cancel"), as_json)
