"""The frequent messages, stamped from bytes that the framework serialised once.

Building a FlowMod object takes the framework about 0.2 ms, and UAVs hover meanwhile.
"""

import socket
from functools import cache

from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.switches.frames import MESH_MAC
from ryu_apps.runtime import wire

_PAIR, _PORT = ("203.0.113.201", "203.0.113.202"), 0x7A7B7C7D
_TO, _FROM = bytes.fromhex("7e7f80818283"), bytes.fromhex("848586878889")


def _word(number: int) -> bytes:
    return number.to_bytes(4, "big")


@cache
def _rule_template(kind: str, is_addressed: bool) -> tuple[bytes, tuple[int, ...]]:
    action = (
        None if kind == "delete" else m.Action(_PORT, hop=_TO + _FROM if is_addressed else None)
    )
    data = wire.encode(m.RuleMod(0, 0, kind, _PAIR, action))
    return data, tuple(map(data.find, (*map(socket.inet_aton, _PAIR), _word(_PORT), _TO, _FROM)))


_BARRIER = wire.encode(m.Barrier(0, 0))[:4]
_READ_PORTS = wire.encode(m.ReadPorts(0, 0))
_COUNT_RULES = [wire.encode(m.CountRules(0, 0, only_ours)) for only_ours in (False, True)]
_PACKET_OUT = wire.encode(m.PacketOut(0, _PORT, b"?"))[4:-1].split(_word(_PORT))


def stamp(message: m.ToSwitch) -> bytes:
    """The same bytes as `wire.encode`."""
    if isinstance(message, m.Barrier):
        return _BARRIER + _word(message.xid)
    if isinstance(message, m.PacketOut):
        body = _word(message.port).join(_PACKET_OUT) + message.data
        return (
            bytes((wire.ofp.OFP_VERSION, wire.ofp.OFPT_PACKET_OUT))
            + (len(body) + 4).to_bytes(2, "big")
            + body
        )
    if isinstance(message, m.ReadPorts | m.CountRules):
        query = _READ_PORTS if isinstance(message, m.ReadPorts) else _COUNT_RULES[message.only_ours]
        return query[:4] + _word(message.xid) + query[8:]
    if not isinstance(message, m.RuleMod):
        return wire.encode(message)
    action = message.action
    addresses = action and (action.host_mac + MESH_MAC if action.host_mac else action.hop)
    template, (source, target, port, to, sender) = _rule_template(message.kind, bool(addresses))
    data = bytearray(template)
    data[4:8] = _word(message.xid)
    data[source : source + 4], data[target : target + 4] = map(socket.inet_aton, message.pair)
    if action:
        data[port : port + 4] = _word(action.port)
        if addresses:
            data[to : to + 6], data[sender : sender + 6] = addresses[:6], addresses[6:]
    return bytes(data)


for _kind in ("insert", "modify", "delete"):  # now, rather than in the first handover
    _rule_template(_kind, False)
    _rule_template(_kind, True)
