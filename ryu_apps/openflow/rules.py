"""The cookies and priorities of our rules, and what builds and reads any rule."""

from collections.abc import Iterable
from typing import Any

from ryu_apps.core import packets
from ryu_apps.core.model import Action, HostPair
from ryu_apps.core.model.messages import FixedRules
from ryu_apps.openflow import framework

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

PROTOCOL = framework.load("ofproto.ofproto_protocol").ProtocolDesc(ofp.OFP_VERSION)

COOKIE = 0x55415648_00000000  # "UAVH"; the low half says which kind of rule it is
COOKIE_MASK = 0xFFFFFFFF_00000000
KIND_MASK = 0xFFFFFFFF_000000FF
FLOW_COOKIE, BASE_COOKIE, MUTE_COOKIE, PORT_COOKIE, METERED_COOKIE = range(COOKIE + 1, COOKIE + 6)
ANSWER_COOKIE = COOKIE + 8  # 6 and 7 are the onboarding script's
LIFELINE_COOKIE = COOKIE + 9
# Above 0 and 1, where other apps keep a table-miss rule and take every rule for their own.
BASE_PRIORITY = 2
MUTE_PRIORITY = 3
METERED_PRIORITY = 4
ANSWER_PRIORITY = 5
FLOW_PRIORITY = 1013
OVERHEARD_PRIORITY = 1014
ADDRESSED_PRIORITY = 1015
METER = 0x5541
STEP = "reg5"  # how far a multicast packet has been taken apart
ONE_FLOW = 1  # the STEP at which it is the packet of a single flow
ADD_OR_MODIFY = 0x8000  # of a group; deleting one would delete the rules that use it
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
    meter: int = 0,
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
        instructions=[parser.OFPInstructionMeter(meter), *apply] if meter else apply,
        **ANY,
        **more,
    )


def addresses_of(action: Action) -> bytes | None:
    """Return the destination and source MAC addresses that a rule sets, if it sets any."""
    return action.host_mac + packets.MESH_MAC if action.host_mac else action.macs


def flow_actions(action: Action) -> list[Any]:
    """Build the OpenFlow actions for one of the core's. The output comes last."""
    addresses = addresses_of(action)
    if not addresses:
        return [parser.OFPActionOutput(action.port)]
    return [
        *([parser.OFPActionSetField(ipv4_dst=action.group)] if action.group else []),
        parser.OFPActionSetField(eth_src=addresses[6:].hex(":")),
        parser.OFPActionSetField(eth_dst=addresses[:6].hex(":")),
        parser.OFPActionOutput(action.port),
    ]


def resubmit(table: int) -> Any:
    """Build the action that shows a packet to a table, and then goes on."""
    return parser.NXActionResubmitTable(table_id=table)


def to_controller() -> Any:
    """Build the action that reports a whole packet."""
    return parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)


def forget_in_port() -> Any:
    """Build the action that lets a frame leave by the port that it came in on."""
    return parser.NXActionRegLoad(ofs_nbits=15, dst="in_port_nxm", value=0)


def names_of(fixed: Iterable[Any]) -> FixedRules:
    """Name these fixed rules, which may be FlowMods or rules that a switch has reported."""
    return frozenset(
        (one.cookie, one.table_id, one.priority, one.match.get("in_port"), one.match.get(STEP))
        for one in fixed
    )


def packed(mac: str) -> bytes:
    """Return the bytes of a MAC address."""
    return bytes.fromhex(mac.replace(":", ""))


def actions_of(stat: Any) -> list[Any]:
    """Return all actions of a rule that a switch has reported."""
    return [action for part in stat.instructions for action in getattr(part, "actions", ())]


def ports_of(stat: Any) -> list[int]:
    """Return the ports that a reported rule sends out of."""
    return [one.port for one in actions_of(stat) if isinstance(one, parser.OFPActionOutput)]


def fields_set(stat: Any) -> dict[str, Any]:
    """Return the fields that a reported rule sets."""
    setting = (one for one in actions_of(stat) if isinstance(one, parser.OFPActionSetField))
    return {one.key: one.value for one in setting}


def read_action(stat: Any) -> Action:
    """Undo `flow_actions`. The port is 0 unless the rule sends out of just one."""
    ports = ports_of(stat)
    fields = fields_set(stat)
    port = ports[0] if len(ports) == 1 else 0
    to, source = (packed(fields[key]) if key in fields else None for key in ("eth_dst", "eth_src"))
    if to and source and source != packets.MESH_MAC:
        return Action(port, macs=to + source)
    return Action(port, host_mac=to, group=fields.get("ipv4_dst"))
