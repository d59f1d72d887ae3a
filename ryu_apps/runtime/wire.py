"""The core's messages as OpenFlow 1.3."""

from typing import Any

from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.switches import frames
from ryu_apps.runtime import framework

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

_PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)

COOKIE = 0x55415648_00000000  # "UAVH"; the low half says which kind of rule it is
COOKIE_MASK = 0xFFFFFFFF_00000000
FLOW_COOKIE, BASE_COOKIE, MUTE_COOKIE = COOKIE + 1, COOKIE + 2, COOKIE + 3
# Above 0, so that another app's table-miss rule is not overwritten.
BASE_PRIORITY, MUTE_PRIORITY, FLOW_PRIORITY = 1, 2, 1013
OTHER_XID = 1 << 31  # above every xid that the core waits on
_COMMANDS = {
    "insert": ofp.OFPFC_ADD,
    "modify": ofp.OFPFC_MODIFY_STRICT,
    "delete": ofp.OFPFC_DELETE_STRICT,
}
_ANY = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "cookie_mask": COOKIE_MASK}


def encode(message: m.ToSwitch) -> bytes:
    data = b""
    for part in _build(message):
        part.set_xid(getattr(message, "xid", OTHER_XID))
        part.serialize()
        data += part.buf
    return data


def _build(message: m.ToSwitch) -> list[Any]:
    if isinstance(message, m.Barrier):
        return [parser.OFPBarrierRequest(_PROTOCOL)]
    if isinstance(message, m.RuleMod):
        source, target = message.pair
        match = parser.OFPMatch(eth_type=frames.IPV4, ipv4_src=source, ipv4_dst=target)
        actions = _actions(message.action) if message.action else []
        return [_flow_mod(message.kind, FLOW_COOKIE, FLOW_PRIORITY, match, actions)]
    if isinstance(message, m.PacketOut):
        out = [parser.OFPActionOutput(message.port)]
        return [
            parser.OFPPacketOut(
                _PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, message.data
            )
        ]
    if isinstance(message, m.ReadTable):
        return [parser.OFPFlowStatsRequest(_PROTOCOL)]
    if isinstance(message, m.ReadPorts):
        return [parser.OFPPortStatsRequest(_PROTOCOL)]
    if isinstance(message, m.CountRules):
        cookie = (COOKIE, COOKIE_MASK) if message.only_ours else (0, 0)
        everywhere = (ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY)
        return [
            parser.OFPAggregateStatsRequest(_PROTOCOL, 0, *everywhere, *cookie, parser.OFPMatch())
        ]
    if isinstance(message, m.DropEntry):
        raw: Any = message.entry.raw
        return [_flow_mod("delete", COOKIE, raw.priority, raw.match, [], table_id=raw.table_id)]
    if isinstance(message, m.MutePort):
        match = parser.OFPMatch(in_port=message.port)
        return [_flow_mod("insert", MUTE_COOKIE, MUTE_PRIORITY, match, [], hard_timeout=1)]
    return [_flow_mod("insert", BASE_COOKIE, BASE_PRIORITY, *rule) for rule in _base_rules()]


def _base_rules() -> list[tuple[Any, list[Any]]]:
    to_us = [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
    probe, bounce = frames.PROBE_MAC.hex(":"), frames.BOUNCE_MAC.hex(":")
    back = [parser.OFPActionSetField(eth_dst=probe), parser.OFPActionOutput(ofp.OFPP_IN_PORT)]
    return [
        (parser.OFPMatch(eth_type=frames.ARP), to_us),
        (parser.OFPMatch(eth_type=frames.IPV4), to_us),
        (parser.OFPMatch(eth_type=frames.LLDP, eth_dst=probe), to_us),
        (parser.OFPMatch(eth_type=frames.LLDP, eth_dst=bounce), back),
    ]


def _actions(action: m.Action) -> list[Any]:
    if not action.host_mac:
        return [parser.OFPActionOutput(action.port)]
    return [
        parser.OFPActionSetField(eth_src=frames.MESH_MAC.hex(":")),
        parser.OFPActionSetField(eth_dst=action.host_mac.hex(":")),
        parser.OFPActionOutput(action.port),
    ]


def _flow_mod(
    kind: str,
    cookie: int,
    priority: int,
    match: Any,
    actions: list[Any],
    **more: int,
) -> Any:
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    return parser.OFPFlowMod(
        _PROTOCOL,
        cookie=cookie,
        command=_COMMANDS[kind],
        priority=priority,
        match=match,
        instructions=apply,
        **_ANY,
        **more,
    )
