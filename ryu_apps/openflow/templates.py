"""Quick encoding of the flows' FlowMods, by filling in bytes that the framework built once.

The framework takes some forty times as long to build each one, and a handover sends hundreds.
"""

import socket
from functools import cache

from ryu_apps.aliases import is_alias
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import encoding, rules

_PAIR = ("203.0.113.201", "203.0.113.202")
_PORT = 0x7A7B7C7D
_TO = bytes.fromhex("7e7f80818283")
_FROM = bytes.fromhex("848586878889")


def _word(number: int) -> bytes:
    return number.to_bytes(4, "big")


@cache
def _rule_template(kind: str, is_addressed: bool) -> tuple[bytes, tuple[int, ...]]:
    macs = _TO + _FROM if is_addressed else None
    action = None if kind == "delete" else m.Action(_PORT, macs=macs)
    data = encoding.encode(m.RuleMod(0, 0, kind, _PAIR, action))
    return data, tuple(map(data.find, (*map(socket.inet_aton, _PAIR), _word(_PORT), _TO, _FROM)))


def encode(message: m.ToSwitch) -> bytes:
    """Return the same bytes as `encoding.encode` does."""
    if not isinstance(message, m.RuleMod) or is_alias(message.pair[1]):
        return encoding.encode(message)
    action = message.action
    addresses = action and rules.addresses_of(action)
    template, (source, target, port, to, sender) = _rule_template(message.kind, bool(addresses))
    data = bytearray(template)
    data[4:8] = _word(message.xid)
    data[source : source + 4], data[target : target + 4] = map(socket.inet_aton, message.pair)
    if action:
        data[port : port + 4] = _word(action.port)
    if addresses:
        data[to : to + 6] = addresses[:6]
        data[sender : sender + 6] = addresses[6:]
    return bytes(data)


for _kind in ("insert", "modify", "delete"):  # now, rather than in the first handover
    _rule_template(_kind, False)
    _rule_template(_kind, True)
