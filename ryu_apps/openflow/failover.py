"""The rules by which a switch watches its neighbours and fails over.

Heartbeats pass through a table of their own, between a slot and its neighbour. A protected flow's
rule ends in a fast-failover group, which sends the packet on while the slot is live, and else hands
it to the table of tunnels. Between switches, a tunnel's label travels as a VLAN tag: Linux lets a
frame exceed the MTU by just one such tag. All this needs Open vSwitch's own actions.
"""

from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import (
    COOKIE,
    KIND_MASK,
    PROTOCOL,
    flow_mod,
    ofp,
    parser,
    resubmit,
    to_controller,
)
from topologies.slots import BEACON, INLET_PORT, LAST_SLOT, WATCHED_PORT

# In a slot's cookie, its number stands above this last byte.
TUNNEL_COOKIE, SLOT_COOKIE, BEACON_COOKIE, FIXED_COOKIE = range(COOKIE + 11, COOKIE + 15)
TUNNEL_TABLE = 100
HEARTBEAT_TABLE = 101
ENTRY_PRIORITY = 1019
HEARTBEAT_PRIORITY = 1021
FORGET_S = 10  # without a beacon, after which a neighbour's next one is reported again
_FIRST_BEACON_PRIORITY = 1
_COUNTER_PRIORITY = 2
_SLOT_PRIORITY = 3
_LABEL = "reg6"
_GROUPS = 0x55 << 24  # a group's id has the port and the slot below this byte
_ONLY_TO_BACKUP = 0x40  # these two flags stand beside a slot's number
_ONLY_WHILE_LIVE = 0x80
_BFD = {"eth_type": packets.IPV4, "ip_proto": 17, "ipv4_dst": "169.254.1.0", "udp_dst": 3784}
# Untagged, a heartbeat would wait in a queue for UDP. It also shows that a link passes tunnels.
_HEARTBEAT_TAG = {"vlan_vid": ofp.OFPVID_PRESENT | 1, "vlan_pcp": 7}
_BEACON_MAC = packets.BEACON_MAC.hex(":")


def slot_of_port(port: int, first: int = WATCHED_PORT) -> int | None:
    """Return the slot whose watched port this is, or with `first=INLET_PORT` whose inlet."""
    return port - first if 0 <= port - first <= LAST_SLOT else None


def is_failover_rule(cookie: int) -> bool:
    """Say whether a rule with this cookie is one of those that this module builds."""
    return TUNNEL_COOKIE <= cookie & KIND_MASK <= FIXED_COOKIE


def base_rule() -> Any:
    """Build the rule that takes heartbeats aside. A switch that has no slots thus drops them."""
    rule = flow_mod("insert", FIXED_COOKIE, HEARTBEAT_PRIORITY, parser.OFPMatch(**_BFD), [])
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
    return [*_fixed_rules(message.macs), _beacon_rule(message.macs)]


def _fixed_rules(macs: dict[int, bytes]) -> list[Any]:
    return [base_rule(), _first_beacon_rule(), _no_tunnel(), *map(_tunnel_entry, macs.items())]


def read_beacons() -> Any:
    """Build the request for the rules that count beacons."""
    cookie = {"cookie": BEACON_COOKIE, "cookie_mask": KIND_MASK}
    return parser.OFPFlowStatsRequest(PROTOCOL, 0, HEARTBEAT_TABLE, **cookie)


def forget_beacons(message: m.ForgetBeacons) -> Any:
    """Build the deletion of the rule that counts one neighbour's beacons."""
    match = parser.OFPMatch(in_port=message.port, eth_src=message.mac.hex(":"), eth_dst=_BEACON_MAC)
    return flow_mod("delete", BEACON_COOKIE, _COUNTER_PRIORITY, match, [], table_id=HEARTBEAT_TABLE)


def _group(port: int, slot: int, kind: int, while_live: list[Any], otherwise: list[Any]) -> Any:
    buckets = [
        parser.OFPBucket(watch_port=WATCHED_PORT + slot, actions=while_live),
        parser.OFPBucket(watch_port=INLET_PORT + slot, actions=otherwise),  # always live
    ]
    number = _GROUPS | port << 8 | kind | slot
    return parser.OFPGroupMod(PROTOCOL, rules.ADD_OR_MODIFY, ofp.OFPGT_FF, number, buckets)


def _with_label(backup: m.Backup, group: Any) -> list[Any]:
    return [
        parser.OFPActionSetField(**{_LABEL: backup.label}),
        parser.OFPActionGroup(group.group_id),
    ]


def split_protection(port: int, backup: m.Backup, output: Any) -> tuple[list[Any], list[Any], Any]:
    """Protect a flow that a bundle sends. Return groups, its own actions, and the bundle's one."""
    own = _group(port, backup.slot, _ONLY_TO_BACKUP, [], [resubmit(TUNNEL_TABLE)])
    shared = _group(port, backup.slot, _ONLY_WHILE_LIVE, [output], [])
    return [own, shared], _with_label(backup, own), parser.OFPActionGroup(shared.group_id)


def _protected_rule(message: m.SetBackup) -> list[Any]:
    actions = rules.flow_actions(message.action)
    groups = []
    if backup := message.backup:
        groups = [
            _group(message.action.port, backup.slot, 0, [actions.pop()], [resubmit(TUNNEL_TABLE)])
        ]
        actions += _with_label(backup, groups[0])
    match = rules.flow_match(message.pair)
    return [*groups, flow_mod("modify", rules.FLOW_COOKIE, rules.FLOW_PRIORITY, match, actions)]


def _tunnel_rule(label: int, rule: m.TunnelRule | None) -> Any:
    match = parser.OFPMatch(eth_type=packets.IPV4, **{_LABEL: label})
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
    actions = [take_label, parser.OFPActionPopVlan(), resubmit(TUNNEL_TABLE)]
    return flow_mod("insert", FIXED_COOKIE, ENTRY_PRIORITY, match, actions)


def _no_tunnel() -> Any:
    """Report TCP in a deleted tunnel: a drone that is back in reach may need a lifeline."""
    match = parser.OFPMatch(eth_type=packets.IPV4, ip_proto=6)
    report = [to_controller()]
    return flow_mod("insert", FIXED_COOKIE, 0, match, report, table_id=TUNNEL_TABLE)


def _heartbeat_rule(cookie: int, priority: int, actions: list[Any], **match: object) -> Any:
    # A rule's count and its age must begin together.
    more = {"table_id": HEARTBEAT_TABLE, "flags": ofp.OFPFF_RESET_COUNTS}
    return flow_mod("insert", cookie, priority, parser.OFPMatch(**match), actions, **more)


def _slot_rules(slot: int, toward: m.Action | None) -> list[Any]:
    cookie = SLOT_COOKIE | slot << 8
    inlet = INLET_PORT + slot
    own = rules.ANY | {"cookie": cookie, "cookie_mask": 2**64 - 1, "table_id": HEARTBEAT_TABLE}
    mods = [parser.OFPFlowMod(PROTOCOL, command=ofp.OFPFC_DELETE, **own)]
    if toward and toward.macs:
        macs = {"eth_src": toward.macs[:6].hex(":"), "eth_dst": toward.macs[6:].hex(":")}
        tag = (parser.OFPActionSetField(**{key: value}) for key, value in _HEARTBEAT_TAG.items())
        send = [parser.OFPActionPushVlan(), *tag, *rules.flow_actions(toward)]
        heard = {"in_port": toward.port, "vlan_vid": _HEARTBEAT_TAG["vlan_vid"], **macs}
        to_slot = [parser.OFPActionPopVlan(), parser.OFPActionOutput(inlet)]
        mods += [
            _heartbeat_rule(cookie, _SLOT_PRIORITY, send, in_port=inlet),
            _heartbeat_rule(cookie, _SLOT_PRIORITY, to_slot, **heard),
        ]
    return mods


def _beacon_rule(macs: dict[int, bytes]) -> Any:
    # The beacon's slot hears itself, which keeps its session up and so sending at its full rate.
    send = [parser.OFPActionOutput(ofp.OFPP_IN_PORT), parser.OFPActionSetField(eth_dst=_BEACON_MAC)]
    for port, mac in macs.items():
        send += [parser.OFPActionSetField(eth_src=mac.hex(":")), parser.OFPActionOutput(port)]
    return _heartbeat_rule(BEACON_COOKIE, _SLOT_PRIORITY, send, in_port=INLET_PORT + BEACON)


def _first_beacon_rule() -> Any:
    """Report a neighbour's first beacon, and make from it the rule that counts the others."""
    fields = {"in_port_nxm": 16, "eth_src_nxm": 48, "eth_dst_nxm": 48}
    alike = [parser.NXFlowSpecMatch((name, 0), (name, 0), bits) for name, bits in fields.items()]
    first = [
        to_controller(),
        parser.NXActionLearn(HEARTBEAT_TABLE, alike, FORGET_S, 0, _COUNTER_PRIORITY, BEACON_COOKIE),
    ]
    return _heartbeat_rule(FIXED_COOKIE, _FIRST_BEACON_PRIORITY, first, eth_dst=_BEACON_MAC)


def read_action(stat: Any) -> tuple[m.Action, m.Backup | None]:
    """Return what a flow's rule does while its slot is live, and its backup."""
    action = rules.read_action(stat)
    actions = rules.actions_of(stat)
    groups = [one.group_id for one in actions if isinstance(one, parser.OFPActionGroup)]
    label = rules.fields_set(stat).get(_LABEL)
    if len(groups) != 1 or groups[0] >> 24 != _GROUPS >> 24 or label is None or action.port:
        return action, None
    return action._replace(port=groups[0] >> 8 & 0xFFFF), m.Backup(groups[0] & 0x3F, label)


def read(stats: list[Any]) -> m.FailoverRules:
    """Return the rules for heartbeats and tunnels that are among these."""
    found = m.FailoverRules()
    for stat in stats:
        kind = stat.cookie & KIND_MASK
        slot = stat.cookie >> 8 & 0xFF
        if kind == TUNNEL_COOKIE and isinstance(label := stat.match.get(_LABEL), int):
            next_label = rules.fields_set(stat).get("vlan_vid", 0) & ~ofp.OFPVID_PRESENT
            found.tunnels[label] = m.TunnelRule(rules.read_action(stat), next_label)
            found.tunnel_packets[label] = stat.packet_count
        elif kind == BEACON_COOKIE:
            count = m.BeaconCount(stat.packet_count, stat.duration_sec + stat.duration_nsec / 1e9)
            if sender := stat.match.get("eth_src"):
                found.beacons_heard[stat.match["in_port"], rules.packed(sender)] = count
            else:
                found.beacons_sent = count
                found.beacon_ports = frozenset(rules.ports_of(stat)) - {ofp.OFPP_IN_PORT}
                any_macs = dict.fromkeys(found.beacon_ports, bytes(6))
                found.beacon_needs = rules.names_of(_fixed_rules(any_macs))
        elif kind == SLOT_COOKIE:
            is_sending = stat.match.get("in_port") == INLET_PORT + slot
            found.slots.append((slot, rules.read_action(stat) if is_sending else None))
    return found
