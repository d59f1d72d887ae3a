"""Network addresses, as people type them."""

import ipaddress
import re
import socket
import sys
from contextlib import suppress
from typing import Any

from topologies.fields import InputError

_NETWORK_CONTROL = 0xC0  # as Open vSwitch marks its end; Wi-Fi sends it before data
# Linux's numbers of these options
_CONGESTION = 13
_THIN_LINEAR_TIMEOUTS = 16
_SEGMENT_BYTES = 1200  # a link of the mesh may drop longer ones, and tell neither end


def host_and_port(text: str) -> tuple[str, int]:
    """Read `PORT` or `HOST:PORT`. The host is loopback unless it is given."""
    match = re.fullmatch(r"(?:tcp:)?(?:([^:]*):)?(\d{1,5})", text.strip())
    if not match or not 0 < int(match[2]) < 65536:
        raise InputError(f"{text!r} is not PORT or HOST:PORT")
    return match[1] or "127.0.0.1", int(match[2])


def is_loopback(host: str) -> bool:
    """Say whether a host name or address is this machine's loopback."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def free_port(kind: socket.SocketKind = socket.SOCK_STREAM) -> int:
    """Return a loopback port that is free at this moment."""
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
    return port


def reserve_port() -> socket.socket:
    """Hold a loopback port, so that only a server that asks for its number can take it."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return holder


def favour_channel(listener: Any) -> None:
    """Tune the socket that accepts control channels, which may run over the mesh."""
    with suppress(OSError):
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _NETWORK_CONTROL)
        if sys.platform != "linux":
            return
        # Repeat lost data at a steady pace, for a lifeline needs a packet. Under BBR, Linux won't.
        listener.setsockopt(socket.IPPROTO_TCP, _THIN_LINEAR_TIMEOUTS, 1)
        listener.setsockopt(socket.IPPROTO_TCP, _CONGESTION, b"reno")
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, _SEGMENT_BYTES)
