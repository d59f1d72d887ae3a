"""`uavctl describe`, which shows all that is known of one thing."""

import click

from uavctl import options, output
from uavctl.client import Client
from uavctl.diagnosis import print_alerts, print_events


@click.command()
@click.argument("name")
@click.option(
    "--kind",
    type=click.Choice(["uav", "link", "host", "flow", "retirement"]),
    help="What is meant, where two have the same name.",
)
@options.url
@options.as_json
def describe(name: str, kind: str | None, url: str, as_json: bool) -> None:
    """Show a UAV, link, host, flow or retirement, with its alerts and its latest events.

    A host is named by its address, and a link like u1-u2.

    Example: uavctl describe video
    """
    found = Client(url).get("/v1/describe", name=name, kind=kind)
    if as_json:
        output.print_json(found)
        return
    click.echo(f"{found['kind'].capitalize().replace('Uav', 'UAV')} {found['name']}")
    print_alerts(found["alerts"])
    facts = {fact["label"]: fact["text"] for fact in found["facts"]}
    facts |= {"Flows": ", ".join(found["flows"])} if found["flows"] else {}
    for label, text in facts.items():
        click.echo(f"  {label + ':':17}{text}")
    click.echo("Events:" if found["events"] else "No events are kept.")
    print_events(found["events"])
