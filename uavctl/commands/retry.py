"""`uavctl retry`, which runs a failed retirement again."""

import click

from uavctl import options
from uavctl.client import Client, segment
from uavctl.follow import follow


@click.command()
@click.argument("retirement")
@options.url
@options.as_json
def retry(retirement: str, url: str, as_json: bool) -> None:
    """Run a failed or cancelled retirement again.

    Example: uavctl retry r1
    """
    client = Client(url)
    follow(client, client.post(f"/v1/retirements/{segment(retirement)}/retry"), as_json)
