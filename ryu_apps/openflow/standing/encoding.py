"""The OpenFlow rule for each kind of standing rule."""

from typing import Any, NamedTuple

from ryu_apps.core import packets
from ryu_apps.core.model.messages import LOCAL, SetStanding
from ryu_apps.core.model.standing.rules import (
    Answer,
    Arrival,
    Base,
    Branch,
    Inlet,
    NextHop,
    NoAnswer,
    ProxyAnswer,
    Route,
    Rule,
)
from ryu_apps.openflow import rules
from ryu_apps.openflow.rules import forget_in_port, ofp, parser, resubmit
from ryu_apps.openflow.standing import pipeline as p
from ryu_apps.openflow.standing.pipeline import match, set_field, set_tag


class _Entry(NamedTuple):
    table: int
    match: Any
    actions: list[Any]
    priority: int = 10


def build(message: SetStanding) -> list[Any]:
    """Build the messages that install or delete a standing rule."""
    rule = message.rule
    if isinstance(rule, Base):
        return p.install(rule) if message.is_on else p.remove()
    entry = _entry(rule)
    kind = "insert" if message.is_on else "delete"
    actions = entry.actions if message.is_on else []
    return [
        rules.flow_mod(
            kind, p.RULE_COOKIE, entry.priority, entry.match, actions, table_id=entry.table
        )
    ]


def _entry(rule: Rule) -> _Entry:
    if isinstance(rule, Route):
        return _route(rule)
    if isinstance(rule, Branch):
        return _branch(rule)
    if isinstance(rule, Inlet):
        return _inlet(rule)
    if isinstance(rule, Arrival):
        routed = match(in_port=rule.port, eth_dst=rule.mac, vlan_vid=_vlan(p.ROUTED_VLAN))
        return _Entry(
            p.ARRIVALS, routed, [forget_in_port(), resubmit(p.ROUTES), resubmit(p.COUNTERS)]
        )
    # By now the request has been turned around, so the address that it asks for is the sender's.
    if isinstance(rule, Answer):
        actions = [set_field("arp_sha", rule.mac), resubmit(p.REPLIES)]
        return _Entry(p.ANSWERS, match(eth_type=packets.ARP, arp_spa=rule.ip), actions)
    if isinstance(rule, NoAnswer):
        beside = match(in_port=rule.port, eth_type=packets.ARP, arp_spa=rule.ip)
        return _Entry(p.ANSWERS, beside, [], priority=20)
    assert isinstance(rule, ProxyAnswer)
    actions = [
        set_field("arp_sha", rule.mac),
        set_field("eth_src", rule.mac),
        parser.OFPActionOutput(ofp.OFPP_IN_PORT),
    ]
    return _Entry(p.REPLIES, match(in_port=rule.port, eth_type=packets.ARP), actions)


def _vlan(number: int) -> int:
    return int(ofp.OFPVID_PRESENT | number)


def _send(next_hop: NextHop) -> list[Any]:
    return [
        set_field("eth_src", next_hop.from_mac or packets.MESH_MAC),
        set_field("eth_dst", next_hop.to_mac),
        parser.OFPActionOutput(next_hop.port),
    ]


def _route(route: Route) -> _Entry:
    next_hop = route.next_hop
    actions = [
        set_field(p.SENT, p.SENT_TO_OWN_COMPUTER if next_hop.port == LOCAL else p.SENT_ONWARD),
        set_tag(p.ROUTED_VLAN if next_hop.from_mac else 0),
        *_send(next_hop),
    ]
    return _Entry(p.ROUTES, match(eth_type=packets.IPV4, ipv4_dst=route.ip), actions)


def _branch(branch: Branch) -> _Entry:
    sender = branch.sender
    if sender:
        table = p.ARRIVALS
        fields = match(
            in_port=sender.port,
            eth_src=sender.to_mac,
            eth_dst=sender.from_mac,
            vlan_vid=_vlan(branch.generation),
        )
        actions = [forget_in_port(), set_tag(0), resubmit(p.GROUP_MACS)]
    else:  # the ingress port stays for now, which keeps the frame from its sender
        table = p.ROOT
        fields = match()
        actions = [resubmit(p.COPIES)]
    if branch.relays:
        actions += [set_field(p.SENT, p.SENT_ONWARD), resubmit(p.COUNTERS)]
    actions.append(set_field("eth_src", packets.MESH_MAC))
    actions += map(parser.OFPActionOutput, branch.outlets)
    actions += [forget_in_port(), set_tag(branch.generation)]
    for next_hop in branch.onward:
        actions += _send(next_hop)
    return _Entry(table, fields, actions)


def _inlet(inlet: Inlet) -> _Entry:
    # A shared port moves the number of the port to the metadata.
    port = {"metadata" if inlet.is_admitted else "in_port": inlet.port}
    fields = match(**port, eth_src=inlet.mac, **{p.MODE: 0, rules.STEP: 0})
    actions = [set_field(p.MODE, inlet.mode), resubmit(p.INLETS)]
    return _Entry(0, fields, actions, p.INLET_PRIORITY)
