"""What a graph says of its links and nodes that keeps them out of a radio mesh."""

from collections.abc import Iterator, Mapping
from typing import Any

from topologies.fields import plain_key
from topologies.importers.attributes import squeezed

_KIND_KEYS = ("type", "linktype", "kind", "medium", "technology")
_RADIO = frozenset(("wifi", "wlan", "wireless", "radio", "mesh", "adhoc", "ibss", "lora", "802"))
_NOT_RADIO = frozenset(
    (
        *("vpn", "tunnel", "wireguard", "fastd", "l2tp", "gre", "vxlan"),
        *("ethernet", "wired", "cable", "lan", "fiber", "fibre"),
        "other",  # Meshviewer's word for a cable
    )
)
_FLAG_KEYS = ("isonline", "online", "isup", "reachable")
_DOWN = ("offline", "down", "dead", "lost", "unreachable")


def _values(raw: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    groups = [one for key in ("properties", "flags") if isinstance(one := raw.get(key), dict)]
    for group in (raw, *groups):
        for key, value in group.items():
            if isinstance(value, str | int):
                yield squeezed(key), str(value).strip().casefold()


def is_offline(raw: Mapping[str, Any]) -> bool:
    """Say whether a node's or a link's attributes say that it is not working."""
    return any(
        (key in _FLAG_KEYS and value in ("false", "0", "no"))
        or (key in ("status", "state") and value in _DOWN)
        for key, value in _values(raw)
    )


def kind_of_link(raw: Mapping[str, Any]) -> str | None:
    """Return the kind that a link is said to be, unless that is a radio."""
    said = next((value for key, value in _values(raw) if key in _KIND_KEYS and value), None)
    return said if said and _RADIO.isdisjoint(plain_key(said).split("_")) else None


def is_no_radio(kind: str) -> bool:
    """Say whether a kind of link is known to be a cable or a tunnel."""
    return not _NOT_RADIO.isdisjoint(plain_key(kind).split("_"))
