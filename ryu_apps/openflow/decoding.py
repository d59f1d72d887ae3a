"""This turns what switches send into the core's messages."""

from ipaddress import IPv4Address
from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import counting, rules
from ryu_apps.openflow.rules import ofp, parser
from topologies import in_band

UNREADABLE = "it sent a message that cannot be read"
_LEFT_ALONE = {rules.MUTE_COOKIE, rules.METERED_COOKIE, rules.LIFELINE_COOKIE}
_LEFT_ALONE |= {in_band.START_COOKIE, in_band.LEARNED_COOKIE}
_NO_COUNTER = 2**64 - 1
_NO_DATA = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD


def is_up(port: Any) -> bool:
    """Say whether a port can carry data."""
    down = port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED) or port.config & _NO_DATA
    return not down and _is_real(port.port_no)


def _is_real(port: int) -> bool:
    return 0 < port <= ofp.OFPP_MAX or port == m.LOCAL


def mac_of(port: Any) -> bytes:
    """Return a port's own MAC address."""
    return _packed(port.hw_addr)


def _packed(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def decode(conn: int, message: Any) -> m.SwitchEvent | None:
    """Return the core's message, or None. What cannot be read counts as an error of its request."""
    try:
        return _decode(conn, message)
    except Exception:
        return m.ErrorReply(conn, message.xid, UNREADABLE)


def _decode(conn: int, message: Any) -> m.SwitchEvent | None:
    if isinstance(message, parser.OFPBarrierReply):
        return m.BarrierReply(conn, message.xid)
    if isinstance(message, parser.OFPPacketIn):
        # A shared port moves the number of the port to the metadata.
        port = message.match.get("in_port") or message.match.get("metadata", 0)
        return m.PacketIn(conn, port, bytes(message.data)) if _is_real(port) else None
    if isinstance(message, parser.OFPPortStatus):
        removed = message.reason == ofp.OFPPR_DELETE
        return m.PortChanged(
            conn,
            message.desc.port_no,
            is_up(message.desc) and not removed,
            removed,
            mac_of(message.desc),
        )
    if isinstance(message, parser.OFPMultipartReply):
        return _reply(conn, message, not message.flags & ofp.OFPMPF_REPLY_MORE)
    if message.type == ofp.OFPET_EXPERIMENTER:
        text = f"error {message.exp_type} of experimenter {message.experimenter:#x}"
        return m.ErrorReply(conn, message.xid, text)
    return m.ErrorReply(conn, message.xid, ofp.ofp_error_code_to_str(message.type, message.code))


def _reply(conn: int, message: Any, is_last: bool) -> m.Reply:
    if isinstance(message, parser.OFPAggregateStatsReply):
        return m.CountReply(conn, message.xid, message.body.flow_count, is_last)
    if isinstance(message, parser.OFPMeterStatsReply):
        dropped = sum(band.packet_band_count for one in message.body for band in one.band_stats)
        return m.CountReply(conn, message.xid, dropped, is_last)
    if isinstance(message, parser.OFPPortStatsReply):
        counts = {
            stat.port_no: m.PortCount(stat.rx_packets, stat.tx_packets, stat.tx_bytes)
            for stat in message.body
            if _is_real(stat.port_no) and stat.tx_packets != _NO_COUNTER
        }
        return m.PortsReply(conn, message.xid, counts, is_last)
    entries, base_rules, foreign, port_rules, answers, onboarding = [], 0, [], [], [], None
    for stat in message.body:
        if stat.cookie & rules.COOKIE_MASK != rules.COOKIE:
            if rule := _foreign_rule(stat):
                foreign.append(rule)
        elif (stat.cookie, stat.priority) == (rules.BASE_COOKIE, rules.BASE_PRIORITY):
            base_rules += 1
        elif stat.cookie == rules.PORT_COOKIE and "in_port" in stat.match:
            mac = stat.match.get("eth_dst")
            port_rules.append(
                (stat.match["in_port"], _packed(mac) if isinstance(mac, str) else None)
            )
        elif stat.cookie == rules.ANSWER_COOKIE and (answer := _answer(stat)):
            answers.append(answer)
        elif (stat.cookie, stat.priority) == (in_band.START_COOKIE, in_band.IDENTITY_PRIORITY):
            onboarding = m.Onboarding(*map(stat.match.get, ("ipv4_src", "ipv4_dst", "tcp_dst")))
        elif stat.cookie not in _LEFT_ALONE and not counting.is_counting_rule(stat.cookie):
            entries.append(_entry(stat))
    others = port_rules, answers, onboarding, counting.counts(message.body)
    return m.TableReply(conn, message.xid, entries, base_rules, foreign, is_last, *others)


def _answer(stat: Any) -> m.ArpRule | None:
    match = dict(stat.match.items())
    next_hop_macs = [one.value for one in _actions(stat) if getattr(one, "key", "") == "arp_sha"]
    if not next_hop_macs or not match.keys() >= {"in_port", "eth_src", "arp_spa", "arp_tpa"}:
        return None
    host = match["in_port"], match["arp_spa"], _packed(match["eth_src"])
    return m.ArpRule(*host, match["arp_tpa"], _packed(next_hop_macs[0]), "eth_dst" in match)


def _actions(stat: Any) -> list[Any]:
    return [action for part in stat.instructions for action in getattr(part, "actions", ())]


def _entry(stat: Any) -> m.TableEntry:
    match = dict(stat.match.items())
    pair = (match.get("ipv4_src"), match.get("ipv4_dst"))
    is_ours = stat.priority == rules.FLOW_PRIORITY and stat.table_id == 0 and len(match) == 3
    ports, macs = [], {}
    for action in _actions(stat):
        if isinstance(action, parser.OFPActionOutput):
            ports.append(action.port)
        elif isinstance(action, parser.OFPActionSetField) and action.key in ("eth_dst", "eth_src"):
            macs[action.key] = _packed(action.value)
    found, to, source = (
        m.Action(ports[0] if len(ports) == 1 else 0),
        macs.get("eth_dst"),
        macs.get("eth_src"),
    )
    if to and source and source != packets.MESH_MAC:
        found = found._replace(macs=to + source)
    else:
        found = found._replace(host_mac=to)
    if is_ours and isinstance(pair[0], str) and isinstance(pair[1], str):
        return m.TableEntry((pair[0], pair[1]), found, stat.packet_count, stat, stat.byte_count)
    return m.TableEntry(None, found, raw=stat)


def _foreign_rule(stat: Any) -> m.ForeignRule | None:
    """Describe a foreign rule, unless it can neither forward a packet nor take one from us."""
    actions = _actions(stat)
    ports = {action.port for action in actions if action.type == ofp.OFPAT_OUTPUT}
    ports -= {ofp.OFPP_CONTROLLER, ofp.OFPP_LOCAL}
    is_opaque = any(action.type in (ofp.OFPAT_GROUP, ofp.OFPAT_EXPERIMENTER) for action in actions)
    match = dict(stat.match.items())
    may_be_ipv4 = match.get("eth_type", packets.IPV4) == packets.IPV4
    outranks = may_be_ipv4 and (stat.table_id > 0 or stat.priority >= rules.FLOW_PRIORITY)
    if not (ports or is_opaque or (outranks and stat.table_id == 0)):
        return None
    fields = [f"table={stat.table_id}", f"priority={stat.priority}", f"cookie={stat.cookie:#x}"]
    fields += [f"{key}={_spelled(key, value)}" for key, value in match.items()]
    return m.ForeignRule(
        ",".join(fields),
        None if is_opaque or max(ports, default=0) > ofp.OFPP_MAX else frozenset(ports),
        outranks,
        _network(match.get("ipv4_src")),
        _network(match.get("ipv4_dst")),
        stat.packet_count,
        tuple(one for one in match.items() if one[0] not in ("eth_type", "ipv4_src", "ipv4_dst")),
        stat.table_id,
    )


def _spelled(key: str, value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(map(str, value))
    return f"{value:#06x}" if key == "eth_type" else str(value)


def _network(field: str | tuple[str, str] | None) -> tuple[int, int]:
    if field is None:
        return 0, 0
    address, mask = field if isinstance(field, tuple) else (field, "255.255.255.255")
    return int(IPv4Address(address)), int(IPv4Address(mask))
