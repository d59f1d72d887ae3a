"""`uavctl replay`, which sends a recorded flight to the controller."""

import socket
import time
from pathlib import Path

import click

from ryu_apps.mavlink.connections import parse_connection
from topologies.fields import InputError
from uavctl import options, output
from uavctl.errors import JobFailed


@click.command()
@click.argument("log", type=options.FILE)
@click.option(
    "--to",
    default="14550",
    show_default=True,
    metavar="[HOST:]PORT",
    help="Where the controller listens for MAVLink, as in its UAV_MAVLINK.",
)
@click.option("--speed", type=options.POSITIVE, default=1.0, show_default=True)
@options.as_json
def replay(log: Path, to: str, speed: float, as_json: bool) -> None:
    """Send a recorded flight (.tlog) to the controller's MAVLink port.

    Example: uavctl replay flight.tlog --to 14550 --speed 10
    """
    try:
        from ryu_apps.mavlink.tlog import read_tlog
    except ModuleNotFoundError:
        raise JobFailed("replay needs pymavlink: run `pip install pymavlink`") from None
    kind, host, port = parse_connection(to)
    if kind.startswith("tcp"):
        raise InputError("--to: replay sends on UDP only")
    address = (host, port)
    started = time.monotonic()
    sent = 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
        for seconds, message in read_tlog(log):
            time.sleep(max(started + seconds / speed - time.monotonic(), 0))
            radio.sendto(message.get_msgbuf(), address)
            sent += 1
    if not sent:
        raise InputError(f"{log}: holds no MAVLink messages; give a telemetry log (.tlog)")
    if as_json:
        output.print_json({"messages_sent": sent})
    else:
        click.echo(f"Sent {sent:,} messages")
