"""This builds and reads the rules by which a switch watches its neighbours and fails over.

Heartbeats pass through a table of their own, between a slot and its neighbour. A protected flow's
rule ends in a fast-failover group, which sends the packet on while the slot is live, and else hands
it to the table of tunnels. Between switches, a tunnel's label travels as a VLAN tag: Linux lets a
frame exceed the MTU by just one such tag. All this needs Open vSwitch's own actions.
"""

from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import COOKIE, KIND_MASK, PROTOCOL, flow_mod, ofp, parser
from topologies.slots import BEACON, INLET_PORT, NEIGHBOUR_SLOTS, WATCHED_PORT

# A slot's number stands in the cookie, above this last byte.
TUNNEL_COOKIE, SLOT_COOKIE, BEACON_COOKIE, FIXED_COOKIE = range(COOKIE + 11, COOKIE + 15)
TUNNEL_TABLE, HEARTBEAT_TABLE = 100, 101
ENTRY_PRIORITY = 1019
STRANGER_S = 3  # between two reports of the beacons of one unknown neighbour
_STRANGER_PRIORITY, _REPORTED_PRIORITY, _SLOT_PRIORITY = 1, 2, 3
_LABEL = "reg6"
_GROUPS = 0x55 << 24  # a group's id has the port and the slot below this byte
_ADD_OR_MODIFY = 0x8000  # deleting a group would delete the rules that use it
_BFD = {"eth_type": packets.IPV4, "ip_proto": 17, "ipv4_dst": "169.254.1.0", "udp_dst": 3784}
_BEACON_MAC = packets.BEACON_MAC.hex(":")


def slot_of_port(port: int, first: int = WATCHED_PORT) -> int | None:
    """Return the slot whose watched port this is, or with `first=INLET_PORT` whose inlet."""
    return port - first if 0 <= port - first <= NEIGHBOUR_SLOTS else None


def is_failover_rule(cookie: int) -> bool:
    """Say whether a rule with this cookie is one of those that this module builds."""
    return TUNNEL_COOKIE <= cookie & KIND_MASK <= FIXED_COOKIE


def base_rule() -> Any:
    """Build the rule that takes heartbeats aside. A switch that has no slots thus drops them."""
    rule = flow_mod("insert", FIXED_COOKIE, ENTRY_PRIORITY, parser.OFPMatch(**_BFD), [])
    rule.instructions = [parser.OFPInstructionGotoTable(HEARTBEAT_TABLE)]
    return rule


def build(message: m.FailoverMod) -> list[Any]:
    """Build the OpenFlow messages for one of the core's."""
    if isinstance(message, m.SetBackup):
        return _protected_rule(message)
    if isinstance(message, m.SetTunnel):
        return [_tunnel_rule(message.label, message.rule)]
    if isinstance(message, m.SetSlot):
        return _slot_rules(message.slot, message.toward)
    return [*_beacon_rules(message.macs), *map(_tunnel_entry, message.macs.items())]


def read_beacons() -> Any:
    """Build the request for the rules that count beacons."""
    cookie = {"cookie": BEACON_COOKIE, "cookie_mask": KIND_MASK}
    return parser.OFPFlowStatsRequest(PROTOCOL, 0, HEARTBEAT_TABLE, **cookie)


def _to_tunnels() -> Any:
    return parser.NXActionResubmitTable(table_id=TUNNEL_TABLE)


def _protected_rule(message: m.SetBackup) -> list[Any]:
    actions, groups = rules.flow_actions(message.action), []
    if message.backup:
        slot, label = message.backup
        group = _GROUPS | message.action.port << 8 | slot
        buckets = [
            parser.OFPBucket(watch_port=WATCHED_PORT + slot, actions=[actions.pop()]),
            parser.OFPBucket(watch_port=INLET_PORT + slot, actions=[_to_tunnels()]),  # always live
        ]
        groups.append(parser.OFPGroupMod(PROTOCOL, _ADD_OR_MODIFY, ofp.OFPGT_FF, group, buckets))
        actions += [parser.OFPActionSetField(**{_LABEL: label}), parser.OFPActionGroup(group)]
    match = rules.flow_match(message.pair)
    return [*groups, flow_mod("modify", rules.FLOW_COOKIE, rules.FLOW_PRIORITY, match, actions)]


def _tunnel_rule(label: int, rule: m.TunnelRule | None) -> Any:
    match = parser.OFPMatch(**{_LABEL: label})
    if rule is None:
        return flow_mod("delete", TUNNEL_COOKIE, 1, match, [], table_id=TUNNEL_TABLE)
    actions = [rules.forget_in_port()]
    if rule.next_label:
        tag = parser.OFPActionSetField(vlan_vid=ofp.OFPVID_PRESENT | rule.next_label)
        actions += [parser.OFPActionPushVlan(), tag]
    actions += rules.flow_actions(rule.action)
    return flow_mod("insert", TUNNEL_COOKIE, 1, match, actions, table_id=TUNNEL_TABLE)


def _tunnel_entry(port: tuple[int, bytes]) -> Any:
    tagged = ofp.OFPVID_PRESENT, ofp.OFPVID_PRESENT
    match = parser.OFPMatch(in_port=port[0], eth_dst=port[1].hex(":"), vlan_vid=tagged)
    take_label = parser.NXActionRegMove(src_field="vlan_vid", dst_field=_LABEL, n_bits=12)
    actions = [take_label, parser.OFPActionPopVlan(), _to_tunnels()]
    return flow_mod("insert", FIXED_COOKIE, ENTRY_PRIORITY, match, actions)


def _heartbeat_rule(
    cookie: int, actions: list[Any], priority: int = _SLOT_PRIORITY, **match: object
) -> Any:
    # A rule's count and its age must begin together.
    more = {"table_id": HEARTBEAT_TABLE, "flags": ofp.OFPFF_RESET_COUNTS}
    return flow_mod("insert", cookie, priority, parser.OFPMatch(**match), actions, **more)


def _slot_rules(slot: int, toward: m.Action | None) -> list[Any]:
    own, counter, inlet = SLOT_COOKIE | slot << 8, BEACON_COOKIE | slot << 8, INLET_PORT + slot
    both_cookies = rules.ANY | {"cookie": own, "cookie_mask": 2**64 - 2}
    mods = [
        parser.OFPFlowMod(
            PROTOCOL, table_id=HEARTBEAT_TABLE, command=ofp.OFPFC_DELETE, **both_cookies
        )
    ]
    if toward and toward.macs:
        heard = {"in_port": toward.port, "eth_src": toward.macs[:6].hex(":")}
        to_slot, to_us = [parser.OFPActionOutput(inlet)], toward.macs[6:].hex(":")
        mods += [
            _heartbeat_rule(own, rules.flow_actions(toward), _SLOT_PRIORITY, in_port=inlet),
            _heartbeat_rule(own, to_slot, _SLOT_PRIORITY, **heard, eth_dst=to_us),
            _heartbeat_rule(counter, [], _SLOT_PRIORITY, **heard, eth_dst=_BEACON_MAC),
        ]
    return mods


def _beacon_rules(macs: dict[int, bytes]) -> list[Any]:
    # The beacon's slot hears itself, which keeps its session up and so sending at its full rate.
    send = [parser.OFPActionOutput(ofp.OFPP_IN_PORT), parser.OFPActionSetField(eth_dst=_BEACON_MAC)]
    for port, mac in macs.items():
        send += [parser.OFPActionSetField(eth_src=mac.hex(":")), parser.OFPActionOutput(port)]
    same_sender = [parser.NXFlowSpecMatch(("eth_src_nxm", 0), ("eth_src_nxm", 0), 48)]
    mute = parser.NXActionLearn(
        HEARTBEAT_TABLE, same_sender, 0, STRANGER_S, _REPORTED_PRIORITY, FIXED_COOKIE
    )
    report = parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
    return [
        _heartbeat_rule(BEACON_COOKIE, send, in_port=INLET_PORT + BEACON),
        _heartbeat_rule(FIXED_COOKIE, [report, mute], _STRANGER_PRIORITY, eth_dst=_BEACON_MAC),
    ]


def read_action(stat: Any) -> tuple[m.Action, m.Backup | None]:
    """Return what a flow's rule does while its slot is live, and its backup."""
    action, actions = rules.read_action(stat), rules.actions_of(stat)
    groups = [one.group_id for one in actions if isinstance(one, parser.OFPActionGroup)]
    label = rules.fields_set(stat).get(_LABEL)
    if len(groups) != 1 or groups[0] >> 24 != _GROUPS >> 24 or label is None or action.port:
        return action, None
    return action._replace(port=groups[0] >> 8 & 0xFFFF), m.Backup(groups[0] & 0xFF, label)


def read(stats: list[Any]) -> m.FailoverRules:
    """Return the rules for heartbeats and tunnels that are among these."""
    found = m.FailoverRules()
    for stat in stats:
        kind, slot = stat.cookie & KIND_MASK, stat.cookie >> 8 & 0xFF
        if kind == TUNNEL_COOKIE and isinstance(label := stat.match.get(_LABEL), int):
            next_label = rules.fields_set(stat).get("vlan_vid", 0) & ~ofp.OFPVID_PRESENT
            found.tunnels[label] = m.TunnelRule(rules.read_action(stat), next_label)
            found.tunnel_packets[label] = stat.packet_count
        if kind == BEACON_COOKIE:
            age_s = stat.duration_sec + stat.duration_nsec / 1e9
            found.beacons[slot] = m.BeaconCount(stat.packet_count, age_s)
        if kind == BEACON_COOKIE and slot == BEACON:
            found.beacon_ports = frozenset(rules.ports_of(stat)) - {ofp.OFPP_IN_PORT}
        elif kind in (SLOT_COOKIE, BEACON_COOKIE):
            is_sending = stat.match.get("in_port") == INLET_PORT + slot
            found.slots.append((slot, rules.read_action(stat) if is_sending else None))
    return found
