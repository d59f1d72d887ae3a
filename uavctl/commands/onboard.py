"""`uavctl onboard`, which prints the script that makes a machine a member of the mesh."""

from typing import get_args

import click

from topologies.fields import InputError
from topologies.onboarding import (
    DEFAULT_BRIDGE,
    DEFAULT_CHANNEL,
    DEFAULT_NETWORK,
    Member,
    Wifi,
    WifiKind,
    installer,
    script,
)
from topologies.slots import DEFAULT_HEARTBEAT_MS
from uavctl import options


@click.command()
@click.option(
    "--radio",
    "radios",
    multiple=True,
    required=True,
    metavar="IFACE",
    help="A radio's interface. Repeat this for several.",
)
@click.option(
    "--address", required=True, metavar="CIDR", help="This machine's address, like 10.0.0.2/24."
)
@click.option(
    "--controller",
    required=True,
    metavar="IP:PORT",
    help="The ground station's address, and the controller's port.",
)
@click.option("--dpid", required=True, type=options.DPID, help="A number that no other switch has.")
@click.option(
    "--wifi",
    type=click.Choice(get_args(WifiKind)),
    help="Set the radio up too, for this kind of network. It needs --country.",
)
@click.option("--country", metavar="CODE", help="Whose rules the radio keeps to, like DE or US.")
@click.option(
    "--channel",
    "channels",
    multiple=True,
    type=int,
    help=f"The Wi-Fi channel. Repeat this for several radios.  [default: {DEFAULT_CHANNEL}]",
)
@click.option(
    "--network", metavar="NAME", help=f"The network's name.  [default: {DEFAULT_NETWORK}]"
)
@click.option(
    "--install",
    is_flag=True,
    help="The script installs itself, and joins again whenever Open vSwitch has lost its rules.",
)
@click.option(
    "--heartbeat-ms",
    type=int,
    default=DEFAULT_HEARTBEAT_MS,
    show_default=True,
    help="The time between heartbeats on a link in use. A crash is noticed within four of them. "
    "A longer time takes less airtime, and 0 turns heartbeats and failover off.",
)
@click.option(
    "--datapath",
    type=click.Choice(["system", "netdev"]),
    default="system",
    show_default=True,
    help="Open vSwitch's datapath; netdev needs no kernel module.",
)
@click.option("--bridge", default=DEFAULT_BRIDGE, show_default=True, help="The name of the switch.")
@click.option("--private-key", metavar="FILE", help="For TLS: this switch's key, on the drone.")
@click.option("--certificate", metavar="FILE", help="For TLS: this switch's certificate.")
@click.option(
    "--ca-cert",
    metavar="FILE",
    help="For TLS: the authority that signed the controller's certificate.",
)
def onboard(
    radios: tuple[str, ...],
    address: str,
    controller: str,
    dpid: int,
    wifi: WifiKind | None,
    country: str | None,
    channels: tuple[int, ...],
    network: str | None,
    install: bool,
    heartbeat_ms: int,
    datapath: str,
    bridge: str,
    private_key: str | None,
    certificate: str | None,
    ca_cert: str | None,
) -> None:
    """Print the shell script that makes a machine a switch of the mesh, controlled over its radio.

    Where the address is the controller's, the machine is the ground station. Run the script there
    as root, with Open vSwitch running. `sh SCRIPT check` says what is wrong with the machine,
    `sh SCRIPT install` makes it join at each boot, and `sh SCRIPT undo` takes it all back.

    Example: uavctl onboard --radio wlan0 --address 10.0.0.2/24 --controller 10.0.0.1:6653 --dpid 2
    """
    tls = (private_key, certificate, ca_cert) if private_key and certificate and ca_cert else None
    if not tls and (private_key, certificate, ca_cert) != (None, None, None):
        raise InputError("TLS needs all of --private-key, --certificate and --ca-cert")
    if not dpid:
        raise click.BadParameter("Open vSwitch takes 0 for no dpid at all", param_hint="'--dpid'")
    cell = None
    if wifi and country is not None:
        name = DEFAULT_NETWORK if network is None else network
        cell = Wifi(wifi, country, channels or [DEFAULT_CHANNEL], name)
    elif wifi:
        raise InputError("--wifi needs --country, for the law on channels differs between them")
    elif channels or (country, network) != (None, None):
        raise InputError("--country, --channel and --network need --wifi")
    member = Member(radios, address, controller, dpid, datapath, bridge, tls, cell, heartbeat_ms)
    click.echo(installer(member) if install else script(member), nl=False)
