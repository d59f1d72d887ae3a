"""The shell script that makes a machine with Open vSwitch a member of the mesh."""

import hashlib
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface
from pathlib import Path
from typing import Literal

from topologies import in_band, slots
from topologies.fields import InputError

_BODY = Path(__file__).with_name("onboarding.sh")
DEFAULT_BRIDGE = "uav0"
DEFAULT_NETWORK = "uav-mesh"
DEFAULT_CHANNEL = 6
WifiKind = Literal["ad-hoc", "802.11s"]
_CHANNELS = {*range(1, 14), *range(36, 65, 4), *range(100, 145, 4), *range(149, 178, 4)}


@dataclass(frozen=True)
class Wifi:
    """The Wi-Fi network that the script makes the radios join."""

    kind: WifiKind
    country: str
    channels: Sequence[int] = (DEFAULT_CHANNEL,)  # one for all radios, or one for each
    network: str = DEFAULT_NETWORK


@dataclass(frozen=True)
class Member:
    radios: Sequence[str]
    address: str  # with its prefix length
    controller: str  # IP:PORT
    dpid: int
    datapath: str = "system"
    bridge: str = DEFAULT_BRIDGE
    tls: tuple[str, str, str] | None = None  # the files of its key, certificate and authority
    wifi: Wifi | None = None  # None where the radios are set up already
    heartbeat_ms: int = slots.DEFAULT_HEARTBEAT_MS


def _check_interface(option: str, name: str) -> None:
    if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
        raise InputError(
            f"{option}: {name!r} is no interface name: up to 15 letters, digits or _.-"
        )


def _addresses(member: Member) -> tuple[IPv4Interface, IPv4Address, int]:
    try:
        own = IPv4Interface(member.address if "/" in member.address else "")
    except ValueError:
        raise InputError(f"--address: {member.address!r} is not like 10.0.0.2/24") from None
    host, _, port = member.controller.rpartition(":")
    try:
        controller = IPv4Address(host)
    except ValueError:
        raise InputError(f"--controller: {member.controller!r} is not like 10.0.0.1:6653") from None
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536:
        raise InputError(f"--controller: {port!r} is not a port")
    network = own.network
    for option, ip in (("--address", own.ip), ("--controller", controller)):
        is_edge = network.prefixlen < 31 and ip in (network[0], network[-1])
        if is_edge or ip.is_loopback or ip.is_multicast or ip.is_reserved or ip.is_unspecified:
            raise InputError(f"{option}: {ip} cannot be a machine's address in the mesh")
    if controller not in network:
        raise InputError(f"--controller: {controller} is not in the mesh's network, {network}")
    return own, controller, int(port)


def _wifi_settings(wifi: Wifi | None, radios: int) -> dict[str, str]:
    if wifi is None:
        return dict.fromkeys(("wifi", "country", "frequencies", "network", "cell"), "")
    if not re.fullmatch("[A-Za-z]{2}", wifi.country):
        raise InputError(f"--country: {wifi.country!r} is not a code of two letters, like DE")
    if not re.fullmatch(r"\w[\w.-]{0,31}", wifi.network, re.ASCII):
        raise InputError(f"--network: {wifi.network!r} is not up to 32 letters, digits or _.-")
    if len(wifi.channels) not in (1, radios):
        raise InputError("--channel: give one for all radios, or one for each")
    if unknown := set(wifi.channels) - _CHANNELS:
        raise InputError(f"--channel: {min(unknown)} is no channel at 2.4 or 5 GHz")
    channels = [*wifi.channels] * (radios // len(wifi.channels))
    return {
        "wifi": wifi.kind,
        "country": wifi.country.upper(),
        "frequencies": " ".join(str((2407 if n < 14 else 5000) + 5 * n) for n in channels),
        "network": wifi.network,
        "cell": (b"\x02" + hashlib.sha256(wifi.network.encode()).digest()[:5]).hex(":"),
    }


def script(member: Member) -> str:
    """Return the script for this member, or raise `InputError`."""
    own, controller, port = _addresses(member)
    _check_interface("--bridge", member.bridge)
    for radio in member.radios:
        _check_interface("--radio", radio)
        if radio in (member.bridge, "lo"):
            raise InputError(f"--radio: {radio} cannot be a port of the bridge")
    for path in member.tls or ():
        if not path.startswith("/"):
            raise InputError(f"{path!r}: give the file's whole path on the drone")
    key, certificate, authority = member.tls or ("", "", "")
    try:
        heartbeat_ms = slots.check_heartbeat(member.heartbeat_ms)
    except ValueError as error:
        raise InputError(f"--heartbeat-ms: {error}") from None
    settings = {
        "bridge": member.bridge,
        "radios": " ".join(dict.fromkeys(member.radios)),
        "address": str(own.ip),
        "prefix": str(own.network.prefixlen),
        "controller": str(controller),
        "port": str(port),
        "dpid": f"{member.dpid:016x}",
        "datapath": member.datapath,
        "key": key,
        "certificate": certificate,
        "authority": authority,
        "service": "uav-onboard" + ("" if member.bridge == DEFAULT_BRIDGE else f"-{member.bridge}"),
        **_wifi_settings(member.wifi, len(set(member.radios))),
    }
    agreed = {
        "own_mac": in_band.computer_mac(str(own.ip)).hex(":"),
        "controller_mac": in_band.computer_mac(str(controller)).hex(":"),
        "call_mac": in_band.CALL_MAC.hex(":"),
        "start": hex(in_band.START_COOKIE),
        "learned": hex(in_band.LEARNED_COOKIE),
        "learned_s": str(in_band.LEARNED_S),
        "dscp": str(in_band.LIFELINE_DSCP),
        "identity": str(in_band.IDENTITY_PRIORITY),
        "stray": str(in_band.STRAY_PRIORITY),
        "lifeline": str(in_band.LIFELINE_PRIORITY),
        "call": str(in_band.CALL_PRIORITY),
        "slots": "".join(f"\n  -- {one}" for one in slots.commands(member.bridge, heartbeat_ms)),
    }
    blocks = (
        "".join(f"{name}={shlex.quote(value)}\n" for name, value in block.items())
        for block in (settings, agreed)
    )
    head, _, tail = _BODY.read_text(encoding="ascii").partition("# settings\n")
    return head + "\n# The controller relies on these.\n".join(blocks) + tail


def installer(member: Member) -> str:
    """Return a script that installs the member's. It may be piped into a shell."""
    return (
        "#!/bin/sh\n"
        "# Installs the script below. With the argument check or undo, it does that instead.\n"
        "file=$(mktemp) || exit\n"
        "trap 'rm -f \"$file\"' EXIT\n"
        f'printf %s {shlex.quote(script(member))} >"$file" || exit\n'
        'sh "$file" "${1:-install}" </dev/null\n'
    )
