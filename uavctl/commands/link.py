"""`uavctl link`, which changes a link of a running emulator."""

from pathlib import Path
from typing import Any, get_args

import click

from topologies.scenario import MIN_MTU_BYTES, ConditionsEntry, Queueing
from uavctl import options, output
from uavctl.testbed import remote


@click.command()
@click.argument("a")
@click.argument("b")
@click.option("--loss", "loss_percent", type=options.Quantity(0, 100), metavar="PERCENT")
@click.option("--rate", "rate_mbit_s", type=options.Quantity(0.001, 100_000), metavar="MBIT/S")
@click.option(
    "--queue",
    "queue_packets",
    type=click.IntRange(1, 100_000),
    metavar="PACKETS",
    help="The packets that may queue for the link's rate.  [default: 100]",
)
@click.option(
    "--queueing",
    type=click.Choice(get_args(Queueing)),
    help="The order in which the queue serves.  [default: fifo]",
)
@click.option(
    "--mtu",
    "mtu_bytes",
    type=click.IntRange(MIN_MTU_BYTES, 1500),
    metavar="BYTES",
    help="Longer IP packets vanish, and no interface says so.",
)
@click.option("--delay", "delay_ms", type=options.Quantity(0, 60_000), metavar="MS")
@click.option("--one-way", is_flag=True, help="Change only the direction from A to B.")
@options.mesh
@options.as_json
def link(a: str, b: str, mesh: Path | None, as_json: bool, **conditions: Any) -> None:
    """Set the loss, rate, queue, MTU and delay of a link in a running `uavctl emulate`.

    A and B are UAVs, or a UAV and the address of its host. What is left out becomes perfect.

    Example: uavctl link U1 U2 --loss 5 --rate 2 --queue 60 --delay 20
    """
    if not (a.strip() and b.strip()):
        raise click.UsageError("A and B must name the two ends of a link")
    entry = ConditionsEntry(between=(a, b), **conditions)
    remote.call(mesh, "set_link", a=a, b=b, **entry.model_dump(exclude={"between"}))
    if as_json:
        output.print_json(entry.model_dump())
    else:
        click.echo(f"The link from {a} to {b}{'' if entry.one_way else ' and back'} is set")
