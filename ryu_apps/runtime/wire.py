"""The core's messages as OpenFlow 1.3, and back."""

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
        part.set_xid(message.xid if isinstance(message, m.RuleMod | m.Barrier) else OTHER_XID)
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
        return [parser.OFPFlowStatsRequest(_PROTOCOL, cookie=COOKIE, **_ANY)]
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


def is_up(port: Any) -> bool:
    down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return not down and port.port_no <= ofp.OFPP_MAX


def decode(conn: int, message: Any) -> m.SwitchEvent | None:
    if isinstance(message, parser.OFPBarrierReply):
        return m.BarrierReply(conn, message.xid)
    if isinstance(message, parser.OFPPacketIn):
        port = message.match.get("in_port", ofp.OFPP_ANY)
        return m.PacketIn(conn, port, bytes(message.data)) if port <= ofp.OFPP_MAX else None
    if isinstance(message, parser.OFPPortStatus):
        removed = message.reason == ofp.OFPPR_DELETE
        return m.PortChanged(
            conn, message.desc.port_no, is_up(message.desc) and not removed, removed
        )
    if isinstance(message, parser.OFPFlowStatsReply):
        ours = [stat for stat in message.body if stat.cookie & COOKIE_MASK == COOKIE]
        base = [s for s in ours if (s.cookie, s.priority) == (BASE_COOKIE, BASE_PRIORITY)]
        rest = [s for s in ours if s not in base and s.cookie != MUTE_COOKIE]
        return m.TableReply(conn, [_entry(stat) for stat in rest], len(base))
    code = getattr(message, "code", 0)
    return m.ErrorReply(conn, message.xid, ofp.ofp_error_code_to_str(message.type, code))


def _entry(stat: Any) -> m.TableEntry:
    match = dict(stat.match.items())
    pair = (match.get("ipv4_src"), match.get("ipv4_dst"))
    is_ours = stat.priority == FLOW_PRIORITY and stat.table_id == 0 and len(match) == 3
    ports, mac = [], None
    for action in (a for part in stat.instructions for a in getattr(part, "actions", ())):
        if isinstance(action, parser.OFPActionOutput):
            ports.append(action.port)
        elif isinstance(action, parser.OFPActionSetField) and action.key == "eth_dst":
            mac = bytes.fromhex(action.value.replace(":", ""))
    found = m.Action(ports[0] if len(ports) == 1 else 0, mac)
    if is_ours and isinstance(pair[0], str) and isinstance(pair[1], str):
        return m.TableEntry((pair[0], pair[1]), found, stat.packet_count, stat)
    return m.TableEntry(None, found, raw=stat)
