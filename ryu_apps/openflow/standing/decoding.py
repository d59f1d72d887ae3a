"""The standing rules that a switch reports, in the core's terms."""

from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model.standing.rules import (
    Answer,
    Arrival,
    Base,
    Branch,
    Counted,
    Inlet,
    Mode,
    NextHop,
    NoAnswer,
    ProxyAnswer,
    Route,
    Rule,
    StandingPart,
)
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import packed, parser
from ryu_apps.openflow.standing import pipeline as p

_VLAN_ID = 0xFFF


def take(stat: Any, part: StandingPart) -> bool:
    """Add a reported rule to the part, and say whether it is a standing rule."""
    if stat.cookie & rules.KIND_MASK == p.COUNTER_COOKIE:
        part.counts[Counted(stat.cookie >> 8 & 0xFF)] = stat.packet_count
    elif stat.cookie in (p.FIXED_COOKIE, p.NOTICE_COOKIE):
        part.fixed_rules += 1
        for action in rules.actions_of(stat):
            if isinstance(action, parser.NXActionNote):
                part.rules.append(Base(*p.RATES.unpack_from(bytes(action.note))))
    elif stat.cookie == p.RULE_COOKIE:
        try:
            part.rules.append(_rule(stat))
        except (KeyError, ValueError):  # someone has changed it
            return False
    else:
        return False
    return True


def _rule(stat: Any) -> Rule:
    match = dict(stat.match.items())
    fields = rules.fields_set(stat)
    if stat.table_id == 0:
        is_admitted = "metadata" in match
        port = match["metadata" if is_admitted else "in_port"]
        return Inlet(port, packed(match["eth_src"]), Mode(fields[p.MODE]), is_admitted)
    if stat.table_id == p.ROUTES:
        (next_hop,) = _next_hops(stat)
        return Route(match["ipv4_dst"], next_hop)
    if stat.table_id == p.ANSWERS and "in_port" in match:
        return NoAnswer(match["arp_spa"], match["in_port"])
    if stat.table_id == p.ANSWERS:
        return Answer(match["arp_spa"], packed(fields["arp_sha"]))
    if stat.table_id == p.REPLIES:
        return ProxyAnswer(match["in_port"], packed(fields["arp_sha"]))
    if stat.table_id == p.ROOT:
        return _branch(stat, None)
    own_mac = packed(match["eth_dst"])
    if match["vlan_vid"] & _VLAN_ID == p.ROUTED_VLAN:
        return Arrival(match["in_port"], own_mac)
    return _branch(stat, NextHop(match["in_port"], packed(match["eth_src"]), own_mac))


def _branch(stat: Any, sender: NextHop | None) -> Branch:
    loads = (one for one in rules.actions_of(stat) if isinstance(one, parser.NXActionRegLoad))
    *_, tag = (load.value for load in loads if load.dst == "vlan_tci")
    next_hops = _next_hops(stat)
    onward = tuple(one for one in next_hops if one.from_mac)
    outlets = tuple(one.port for one in next_hops if not one.from_mac)
    return Branch(tag & _VLAN_ID, sender, onward, outlets)


def _next_hops(stat: Any) -> list[NextHop]:
    """Return each output of a rule, with the addresses that have been set by then."""
    macs = {"eth_src": b"", "eth_dst": b""}
    next_hops = []
    for action in rules.actions_of(stat):
        if isinstance(action, parser.OFPActionSetField) and action.key in macs:
            macs[action.key] = packed(action.value)
        elif isinstance(action, parser.OFPActionOutput):
            from_mac = b"" if macs["eth_src"] == packets.MESH_MAC else macs["eth_src"]
            next_hops.append(NextHop(action.port, macs["eth_dst"], from_mac))
    return next_hops
