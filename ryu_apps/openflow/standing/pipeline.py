"""The fixed rules that lead a frame through the standing tables.

A known host's frame that no flow's rule has taken goes to INLETS, and from there:

    unicast    ROUTES, COUNTERS, NOTICES
    broadcast  OCTET_LIMIT, ROOT (with COPIES and COUNTERS)
    ARP        REQUESTS, ANSWERS, REPLIES

What these tables cannot deal with goes back to table 0, and so to the controller.

Between switches a frame has a VLAN tag of a priority of its own. That leads it to ARRIVALS, and
keeps it from all rules of flows, so the two kinds of rule cannot form a loop together.

No rule has priority 1, for Ryu's simple_monitor_13 takes all such rules for its own, and fails.
"""

import struct
from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model.messages import LOCAL
from ryu_apps.core.model.standing.rules import Base, Counted, Mode
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import COOKIE, PROTOCOL, ofp, parser, resubmit, to_controller

# An audit leaves out the rules that have this bit in their cookie, and only counts them.
BULK_BIT = 1 << 31
RULE_COOKIE, FIXED_COOKIE, NOTICE_COOKIE = (COOKIE + BULK_BIT + kind for kind in (17, 18, 19))
COUNTER_COOKIE = COOKIE + 20  # what it counts stands above this last byte
(
    ARRIVALS,
    INLETS,
    ROUTES,
    COUNTERS,
    NOTICES,
    OCTET_LIMIT,
    ROOT,
    COPIES,
    GROUP_MACS,
    REQUESTS,
    ANSWERS,
    REPLIES,
) = range(110, 122)
FRAME_METER, OCTET_METER, NOTICE_METER = METERS = range(rules.METER + 1, rules.METER + 4)
TREE_METERS = FRAME_METER, OCTET_METER
INLET_PRIORITY = 7
TAGGED_PRIORITY = 1022
TAG_PRIORITY = 3  # best effort to a Wi-Fi radio, as is the 0 of tunnels
ROUTED_VLAN = 1  # a generation of the tree has a higher id
SENT = "reg0"  # where a rule has sent the packet: nowhere, or one of these
SENT_ONWARD = 1
SENT_TO_OWN_COMPUTER = 2
MODE = "reg1"  # of the inlet; 0 until the frame has met one
RATES = struct.Struct("!III")  # a `Base`, in the note of one of its rules
BURST_KBIT = 1200  # a hundred full frames

_IPV4 = {"eth_type": packets.IPV4}
_ARP = {"eth_type": packets.ARP}
_GROUP_BIT = "01:00:00:00:00:00"
_TO_MANY = _IPV4 | {"eth_dst": (_GROUP_BIT, _GROUP_BIT)}
_MULTICAST = _IPV4 | {"ipv4_dst": ("224.0.0.0", "240.0.0.0")}
_LINK_LOCAL = _IPV4 | {"ipv4_dst": ("224.0.0.0", "255.255.255.0")}
_TAKES = {MODE: Mode.TAKE}
_IGMP = 2


def set_field(field: str, value: object) -> Any:
    """Build the action that sets a field. Bytes are taken for a MAC address."""
    return parser.OFPActionSetField(
        **{field: value.hex(":") if isinstance(value, bytes) else value}
    )


def set_tag(vlan: int) -> Any:
    """Build the action that gives a frame our tag with this id, or with 0 no tag."""
    tag = TAG_PRIORITY << 13 | ofp.OFPVID_PRESENT | vlan if vlan else 0
    return parser.NXActionRegLoad(ofs_nbits=15, dst="vlan_tci", value=tag)


def match(**fields: object) -> Any:
    """Build a match with the fields in this order. Bytes are taken for MAC addresses."""
    ordered = [
        (key, one.hex(":") if isinstance(one, bytes) else one) for key, one in fields.items()
    ]
    return parser.OFPMatch(_ordered_fields=ordered)


def _rule(
    table: int,
    priority: int,
    fields: dict[str, Any],
    actions: list[Any],
    cookie: int = FIXED_COOKIE,
    meter: int = 0,
) -> Any:
    return rules.flow_mod(
        "insert", cookie, priority, match(**fields), actions, meter, table_id=table
    )


def _counter(counted: Counted) -> int:
    return COUNTER_COOKIE | counted.value << 8


def tagged_rule() -> Any:
    """Build the rule that takes our tagged frames aside. A switch with no others drops them."""
    tagged = {"vlan_vid": (ofp.OFPVID_PRESENT, ofp.OFPVID_PRESENT), "vlan_pcp": TAG_PRIORITY}
    rule = _rule(0, TAGGED_PRIORITY, tagged, [])
    rule.instructions = [parser.OFPInstructionGotoTable(ARRIVALS)]
    return rule


def install(base: Base) -> list[Any]:
    """Build the meters and all fixed rules."""
    rates = RATES.pack(base.broadcasts_per_s, base.broadcast_kbit_s, base.notices_per_s)
    return [
        *_meter(FRAME_METER, ofp.OFPMF_PKTPS, base.broadcasts_per_s, base.broadcasts_per_s),
        *_meter(OCTET_METER, ofp.OFPMF_KBPS, base.broadcast_kbit_s, BURST_KBIT),
        *_meter(NOTICE_METER, ofp.OFPMF_PKTPS, base.notices_per_s, base.notices_per_s),
        tagged_rule(),
        _rule(INLETS, 0, {}, [parser.NXActionNote(list(rates)), resubmit(0)]),
        *_unicast_rules(),
        *_broadcast_rules(OCTET_METER if base.broadcast_kbit_s else 0),
        *_arp_rules(),
    ]


def remove() -> list[Any]:
    """Build the deletion of all that `install` builds."""
    cookies = (FIXED_COOKIE, NOTICE_COOKIE, *map(_counter, Counted))
    everywhere = rules.ANY | {"cookie_mask": 2**64 - 1, "table_id": ofp.OFPTT_ALL}
    return [
        *(
            parser.OFPFlowMod(PROTOCOL, cookie, command=ofp.OFPFC_DELETE, **everywhere)
            for cookie in cookies
        ),
        *(parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_DELETE, 0, meter) for meter in METERS),
    ]


def _meter(number: int, unit: int, rate: int, burst: int) -> list[Any]:
    mods = [parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_DELETE, 0, number)]
    if rate:
        flags = unit | ofp.OFPMF_BURST | ofp.OFPMF_STATS
        band = parser.OFPMeterBandDrop(rate=rate, burst_size=burst)
        mods.append(parser.OFPMeterMod(PROTOCOL, ofp.OFPMC_ADD, flags, number, [band]))
    return mods


def _unicast_rules() -> list[Any]:
    # The notice comes last, for its meter would drop the packet too.
    route = [
        parser.NXActionStackPush("eth_src", 0, 48),
        parser.NXActionStackPush("eth_dst", 0, 48),
        resubmit(ROUTES),
        resubmit(COUNTERS),
        parser.NXActionStackPop("eth_dst", 0, 48),
        parser.NXActionStackPop("eth_src", 0, 48),
        set_tag(0),
        resubmit(NOTICES),
    ]
    untagged = _IPV4 | {"vlan_vid": ofp.OFPVID_NONE}
    return [
        _rule(INLETS, 10, untagged, route),
        _rule(COUNTERS, 20, {"in_port": LOCAL, SENT: SENT_ONWARD}, [], _counter(Counted.OWN)),
        _rule(COUNTERS, 10, {SENT: SENT_ONWARD}, [], _counter(Counted.RELAYED)),
        _rule(NOTICES, 10, {SENT: 0}, [resubmit(0)]),
        _rule(NOTICES, 0, {}, [to_controller()], NOTICE_COOKIE, NOTICE_METER),
    ]


def _broadcast_rules(octet_meter: int) -> list[Any]:
    taken = _TO_MANY | {"vlan_vid": ofp.OFPVID_NONE} | _TAKES
    group_mac = [
        set_field("eth_dst", "01:00:5e:00:00:00"),
        parser.NXActionRegMove(src_field="ipv4_dst", dst_field="eth_dst", n_bits=23),
    ]
    return [
        # What a neighbour delivers on a shared port would be reported otherwise.
        _rule(0, rules.ANSWER_PRIORITY, _TO_MANY | {"eth_src": packets.MESH_MAC}, []),
        _rule(INLETS, 40, _IPV4 | {"ip_proto": _IGMP}, [resubmit(0)]),
        _rule(INLETS, 30, taken, [resubmit(OCTET_LIMIT)], _counter(Counted.BROADCAST), FRAME_METER),
        _rule(INLETS, 30, _TO_MANY | {MODE: Mode.DROP}, []),
        _rule(INLETS, 20, _TO_MANY, [resubmit(0)]),
        _rule(OCTET_LIMIT, 0, {}, [resubmit(ROOT)], meter=octet_meter),
        _rule(ROOT, 0, {}, [resubmit(0)]),
        # The controller must see multicast that may become a stream.
        _rule(COPIES, 20, _LINK_LOCAL, []),
        _rule(COPIES, 10, _MULTICAST, [to_controller()], NOTICE_COOKIE),
        _rule(GROUP_MACS, 10, _MULTICAST, group_mac),
        _rule(GROUP_MACS, 0, {}, [set_field("eth_dst", packets.BROADCAST)]),
    ]


def _arp_rules() -> list[Any]:
    move = parser.NXActionRegMove
    asked = _ARP | {"eth_dst": packets.BROADCAST, "vlan_vid": ofp.OFPVID_NONE} | _TAKES
    turn_around = [
        move(src_field="eth_src", dst_field="eth_dst", n_bits=48),
        move(src_field="arp_sha", dst_field="arp_tha", n_bits=48),
        parser.NXActionStackPush("arp_spa", 0, 32),
        move(src_field="arp_tpa", dst_field="arp_spa", n_bits=32),
        parser.NXActionStackPop("arp_tpa", 0, 32),
        set_field("arp_op", 2),
        resubmit(ANSWERS),
    ]
    reply = [
        move(src_field="arp_sha", dst_field="eth_src", n_bits=48),
        parser.OFPActionOutput(ofp.OFPP_IN_PORT),
    ]
    return [
        # Table 0 reports the request. If it answers it too, the frame is no request any more.
        _rule(INLETS, 10, asked, [resubmit(0), resubmit(REQUESTS)]),
        # Whether an address is in use, only its host can tell.
        _rule(REQUESTS, 20, _ARP | {"arp_spa": packets.NO_ADDRESS}, []),
        _rule(REQUESTS, 10, _ARP | {"arp_op": 1}, turn_around),
        _rule(REPLIES, 0, _ARP, reply),
    ]
