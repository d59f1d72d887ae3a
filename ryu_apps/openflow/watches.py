"""The rules of watches, which need Open vSwitch's own actions.

A watch stands above all other rules. It marks a packet in a register, and sends it through the
table again, where the usual rules forward it.
"""

import struct
from typing import Any

from ryu_apps.aliases import is_alias
from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import COOKIE, KIND_MASK, PROTOCOL, flow_mod, ofp, parser, resubmit

WATCH_COOKIE = COOKIE + 10  # a watch's number stands above this last byte
REGISTER = "reg7"
_REGISTER_HEADER = 0x00010E04
_TOP_PRIORITY = 65535
_REPORT_TABLE = 200
# The register has a bit for each kind of watch, so that one packet can meet a watch of each kind.
_ANY_FLOW, _ONE_HOP, _SOME_FIELDS, _ANY_LENGTH, _IS_LONGER, _OTHER_FIELDS = range(6)
_CHECK_PKT_LARGER = 49
_ETHERNET_HEADER = 14
_HEARTBEAT_SOURCE = "169.254.1.1"
_COUNTING_GROUPS = 0x5541, 0x5542  # which a controller of release 938d651 leaves on a switch


def is_watch_rule(cookie: int) -> bool:
    """Say whether a rule with this cookie belongs to a watch."""
    return cookie & KIND_MASK == WATCH_COOKIE


def number_of(cookie: int) -> int:
    """Return the number of the watch that has this cookie, or 0."""
    return cookie >> 8 & m.MOST_WATCHES if is_watch_rule(cookie) else 0


def _delete(cookie: int, mask: int) -> Any:
    fields = rules.ANY | {"cookie": cookie, "cookie_mask": mask, "table_id": ofp.OFPTT_ALL}
    return parser.OFPFlowMod(PROTOCOL, command=ofp.OFPFC_DELETE, **fields)


def reset() -> list[Any]:
    """Build the messages that delete all watches, whichever controller left them."""
    groups = [parser.OFPGroupMod(PROTOCOL, ofp.OFPGC_DELETE, group_id=n) for n in _COUNTING_GROUPS]
    return [_delete(WATCH_COOKIE, KIND_MASK), *groups]


def build(message: m.WatchMod) -> list[Any]:
    """Build the OpenFlow messages for one of the core's."""
    cookie = WATCH_COOKIE | message.number << 8
    if isinstance(message, m.DeleteWatch):
        return [_delete(cookie, 2**64 - 1)]
    rule = message.rule
    if rule.pair is None:
        return _any_flow_rules(cookie, rule)
    fields = dict(rule.fields)
    if is_alias(rule.pair[1]):
        fields[rules.STEP] = rules.ONE_FLOW
    if rule.longer_than:
        return _length_rules(cookie, rule.pair, fields, rule.longer_than)
    if rule.other_than:
        return _other_than_rules(cookie, rule.pair, dict(rule.other_than))
    kind = _ONE_HOP if "in_port" in fields else _SOME_FIELDS
    match = rules.flow_match(rule.pair, **fields, **_bit(kind, is_set=False))
    return [flow_mod("insert", cookie, _TOP_PRIORITY, match, _mark_and_forward(kind))]


def _bit(bit: int, is_set: bool) -> dict[str, tuple[int, int]]:
    return {REGISTER: (is_set << bit, 1 << bit)}


def _mark_and_forward(kind: int) -> list[Any]:
    return [parser.NXActionRegLoad(ofs_nbits=kind << 6, dst=REGISTER, value=1), resubmit(0)]


def _any_flow_rules(cookie: int, rule: m.WatchRule) -> list[Any]:
    """Build a rule for each source that is ignored, and below those the rule that counts."""
    fields = {"eth_type": packets.IPV4, **dict(rule.fields), **_bit(_ANY_FLOW, is_set=False)}
    actions = _mark_and_forward(_ANY_FLOW)
    mods = []
    for source in (_HEARTBEAT_SOURCE, *sorted(rule.but_from)):
        match = parser.OFPMatch(**fields, ipv4_src=source)
        mods.append(flow_mod("insert", cookie, _TOP_PRIORITY, match, actions))
    match = parser.OFPMatch(**fields)
    return [*mods, flow_mod("insert", cookie, _TOP_PRIORITY - 1, match, actions)]


def _other_than_rules(cookie: int, pair: m.HostPair, ignored: dict[str, object]) -> list[Any]:
    """Build a rule for the packets that are ignored, and below it the rule that reports."""
    is_unseen = _bit(_OTHER_FIELDS, is_set=False)
    forward = _mark_and_forward(_OTHER_FIELDS)
    is_ignored = rules.flow_match(pair, **ignored, **is_unseen)
    is_other = rules.flow_match(pair, **is_unseen)
    return [
        flow_mod("insert", cookie, _TOP_PRIORITY, is_ignored, forward),
        flow_mod("insert", cookie, _TOP_PRIORITY - 1, is_other, [_report(), *forward]),
    ]


def _report() -> Any:
    return parser.OFPActionOutput(ofp.OFPP_CONTROLLER, max_len=_ETHERNET_HEADER)


def _length_rules(
    cookie: int, pair: m.HostPair, fields: dict[str, object], length: int
) -> list[Any]:
    """Build the rules that report a long packet.

    A counter would not do, for Open vSwitch credits each packet to both outcomes of its test.
    """
    test = struct.pack("!HHI6x", length, _IS_LONGER, _REGISTER_HEADER)
    actions = [
        parser.NXActionUnknown(_CHECK_PKT_LARGER, test),
        resubmit(_REPORT_TABLE),
        *_mark_and_forward(_ANY_LENGTH),
    ]
    is_longer = rules.flow_match(pair, **_bit(_IS_LONGER, is_set=True))
    is_untested = rules.flow_match(pair, **fields, **_bit(_ANY_LENGTH, is_set=False))
    return [
        flow_mod("insert", cookie, 1, is_longer, [_report()], table_id=_REPORT_TABLE),
        flow_mod("insert", cookie, _TOP_PRIORITY, is_untested, actions),
    ]


def request() -> Any:
    """Build the request for the rules of all watches."""
    return parser.OFPFlowStatsRequest(PROTOCOL, 0, 0, cookie=WATCH_COOKIE, cookie_mask=KIND_MASK)


def read(stats: list[Any]) -> dict[int, int]:
    """Return the packets that each watch among these rules has counted."""
    counts = {}
    for stat in stats:
        number = number_of(stat.cookie)
        is_exception = "ipv4_src" in stat.match and "ipv4_dst" not in stat.match
        if number and not stat.table_id and not is_exception:
            counts[number] = stat.packet_count
    return counts
