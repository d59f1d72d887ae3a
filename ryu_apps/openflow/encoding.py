"""The core's messages, as OpenFlow 1.3."""

from typing import Any

from ryu_apps.aliases import is_alias
from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import failover, multicast, watches
from ryu_apps.openflow.rules import (
    ADDRESSED_PRIORITY,
    ANSWER_COOKIE,
    ANSWER_PRIORITY,
    ANY,
    BASE_COOKIE,
    BASE_PRIORITY,
    COOKIE,
    COOKIE_MASK,
    FLOW_COOKIE,
    FLOW_PRIORITY,
    LIFELINE_COOKIE,
    METER,
    METERED_COOKIE,
    METERED_PRIORITY,
    MUTE_COOKIE,
    MUTE_PRIORITY,
    OVERHEARD_PRIORITY,
    PORT_COOKIE,
    PROTOCOL,
    flow_actions,
    flow_match,
    flow_mod,
    forget_in_port,
    ofp,
    parser,
    resubmit,
    to_controller,
)
from ryu_apps.openflow.standing import encoding as standing
from ryu_apps.openflow.standing import pipeline
from topologies import in_band

_GROUP_BIT = "01:00:00:00:00:00"
OTHER_XID = 1 << 31  # above every xid that the core waits on


def encode(message: m.ToSwitch) -> bytes:
    """Return the bytes of one of the core's messages, which may be several of OpenFlow's."""
    data = b""
    for part in _build(message):
        part.set_xid(getattr(message, "xid", OTHER_XID))
        part.serialize()
        data += part.buf
    return data


def _build(message: m.ToSwitch) -> list[Any]:
    if isinstance(message, m.Barrier):
        return [parser.OFPBarrierRequest(PROTOCOL)]
    if isinstance(message, m.RuleMod):
        match = flow_match(message.pair)
        actions = flow_actions(message.action) if message.action else []
        is_new_alias = message.kind == "insert" and is_alias(message.pair[1])
        needed = multicast.fixed_rules() if is_new_alias else []
        return [*needed, flow_mod(message.kind, FLOW_COOKIE, FLOW_PRIORITY, match, actions)]
    if isinstance(message, m.SetStanding):
        return standing.build(message)
    if isinstance(message, m.SetSource):
        return multicast.source_rule(message)
    if isinstance(message, m.SetBackup) and message.bundle is not None:
        return multicast.bundled_rule(message, message.bundle)
    if isinstance(message, m.WatchMod):
        return watches.build(message)
    if isinstance(message, m.FailoverMod):
        return failover.build(message)
    if isinstance(message, m.ReadBeacons):
        return [failover.read_beacons()]
    if isinstance(message, m.ForgetBeacons):
        return [failover.forget_beacons(message)]
    if isinstance(message, m.PacketOut):
        out = [parser.OFPActionOutput(message.port)]
        return [
            parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, message.data)
        ]
    if isinstance(message, m.ReadTable):
        left_out = 0 if message.with_standing else pipeline.BULK_BIT
        return [parser.OFPFlowStatsRequest(PROTOCOL, cookie=0, cookie_mask=left_out)]
    if isinstance(message, m.CountStanding):
        return [_count_request(pipeline.BULK_BIT, pipeline.BULK_BIT, parser.OFPMatch())]
    if isinstance(message, m.ReadWatches):
        return [watches.request()]
    if isinstance(message, m.CountPackets):
        return [_count_request(FLOW_COOKIE, 2**64 - 1, flow_match(message.pair))]
    if isinstance(message, m.ReadPorts):
        return [parser.OFPPortStatsRequest(PROTOCOL, 0, message.port or ofp.OFPP_ANY)]
    if isinstance(message, m.CountRules):
        cookie = (COOKIE, COOKIE_MASK) if message.only_ours else (0, 0)
        return [_count_request(*cookie, parser.OFPMatch())]
    if isinstance(message, m.DropEntry):
        raw: Any = message.entry.raw
        return [flow_mod("delete", COOKIE, raw.priority, raw.match, [], table_id=raw.table_id)]
    if isinstance(message, m.MutePort):
        match = parser.OFPMatch(in_port=message.port)
        return [flow_mod("insert", MUTE_COOKIE, MUTE_PRIORITY, match, [], hard_timeout=1)]
    if isinstance(message, m.CountDropped):
        return [
            parser.OFPMeterStatsRequest(PROTOCOL, 0, ofp.OFPM_ALL if message.by_tree else METER)
        ]
    if isinstance(message, m.SharePort):
        return _port_rules(message)
    if isinstance(message, m.SetArpRule):
        return [_answer_rule(message.answer, message.is_on)]
    if isinstance(message, m.Lifeline):
        return [_lifeline_rule(message)]
    calls = parser.OFPMatch(eth_dst=in_band.CALL_MAC.hex(":"))
    base = [flow_mod("insert", BASE_COOKIE, BASE_PRIORITY, *rule) for rule in _base_rules()]
    base.append(
        flow_mod("insert", LIFELINE_COOKIE, in_band.CALL_PRIORITY, calls, [to_controller()])
    )
    # Our own search for a host, which all neighbours of a radio would report.
    searcher = packets.CONTROLLER_MAC.hex(":")
    all_hosts = packets.BROADCAST.hex(":")
    searches = parser.OFPMatch(eth_type=packets.ARP, eth_src=searcher, eth_dst=all_hosts)
    base.append(flow_mod("insert", LIFELINE_COOKIE, ANSWER_PRIORITY, searches, []))
    base += [failover.base_rule(), pipeline.tagged_rule()]
    # A switch that we dialled reports no packet until it has been told how much of one to send.
    base.append(parser.OFPSetConfig(PROTOCOL, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER))
    return base + _metered_rules(message.broadcasts_per_s) + watches.reset()


def _count_request(cookie: int, mask: int, match: Any) -> Any:
    everywhere = (ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY)
    return parser.OFPAggregateStatsRequest(PROTOCOL, 0, *everywhere, cookie, mask, match)


def _base_rules() -> list[tuple[Any, list[Any]]]:
    rules = [
        (parser.OFPMatch(eth_type=kind), [to_controller()]) for kind in (packets.ARP, packets.IPV4)
    ]
    for kind, probe, bounce in (
        (packets.RARP, packets.PROBE_MAC.hex(":"), packets.BOUNCE_MAC.hex(":")),
        (packets.LLDP, packets.LLDP_PROBE_MAC.hex(":"), packets.LLDP_BOUNCE_MAC.hex(":")),
    ):
        back = [parser.OFPActionSetField(eth_dst=probe), parser.OFPActionOutput(ofp.OFPP_IN_PORT)]
        rules.append((parser.OFPMatch(eth_type=kind, eth_dst=probe), [to_controller()]))
        rules.append((parser.OFPMatch(eth_type=kind, eth_dst=bounce), back))
    return rules


def _metered_rules(rate: int) -> list[Any]:
    """Build the meter for broadcasts. A switch that refuses it reports them all the same."""
    band = parser.OFPMeterBandDrop(rate=rate, burst_size=rate)
    flags = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
    matches = (
        parser.OFPMatch(eth_type=packets.IPV4, eth_dst=(_GROUP_BIT, _GROUP_BIT)),
        parser.OFPMatch(eth_type=packets.IPV6, ip_proto=58, icmpv6_type=135),  # only to warn of it
    )
    return [
        parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_DELETE, 0, METER),
        parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_ADD, flags, METER, [band]),
        *(
            flow_mod("insert", METERED_COOKIE, METERED_PRIORITY, one, [to_controller()], METER)
            for one in matches
        ),
    ]


def _port_rules(message: m.SharePort) -> list[Any]:
    """Build a shared port's rules. Only these need Open vSwitch's own actions."""
    port = message.port
    mac = message.mac.hex(":")
    if message.sharing is m.Sharing.NONE:
        fields = ANY | {"cookie": PORT_COOKIE, "cookie_mask": 2**64 - 1}
        match = parser.OFPMatch(in_port=port)
        return [parser.OFPFlowMod(PROTOCOL, command=ofp.OFPFC_DELETE, match=match, **fields)]
    # A switch sends nothing out of the port that it came in on. So the port moves to the metadata,
    # and the frame goes through the table again, where a flow's rule is the same as for a cable.
    admit = [
        parser.OFPActionSetField(metadata=port),
        forget_in_port(),
        resubmit(0),  # with no table, ovs-ofctl could not read back what it prints
    ]
    bounce = [
        parser.NXActionRegMove(src_field="eth_src", dst_field="eth_dst", n_bits=48),
        parser.OFPActionSetField(eth_src=mac),
        parser.OFPActionSetField(arp_op=packets.REPORT),
        parser.OFPActionOutput(ofp.OFPP_IN_PORT),
    ]
    unicast = ("00:00:00:00:00:00", _GROUP_BIT)
    probe = {"eth_type": packets.ARP, "arp_spa": packets.PROBE_SENDER}
    rules: list[tuple[int, dict[str, Any], list[Any]]] = [
        (ADDRESSED_PRIORITY, {"eth_type": packets.IPV4, "eth_dst": mac}, admit),
        (OVERHEARD_PRIORITY, {"eth_type": packets.IPV4, "eth_dst": unicast}, []),
        (ADDRESSED_PRIORITY, probe | {"eth_dst": mac, "arp_op": packets.REPORT}, [to_controller()]),
        (ADDRESSED_PRIORITY, probe | {"eth_dst": mac, "arp_op": packets.BOUNCE}, bounce),
        (OVERHEARD_PRIORITY, probe, []),
    ]
    return [
        flow_mod("insert", PORT_COOKIE, priority, parser.OFPMatch(in_port=port, **fields), actions)
        for priority, fields, actions in rules[: message.sharing]
    ]


def _answer_rule(answer: m.ArpRule, is_on: bool) -> Any:
    host_mac = answer.host_mac.hex(":")
    next_hop_mac = answer.next_hop_mac.hex(":")
    match = {"in_port": answer.port, "eth_src": host_mac, "eth_type": packets.ARP, "arp_op": 1}
    match |= {"arp_spa": answer.host, "arp_tpa": answer.peer}
    match |= {"eth_dst": next_hop_mac} if answer.only_confirms else {}
    # In the peer's own name the frame would teach a host's bridge where to send.
    reply = {"eth_src": packets.CONTROLLER_MAC.hex(":"), "eth_dst": host_mac, "arp_op": 2}
    reply |= {
        "arp_sha": next_hop_mac,
        "arp_spa": answer.peer,
        "arp_tha": host_mac,
        "arp_tpa": answer.host,
    }
    actions = [to_controller()] + [
        parser.OFPActionSetField(**{name: reply[name]}) for name in reply
    ]
    actions.append(parser.OFPActionOutput(ofp.OFPP_IN_PORT))
    kind, actions = ("insert", actions) if is_on else ("delete", [])
    return flow_mod(kind, ANSWER_COOKIE, ANSWER_PRIORITY, parser.OFPMatch(**match), actions)


def _lifeline_rule(message: m.Lifeline) -> Any:
    match: dict[str, object] = {"eth_type": packets.IPV4, "ip_proto": 6}
    if isinstance(message, m.Divert):
        switch = message.switch
        kind = "insert" if message.is_on else "delete"
        match |= {"in_port": m.LOCAL, "ipv4_dst": switch.address, "tcp_src": switch.port}
    else:
        switch = message.ground
        kind = "insert"
        match |= {"in_port": message.port, "eth_dst": message.mac.hex(":")}
        match |= {"ip_dscp": in_band.LIFELINE_DSCP}
        match |= {"ipv4_dst": switch.controller, "tcp_dst": switch.port}
    rule = LIFELINE_COOKIE, in_band.LIFELINE_PRIORITY, parser.OFPMatch(**match), [to_controller()]
    return flow_mod(kind, *rule, hard_timeout=m.LIFELINE_RULE_S)
