"""This encodes the core's messages as OpenFlow 1.3."""

from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.openflow import framework
from topologies import in_band

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

_PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)

COOKIE = 0x55415648_00000000  # "UAVH"; the low half says which kind of rule it is
COOKIE_MASK = 0xFFFFFFFF_00000000
FLOW_COOKIE, BASE_COOKIE, MUTE_COOKIE, PORT_COOKIE, METERED_COOKIE = range(COOKIE + 1, COOKIE + 6)
# Above 0 and 1, where other apps keep a table-miss rule and take every rule for their own.
BASE_PRIORITY, MUTE_PRIORITY, METERED_PRIORITY, FLOW_PRIORITY = 2, 3, 4, 1013
OVERHEARD_PRIORITY, ADDRESSED_PRIORITY = 1014, 1015
ANSWER_COOKIE, LIFELINE_COOKIE = COOKIE + 8, COOKIE + 9  # 6 and 7 are the onboarding script's
ANSWER_PRIORITY = 5
METER = 0x5541
_GROUP_BIT = "01:00:00:00:00:00"
OTHER_XID = 1 << 31  # above every xid that the core waits on
_COMMANDS = {
    "insert": ofp.OFPFC_ADD,
    "modify": ofp.OFPFC_MODIFY_STRICT,
    "delete": ofp.OFPFC_DELETE_STRICT,
}
_ANY = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "cookie_mask": COOKIE_MASK}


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
        return [parser.OFPBarrierRequest(_PROTOCOL)]
    if isinstance(message, m.RuleMod):
        source, target = message.pair
        match = parser.OFPMatch(eth_type=packets.IPV4, ipv4_src=source, ipv4_dst=target)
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
    if isinstance(message, m.CountDropped):
        return [parser.OFPMeterStatsRequest(_PROTOCOL, 0, METER)]
    if isinstance(message, m.SharePort):
        return _port_rules(message)
    if isinstance(message, m.SetArpRule):
        return [_answer_rule(message.answer, message.is_on)]
    if isinstance(message, m.Divert | m.Listen):
        return [_lifeline_rule(message)]
    calls = parser.OFPMatch(eth_dst=in_band.CALL_MAC.hex(":"))
    base = [_flow_mod("insert", BASE_COOKIE, BASE_PRIORITY, *rule) for rule in _base_rules()]
    base.append(_flow_mod("insert", LIFELINE_COOKIE, in_band.CALL_PRIORITY, calls, _to_us()))
    # Our own search for a host, which all neighbours of a radio would report.
    searcher, all_hosts = packets.CONTROLLER_MAC.hex(":"), packets.BROADCAST.hex(":")
    searches = parser.OFPMatch(eth_type=packets.ARP, eth_src=searcher, eth_dst=all_hosts)
    base.append(_flow_mod("insert", LIFELINE_COOKIE, ANSWER_PRIORITY, searches, []))
    # A switch that we dialled reports no packet until it has been told how much of one to send.
    base.append(parser.OFPSetConfig(_PROTOCOL, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER))
    return base + _metered_rules(message.broadcasts_per_s)


def _to_us() -> list[Any]:
    return [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]


def _base_rules() -> list[tuple[Any, list[Any]]]:
    rules = [(parser.OFPMatch(eth_type=kind), _to_us()) for kind in (packets.ARP, packets.IPV4)]
    for kind, probe, bounce in (
        (packets.RARP, packets.PROBE_MAC.hex(":"), packets.BOUNCE_MAC.hex(":")),
        (packets.LLDP, packets.LLDP_PROBE_MAC.hex(":"), packets.LLDP_BOUNCE_MAC.hex(":")),
    ):
        back = [parser.OFPActionSetField(eth_dst=probe), parser.OFPActionOutput(ofp.OFPP_IN_PORT)]
        rules.append((parser.OFPMatch(eth_type=kind, eth_dst=probe), _to_us()))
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
        parser.OFPMeterMod(_PROTOCOL, ofp.OFPMC_DELETE, 0, METER),
        parser.OFPMeterMod(_PROTOCOL, ofp.OFPMC_ADD, flags, METER, [band]),
        *(
            _flow_mod("insert", METERED_COOKIE, METERED_PRIORITY, one, _to_us(), True)
            for one in matches
        ),
    ]


def _port_rules(message: m.SharePort) -> list[Any]:
    """Build a shared port's rules. Only these need Open vSwitch's own actions."""
    port, mac = message.port, message.mac.hex(":")
    if message.sharing is m.Sharing.NONE:
        fields = _ANY | {"cookie": PORT_COOKIE, "cookie_mask": 2**64 - 1}
        match = parser.OFPMatch(in_port=port)
        return [parser.OFPFlowMod(_PROTOCOL, command=ofp.OFPFC_DELETE, match=match, **fields)]
    # A switch sends nothing out of the port that it came in on. So the port moves to the metadata,
    # and the frame goes through the table again, where a flow's rule is the same as for a cable.
    admit = [
        parser.OFPActionSetField(metadata=port),
        parser.NXActionRegLoad(ofs_nbits=15, dst="in_port_nxm", value=0),
        parser.NXActionResubmitTable(),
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
        (ADDRESSED_PRIORITY, probe | {"eth_dst": mac, "arp_op": packets.REPORT}, _to_us()),
        (ADDRESSED_PRIORITY, probe | {"eth_dst": mac, "arp_op": packets.BOUNCE}, bounce),
        (OVERHEARD_PRIORITY, probe, []),
    ]
    return [
        _flow_mod("insert", PORT_COOKIE, priority, parser.OFPMatch(in_port=port, **fields), actions)
        for priority, fields, actions in rules[: message.sharing]
    ]


def _answer_rule(answer: m.ArpRule, is_on: bool) -> Any:
    host_mac, next_hop_mac = answer.host_mac.hex(":"), answer.next_hop_mac.hex(":")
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
    actions = _to_us() + [parser.OFPActionSetField(**{name: reply[name]}) for name in reply]
    actions.append(parser.OFPActionOutput(ofp.OFPP_IN_PORT))
    kind, actions = ("insert", actions) if is_on else ("delete", [])
    return _flow_mod(kind, ANSWER_COOKIE, ANSWER_PRIORITY, parser.OFPMatch(**match), actions)


def _lifeline_rule(message: m.Divert | m.Listen) -> Any:
    match: dict[str, object] = {"eth_type": packets.IPV4, "ip_proto": 6}
    if isinstance(message, m.Divert):
        switch, kind = message.switch, "insert" if message.is_on else "delete"
        match |= {"in_port": m.LOCAL, "ipv4_dst": switch.address, "tcp_src": switch.port}
    else:
        switch, kind = message.ground, "insert"
        match |= {"in_port": message.port, "eth_dst": message.mac.hex(":")}
        match |= {"ip_dscp": in_band.LIFELINE_DSCP}
        match |= {"ipv4_dst": switch.controller, "tcp_dst": switch.port}
    rule = LIFELINE_COOKIE, in_band.LIFELINE_PRIORITY, parser.OFPMatch(**match), _to_us()
    return _flow_mod(kind, *rule, hard_timeout=m.LIFELINE_RULE_S)


def addresses_of(action: m.Action) -> bytes | None:
    """Return the destination and source MAC addresses that a rule sets, if it sets any."""
    return action.host_mac + packets.MESH_MAC if action.host_mac else action.macs


def _actions(action: m.Action) -> list[Any]:
    addresses = addresses_of(action)
    if not addresses:
        return [parser.OFPActionOutput(action.port)]
    return [
        parser.OFPActionSetField(eth_src=addresses[6:].hex(":")),
        parser.OFPActionSetField(eth_dst=addresses[:6].hex(":")),
        parser.OFPActionOutput(action.port),
    ]


def _flow_mod(
    kind: str,
    cookie: int,
    priority: int,
    match: Any,
    actions: list[Any],
    metered: bool = False,
    **more: int,
) -> Any:
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    return parser.OFPFlowMod(
        _PROTOCOL,
        cookie=cookie,
        command=_COMMANDS[kind],
        priority=priority,
        match=match,
        instructions=[parser.OFPInstructionMeter(METER), *apply] if metered else apply,
        **_ANY,
        **more,
    )
