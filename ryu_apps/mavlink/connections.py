"""MAVLink's connection strings, as pymavlink, MAVProxy and MAVSDK write them."""

import re
from typing import NamedTuple

from topologies.addresses import host_and_port
from topologies.fields import InputError

_KINDS = {"": "udpin", "udp": "udpin", "tcpout": "tcp"}
_KINDS |= {kind: kind for kind in ("udpin", "udpout", "tcp", "tcpin")}


class Connection(NamedTuple):
    """An address, with a kind that is `udpin`, `udpout`, `tcp` or `tcpin`."""

    kind: str
    host: str
    port: int


def parse_connection(text: str) -> Connection:
    """Read a connection string, or raise `InputError`."""
    match = re.fullmatch(r"(?i)(?:(udp\w*|tcp\w*):(?://)?)?((?:[\w.-]*:)?\d+)", text.strip())
    kind = _KINDS.get((match[1] or "").lower()) if match else None
    if not match or not kind or re.match(r"(?i)(com\d+|serial):", match[2]):
        raise InputError(
            f"{text!r} is not [udpin:|udpout:|tcp:|tcpin:][HOST:]PORT; "
            "for a serial port, let MAVProxy or mavlink-router pass it on"
        )
    return Connection(kind, *host_and_port(match[2]))
