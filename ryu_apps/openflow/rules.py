"""These are the cookies and priorities of our rules, and what builds a FlowMod of any kind."""

from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import HostPair
from ryu_apps.openflow import framework

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)

COOKIE = 0x55415648_00000000  # "UAVH"; the low half says which kind of rule it is
COOKIE_MASK = 0xFFFFFFFF_00000000
FLOW_COOKIE, BASE_COOKIE, MUTE_COOKIE, PORT_COOKIE, METERED_COOKIE = range(COOKIE + 1, COOKIE + 6)
ANSWER_COOKIE, LIFELINE_COOKIE = COOKIE + 8, COOKIE + 9  # 6 and 7 are the onboarding script's
# Above 0 and 1, where other apps keep a table-miss rule and take every rule for their own.
BASE_PRIORITY, MUTE_PRIORITY, METERED_PRIORITY, ANSWER_PRIORITY = 2, 3, 4, 5
FLOW_PRIORITY, OVERHEARD_PRIORITY, ADDRESSED_PRIORITY = 1013, 1014, 1015
METER = 0x5541
ANY = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, "cookie_mask": COOKIE_MASK}
_COMMANDS = {
    "insert": ofp.OFPFC_ADD,
    "modify": ofp.OFPFC_MODIFY_STRICT,
    "delete": ofp.OFPFC_DELETE_STRICT,
}


def flow_match(pair: HostPair, **more: object) -> Any:
    """Build the match for a flow's packets, or for those of them that have these fields too."""
    fields = {"eth_type": packets.IPV4, "ipv4_src": pair[0], "ipv4_dst": pair[1], **more}
    # The framework's own order would put Open vSwitch's fields before those that they depend on.
    return parser.OFPMatch(_ordered_fields=list(fields.items()))


def flow_mod(
    kind: str,
    cookie: int,
    priority: int,
    match: Any,
    actions: list[Any],
    metered: bool = False,
    **more: int,
) -> Any:
    """Build an insert, a modify or a delete of exactly this rule."""
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    return parser.OFPFlowMod(
        PROTOCOL,
        cookie=cookie,
        command=_COMMANDS[kind],
        priority=priority,
        match=match,
        instructions=[parser.OFPInstructionMeter(METER), *apply] if metered else apply,
        **ANY,
        **more,
    )
