"""Aliases: the addresses under which the mesh carries a multicast stream to each listener.

From its top bit down, an alias has the prefix 240.0.0.0/5, the stream's number among those of its
source, the number of a set of 16 listeners, and one bit for each listener of that set. A packet
with several of those bits is a *bundle*: it stands for one packet to each of those listeners.
"""

from ipaddress import IPv4Address

NETWORK = ("240.0.0.0", "248.0.0.0")
STREAMS = 128
SETS = 16
SET_SIZE = 16
LISTENERS = SETS * SET_SIZE
BUNDLES = 8  # ways out of one switch on which it can bundle
_FIRST = int(IPv4Address(NETWORK[0]))


def is_alias(ip: str) -> bool:
    """Say whether this address is an alias."""
    return "240." <= ip < "248." and ip[3] == "."


def whole_set(stream: int, number: int) -> str:
    """Return the address of the bundle for all listeners of one set."""
    return str(IPv4Address(_FIRST + ((stream * SETS + number + 1) << SET_SIZE) - 1))


def alias_of(stream: int, listener: int) -> str:
    """Return the alias with these numbers."""
    number, bit = divmod(listener, SET_SIZE)
    return str(IPv4Address(_FIRST + ((stream * SETS + number) << SET_SIZE) + (1 << bit)))


def numbers_of(alias: str) -> tuple[int, int]:
    """Undo `alias_of`."""
    rest, bits = divmod(int(IPv4Address(alias)) - _FIRST, 1 << SET_SIZE)
    stream, number = divmod(rest, SETS)
    return stream, number * SET_SIZE + max(bits.bit_length() - 1, 0)
