"""What switches send, as the core's messages."""

from collections.abc import Collection
from ipaddress import IPv4Address
from typing import Any

from ryu_apps.aliases import is_alias
from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import failover, multicast, rules, watches
from ryu_apps.openflow.rules import actions_of, ofp, packed, parser
from ryu_apps.openflow.standing import decoding as standing
from ryu_apps.openflow.standing import pipeline
from topologies import in_band
from topologies.slots import INLET_PORT

UNREADABLE = "it sent a message that cannot be read"
_LEFT_ALONE = {rules.MUTE_COOKIE, rules.METERED_COOKIE, rules.LIFELINE_COOKIE}
_LEFT_ALONE |= {in_band.START_COOKIE, in_band.LEARNED_COOKIE}
_LEFT_ALONE |= {multicast.FIXED_COOKIE, multicast.SOURCE_COOKIE}
_FIXED = failover.FIXED_COOKIE, multicast.FIXED_COOKIE
_NO_COUNTER = 2**64 - 1
_NO_DATA = ofp.OFPPC_PORT_DOWN | ofp.OFPPC_NO_RECV | ofp.OFPPC_NO_FWD


def switch_up(conn: int, dpid: int, ports: Collection[Any]) -> m.SwitchUp:
    """Return the core's message for a switch that has connected with these ports."""
    real = [port for port in ports if _is_real(port.port_no)]
    slots = {failover.slot_of_port(port.port_no): _is_live(port) for port in ports}
    return m.SwitchUp(
        conn,
        dpid,
        [port.port_no for port in real if _is_up(port)],
        {port.port_no: packed(port.hw_addr) for port in real},
        {slot: is_live for slot, is_live in slots.items() if slot is not None},
    )


def _is_up(port: Any) -> bool:
    return not (port.state & (ofp.OFPPS_LINK_DOWN | ofp.OFPPS_BLOCKED) or port.config & _NO_DATA)


def _is_live(port: Any) -> bool:
    return bool(port.state & ofp.OFPPS_LIVE)


def _is_real(port: int) -> bool:
    slots = failover.slot_of_port(port), failover.slot_of_port(port, INLET_PORT)
    return (0 < port <= ofp.OFPP_MAX and slots == (None, None)) or port == m.LOCAL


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
        if number := watches.number_of(message.cookie):
            return m.WatchReport(conn, number, bytes(message.data[:6]))
        # A shared port moves the number of the port to the metadata.
        port = message.match.get("in_port") or message.match.get("metadata", 0)
        is_notice = message.cookie == pipeline.NOTICE_COOKIE
        return m.PacketIn(conn, port, bytes(message.data), is_notice) if _is_real(port) else None
    if isinstance(message, parser.OFPPortStatus):
        return _port_change(conn, message.desc, removed=message.reason == ofp.OFPPR_DELETE)
    if isinstance(message, parser.OFPMultipartReply):
        return _reply(conn, message, not message.flags & ofp.OFPMPF_REPLY_MORE)
    if message.type == ofp.OFPET_EXPERIMENTER:
        text = f"error {message.exp_type} of experimenter {message.experimenter:#x}"
        return m.ErrorReply(conn, message.xid, text)
    return m.ErrorReply(conn, message.xid, ofp.ofp_error_code_to_str(message.type, message.code))


def _port_change(conn: int, port: Any, removed: bool) -> m.PortChanged | m.SlotChanged | None:
    if (slot := failover.slot_of_port(port.port_no)) is not None:
        return m.SlotChanged(conn, slot, _is_live(port) and not removed, removed)
    if not _is_real(port.port_no):
        return None
    is_up = _is_up(port) and not removed
    return m.PortChanged(conn, port.port_no, is_up, removed, packed(port.hw_addr))


def _reply(conn: int, message: Any, is_last: bool) -> m.Reply:
    if isinstance(message, parser.OFPAggregateStatsReply):
        counted = None if message.body.packet_count == _NO_COUNTER else message.body.packet_count
        return m.CountReply(conn, message.xid, message.body.flow_count, is_last, counted)
    if isinstance(message, parser.OFPMeterStatsReply):
        of_tree = [one for one in message.body if one.meter_id in pipeline.TREE_METERS]
        meters = of_tree or message.body  # the controller's own meter is asked for alone
        dropped = sum(band.packet_band_count for one in meters for band in one.band_stats)
        return m.CountReply(conn, message.xid, dropped, is_last)
    if isinstance(message, parser.OFPPortStatsReply):
        counts = {
            stat.port_no: m.PortCount(
                stat.rx_packets, stat.tx_packets, stat.tx_bytes, received_octets=stat.rx_bytes
            )
            for stat in message.body
            if _is_real(stat.port_no) and stat.tx_packets != _NO_COUNTER
        }
        slots = ((failover.slot_of_port(stat.port_no), stat.tx_packets) for stat in message.body)
        heartbeats = {slot: sent for slot, sent in slots if slot is not None}
        return m.PortsReply(conn, message.xid, counts, is_last, heartbeats)
    return _table_reply(conn, message.xid, message.body, is_last)


def _table_reply(conn: int, xid: int, stats: list[Any], is_last: bool) -> m.TableReply:
    reply = m.TableReply(conn, xid, [], 0, [], is_last)
    reply.watches = watches.read(stats)
    reply.failover = failover.read(stats)
    reply.sources = multicast.read_sources(stats)
    reply.fixed = rules.names_of(stat for stat in stats if stat.cookie in _FIXED)
    for stat in stats:
        if stat.cookie & rules.COOKIE_MASK != rules.COOKIE:
            if rule := _foreign_rule(stat):
                reply.foreign.append(rule)
        elif (stat.cookie, stat.priority) == (rules.BASE_COOKIE, rules.BASE_PRIORITY):
            reply.base_rules += 1
        elif stat.cookie == rules.PORT_COOKIE and "in_port" in stat.match:
            port = stat.match["in_port"]
            mac = stat.match.get("eth_dst")
            reply.port_rules.append((port, packed(mac) if isinstance(mac, str) else None))
        elif stat.cookie == rules.ANSWER_COOKIE and (answer := _answer(stat)):
            reply.answers.append(answer)
        elif (stat.cookie, stat.priority) == (in_band.START_COOKIE, in_band.IDENTITY_PRIORITY):
            fields = map(stat.match.get, ("ipv4_src", "ipv4_dst", "tcp_dst"))
            reply.onboarding = m.Onboarding(*fields)
        elif not (
            stat.cookie in _LEFT_ALONE
            or watches.is_watch_rule(stat.cookie)
            or failover.is_failover_rule(stat.cookie)
            or standing.take(stat, reply.standing)
        ):
            reply.entries.append(_entry(stat))
    return reply


def _answer(stat: Any) -> m.ArpRule | None:
    match = dict(stat.match.items())
    next_hop_mac = rules.fields_set(stat).get("arp_sha")
    if not next_hop_mac or not match.keys() >= {"in_port", "eth_src", "arp_spa", "arp_tpa"}:
        return None
    host = match["in_port"], match["arp_spa"], packed(match["eth_src"])
    return m.ArpRule(*host, match["arp_tpa"], packed(next_hop_mac), "eth_dst" in match)


def _entry(stat: Any) -> m.TableEntry:
    match = dict(stat.match.items())
    pair = (match.get("ipv4_src"), match.get("ipv4_dst"))
    is_ours = stat.priority == rules.FLOW_PRIORITY and stat.table_id == 0 and len(match) == 3
    found, backup = failover.read_action(stat)
    bundle, port = multicast.read_bundle(stat) or (None, found.port)
    if is_ours and isinstance(pair[0], str) and isinstance(pair[1], str):
        counted = stat.packet_count, stat, stat.byte_count
        needs = multicast.needs(bundle) if is_alias(pair[1]) else frozenset()
        action = found._replace(port=port)
        return m.TableEntry((pair[0], pair[1]), action, *counted, backup, bundle, needs)
    return m.TableEntry(None, found, raw=stat)


def _foreign_rule(stat: Any) -> m.ForeignRule | None:
    """Describe a foreign rule, unless it can neither forward a packet nor take one from us."""
    actions = actions_of(stat)
    ports = set(rules.ports_of(stat)) - {ofp.OFPP_CONTROLLER, ofp.OFPP_LOCAL}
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
