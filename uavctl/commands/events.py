"""`uavctl events`, which tells what has happened."""

import json
import time
from typing import Any

import click

from uavctl import options, output
from uavctl.client import Client, Unreachable
from uavctl.diagnosis import print_events

WAIT_S = 30
RETRY_S = 1.0


@click.command()
@click.argument("name", required=False)
@click.option("-f", "--follow", is_flag=True, help="Go on, and print events as they come.")
@click.option(
    "-n", "--last", type=click.IntRange(0, 10**9), help="Print only so many of the past events."
)
@options.url
@options.as_json
def events(name: str | None, follow: bool, last: int | None, url: str, as_json: bool) -> None:
    """Show what has happened: to all, or to one UAV, link, host, flow or retirement.

    With --follow, --json prints one line of JSON for each event. Following outlasts a restart of
    the controller.

    Example: uavctl events --follow --last 20
    """
    client = Client(url)
    history = client.get("/v1/history", about=name, limit=last)
    if as_json and not follow:
        output.print_json({"events": history["events"]})
        return
    while True:
        if as_json:
            for event in history["events"]:
                click.echo(json.dumps(event))
        else:
            print_events(history["events"])
        if not follow:
            return
        history = _next(client, name, history["last_id"])


def _next(client: Client, name: str | None, after: int) -> Any:
    is_told = False
    while True:
        try:
            return client.get("/v1/history", about=name, after=after, wait=WAIT_S)
        except Unreachable:
            if not is_told:
                output.say("The controller does not answer; waiting for it.")
            is_told = True
            time.sleep(RETRY_S)
