"""This builds and reads the counting rules of a flow. They need Open vSwitch's own actions.

One rule above all others shows each packet of the flow to a table of incoming counters, lets the
usual rules forward it, and then shows it to a table of outgoing counters.

Open vSwitch credits the packets of the last half second to whichever rules match when it next looks
at its cache. An outgoing counter for a new next hop would thus get packets that went to the old
one. A select group on the way to it prevents that, for the packet is looked up in the cache anew
behind the group, with the addresses that it really has.
"""

import struct
from typing import Any

from ryu_apps.aliases import is_alias
from ryu_apps.core.model import messages as m
from ryu_apps.openflow.rules import (
    ADD_OR_MODIFY,
    COOKIE,
    KIND_MASK,
    PROTOCOL,
    STEP,
    flow_match,
    flow_mod,
    ofp,
    parser,
    resubmit,
)
from topologies.in_band import LIFELINE_DSCP

# A counter's number stands in the cookie, above this last byte. The rules that lead to it have 0.
COUNTING_COOKIE = COOKIE + 10
TOP_PRIORITY = 65535
INCOMING_TABLE, BETWEEN_TABLE, OUTGOING_TABLE = 200, 201, 202
GROUP, _DETOUR_GROUP = 0x5541, 0x5542
ONE_FLOW = 1  # the STEP at which a multicast packet has been taken apart, and is counted
REGISTER, _REGISTER_HEADER = "reg7", 0x00010E04
_IS_COUNTED, _IS_LONGER = 1, 2  # its bits
_CHECK_PKT_LARGER = 49


def is_counting_rule(cookie: int) -> bool:
    """Say whether a rule with this cookie serves to count."""
    return cookie & KIND_MASK == COUNTING_COOKIE


def _delete(match: Any) -> Any:
    fields = {"cookie": COUNTING_COOKIE, "cookie_mask": KIND_MASK, "table_id": ofp.OFPTT_ALL}
    fields |= {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    return parser.OFPFlowMod(PROTOCOL, command=ofp.OFPFC_DELETE, match=match, **fields)


def reset() -> list[Any]:
    """Build the messages that delete all counting rules, and set their group up."""
    bucket = parser.OFPBucket(weight=1, actions=[resubmit(OUTGOING_TABLE)])
    return [
        _delete(parser.OFPMatch()),
        parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_DELETE, ofp.OFPGT_SELECT, GROUP),
        parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_ADD, ofp.OFPGT_SELECT, GROUP, [bucket]),
    ]


def detour_group() -> Any:
    """Build the group by which a multicast flow's packet reaches the outgoing counters.

    Without it, each new lookup would hold up the rest of the bundle, and a switch allows few.
    """
    bucket = parser.OFPBucket(actions=[resubmit(BETWEEN_TABLE)])
    return parser.OFPGroupMod(PROTOCOL, ADD_OR_MODIFY, ofp.OFPGT_ALL, _DETOUR_GROUP, [bucket])


def build(message: m.AddCounter | m.DeleteCounters) -> list[Any]:
    """Build the OpenFlow messages for one of the core's."""
    match = flow_match(message.pair)
    if isinstance(message, m.DeleteCounters):
        return [_delete(match)]
    rule, fields, table, mods = message.rule, dict(message.rule.fields), INCOMING_TABLE, []
    if rule.is_outgoing:
        table, actions = OUTGOING_TABLE, [parser.OFPActionGroup(GROUP)]
        if rule.longer_than:
            fields[REGISTER] = (_IS_LONGER, _IS_LONGER)
            test = struct.pack("!HHI6x", rule.longer_than, 1, _REGISTER_HEADER)
            actions.insert(0, parser.NXActionUnknown(_CHECK_PKT_LARGER, test))
        mods.append(flow_mod("insert", COUNTING_COOKIE, 1, match, actions, table_id=BETWEEN_TABLE))
    if message.is_control:  # a lifeline's packets leave the flow's way, and are not lost on it
        lifeline = flow_match(message.pair, ip_proto=6, ip_dscp=LIFELINE_DSCP)
        mods.append(flow_mod("insert", COUNTING_COOKIE, 2, lifeline, [], table_id=table))
    cookie = COUNTING_COOKIE | message.number << 8
    mods.append(
        flow_mod("insert", cookie, 1, flow_match(message.pair, **fields), [], table_id=table)
    )
    uncounted, onward = {REGISTER: 0}, resubmit(BETWEEN_TABLE)
    if is_alias(message.pair[1]):
        uncounted[STEP], onward = ONE_FLOW, parser.OFPActionGroup(_DETOUR_GROUP)
        mods.insert(0, detour_group())
    mark = parser.OFPActionSetField(**{REGISTER: _IS_COUNTED})
    show = [mark, resubmit(INCOMING_TABLE), resubmit(0), onward]
    match = flow_match(message.pair, **uncounted)
    return [*mods, flow_mod("insert", COUNTING_COOKIE, TOP_PRIORITY, match, show)]


def counts(stats: list[Any]) -> dict[tuple[m.HostPair, int], m.Count]:
    """Return the counters in a reply, except any that no packet can reach: it would seem idle."""
    ours = [
        ((stat.match.get("ipv4_src"), stat.match.get("ipv4_dst")), stat)
        for stat in stats
        if is_counting_rule(stat.cookie)
    ]
    tables = {(pair, stat.table_id) for pair, stat in ours}
    found = {}
    for pair, stat in ours:
        on_the_way = (0, BETWEEN_TABLE) if stat.table_id == OUTGOING_TABLE else (0,)
        number = stat.cookie >> 8 & 0xFFFFFF
        if number and all((pair, table) in tables for table in on_the_way):
            found[pair, number] = m.Count(stat.packet_count, stat.byte_count)
    return found
