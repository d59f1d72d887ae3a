"""`uavctl trace`, which follows the way between two hosts or UAVs."""

import sys
from typing import Any

import click

from uavctl import options, output
from uavctl.client import Client

FIGURES = {
    "Loss %": "loss_percent",
    "Delay ms": "delay_ms",
    "Mbit/s": "load_mbit_s",
    "SNR dB": "snr_db",
}


@click.command()
@click.argument("source")
@click.argument("destination")
@click.option("--group", help="Follow the multicast stream to this group, such as 239.1.1.1.")
@options.url
@options.as_json
def trace(source: str, destination: str, group: str | None, url: str, as_json: bool) -> None:
    """Follow the way between two hosts or UAVs, by the rules that the switches hold now.

    A host is named by its address. The exit status is 1 if the way ends short of its destination.

    Example: uavctl trace 10.0.0.2 base
    """
    way = Client(url).get("/v1/trace", source=source, destination=destination, group=group)
    (output.print_json if as_json else _print_way)(way)
    sys.exit(0 if way["arrives"] else 1)


def _print_way(way: Any) -> None:
    hops = way["hops"]
    click.echo(
        f"Flow {way['flow']}"
        if way["flow"]
        else "There is no such flow yet. It would take this way:"
    )
    if hops:
        rows = [
            [hop["uav"], hop["to"], *map((hop["link"] or {}).get, FIGURES.values())] for hop in hops
        ]
        output.print_table(["UAV", "To", *FIGURES], rows)
    for hop in hops:
        is_fading = hop["link"] and hop["link"]["fading"]
        for note in hop["notes"] + [f"its link to {hop['to']} is fading"] * bool(is_fading):
            click.echo(f"At {hop['uav']}: {note}")
    place = f" at {hops[-1]['uav']}" if hops else ""
    click.echo("It arrives." if way["arrives"] else f"It ends{place}: {way['reason']}")
