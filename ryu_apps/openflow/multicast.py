"""The rules for multicast. They need Open vSwitch's own actions.

A packet for an alias is taken apart first: it goes through table 0 once for each of its listeners'
bits, as that flow's own packet. A flow's rule that is in a bundle sends nothing, and only sets its
bit in the bundle's register. Then one packet leaves for each bundle that has any bit.
"""

import struct
from functools import cache
from typing import Any

from ryu_apps import aliases
from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import failover, rules, watches
from ryu_apps.openflow.rules import COOKIE, PROTOCOL, flow_mod, ofp, parser, resubmit

FIXED_COOKIE = COOKIE + 15
SOURCE_COOKIE = COOKIE + 16
ONE_FLOW_TABLE = 102
BUNDLE_TABLE = 103
# Taking apart comes before a tunnel's entry, so that the flow's watches see tunnelled packets too.
_UNPACK_PRIORITY = 1020
_SOURCE_PRIORITY = 1019
_NO_FLOW_PRIORITY = 6
_TARGET = "ipv4_dst"
_BITS = "reg4"  # registers 0 to 3 hold the bundles
_STEP = rules.STEP
_FIRST_BUNDLE_STEP = rules.ONE_FLOW + 1
_KEPT = {"eth_src": 48, "eth_dst": 48, "in_port_nxm": 16, _TARGET: 32, watches.REGISTER: 32}
_NOTE = struct.Struct("!BI")  # in a flow's rule: its bundle, and the port that this leaves by
_UDP = 17
_SIZE = aliases.SET_SIZE


def _set(field: str, value: object) -> Any:
    return parser.OFPActionSetField(**{field: value})


def _load(field: str, offset: int, bits: int, value: int) -> Any:
    return parser.NXActionRegLoad(ofs_nbits=offset << 6 | bits - 1, dst=field, value=value)


def _register_of(bundle: int) -> tuple[str, int]:
    return f"reg{bundle // 2}", bundle % 2 * _SIZE


def _rule(table: int, priority: int, actions: list[Any], **fields: object) -> Any:
    match = parser.OFPMatch(eth_type=packets.IPV4, **fields)
    return flow_mod("insert", FIXED_COOKIE, priority, match, actions, table_id=table)


def _bundle_rule(bundle: int, actions: list[Any]) -> Any:
    return _rule(BUNDLE_TABLE, 1, actions, **{_STEP: _FIRST_BUNDLE_STEP + bundle})


@cache
def needs(bundle: int | None) -> m.FixedRules:
    """Name the fixed rules that a multicast flow's rule needs, if it is in this bundle."""
    sending = [] if bundle is None else [_bundle_rule(bundle, [])]
    return rules.names_of([*fixed_rules(), *sending])


def fixed_rules() -> list[Any]:
    """Build what a switch needs before its first rule for multicast. Repeating it does no harm."""
    move = parser.NXActionRegMove
    unpack = [move(_TARGET, _BITS, _SIZE), _set(_STEP, rules.ONE_FLOW)]
    for bit in range(_SIZE):
        only_this = _load(_TARGET, 0, _SIZE, 0), move(_BITS, _TARGET, 1, bit, bit)
        unpack += [*only_this, resubmit(ONE_FLOW_TABLE)]
    for bundle in range(aliases.BUNDLES):
        register, offset = _register_of(bundle)
        its_bits = move(register, _TARGET, _SIZE, offset), _load(register, offset, _SIZE, 0)
        unpack += [*its_bits, _set(_STEP, _FIRST_BUNDLE_STEP + bundle), resubmit(BUNDLE_TABLE)]
    keep = [parser.NXActionStackPush(field, 0, bits) for field, bits in _KEPT.items()]
    restore = [parser.NXActionStackPop(field, 0, bits) for field, bits in reversed(_KEPT.items())]
    no_bits = {_TARGET: ("0.0.0.0", "0.0.255.255")}
    any_alias = {_TARGET: aliases.NETWORK}
    return [
        _rule(ONE_FLOW_TABLE, 2, [], **no_bits),
        _rule(BUNDLE_TABLE, 2, [], **no_bits),
        _rule(ONE_FLOW_TABLE, 1, [*keep, resubmit(0), *restore]),
        _rule(0, _NO_FLOW_PRIORITY, [], **any_alias),
        _rule(0, _UNPACK_PRIORITY, [*unpack, _set(_STEP, 0)], **any_alias, **{_STEP: 0}),
    ]


def source_rule(message: m.SetSource) -> list[Any]:
    """Build the messages that install or delete a source rule."""
    rule = message.rule
    if rule is None:
        own = rules.ANY | {"cookie": SOURCE_COOKIE, "cookie_mask": 2**64 - 1}
        match = rules.flow_match(message.pair)
        return [parser.OFPFlowMod(PROTOCOL, command=ofp.OFPFC_DELETE, match=match, **own)]
    sender = {"in_port": rule.port, "eth_src": rule.host_mac.hex(":"), "ip_proto": _UDP}
    # A shared port admits only what is addressed to it.
    actions = [_set("eth_dst", message.port_mac.hex(":"))] if rule.sets and message.port_mac else []
    for number in range(rule.sets):
        actions += [
            _set(_TARGET, aliases.whole_set(rule.stream, number)),
            resubmit(ONE_FLOW_TABLE),
        ]
    if rule.reports:
        actions = [rules.to_controller()]
    match = rules.flow_match(message.pair, **sender)
    needed = fixed_rules() if rule.sets else []
    meter = rules.METER if rule.reports else 0
    return [*needed, flow_mod("insert", SOURCE_COOKIE, _SOURCE_PRIORITY, match, actions, meter)]


def bundled_rule(message: m.SetBackup, bundle: int) -> list[Any]:
    """Build a flow's rule that is in this bundle, after the rule that sends the bundle."""
    (register, offset) = _register_of(bundle)
    port = message.action.port
    *address, output = rules.flow_actions(message.action)
    bit = aliases.numbers_of(message.pair[1])[1] % _SIZE
    note = parser.NXActionNote(list(_NOTE.pack(bundle, port)))
    own = [*address, _load(register, offset + bit, 1, 1), note]
    groups = list[Any]()
    if message.backup:
        groups, to_backup, output = failover.split_protection(port, message.backup, output)
        own += to_backup
    return [
        *groups,
        _bundle_rule(bundle, [rules.forget_in_port(), *address, output]),
        flow_mod(
            "modify", rules.FLOW_COOKIE, rules.FLOW_PRIORITY, rules.flow_match(message.pair), own
        ),
    ]


def read_bundle(stat: Any) -> tuple[int, int] | None:
    """Return the bundle that a flow's rule is in, and its port."""
    notes = (
        bytes(one.note) for one in rules.actions_of(stat) if isinstance(one, parser.NXActionNote)
    )
    return next((_NOTE.unpack_from(note) for note in notes if len(note) >= _NOTE.size), None)


def read_sources(stats: list[Any]) -> dict[m.HostPair, tuple[m.SourceRule, int]]:
    """Return the source rules that are among these, each with the packets that it has counted."""
    found = {}
    for stat in (stat for stat in stats if stat.cookie == SOURCE_COOKIE):
        match = stat.match
        last_set = rules.fields_set(stat).get(_TARGET)
        rule = m.SourceRule(match["in_port"], rules.packed(match["eth_src"]))
        rule = rule._replace(reports=bool(rules.ports_of(stat)))
        if last_set:
            stream, last_listener = aliases.numbers_of(last_set)
            rule = rule._replace(stream=stream, sets=last_listener // _SIZE + 1)
        found[match["ipv4_src"], match[_TARGET]] = rule, stat.packet_count
    return found
