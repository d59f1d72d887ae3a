"""What a fake switch does by its standing rules, as `openflow/standing/pipeline.py` has it."""

import networkx as nx

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.standing.rules import (
    FIXED_RULES,
    ROOT,
    Answer,
    Arrival,
    Branch,
    Counted,
    Inlet,
    Mode,
    NextHop,
    NoAnswer,
    ProxyAnswer,
    Route,
    StandingPart,
)
from ryu_apps.core.model.standing.tables import BASE
from topologies.scenario import is_routed_group

ROUTED = 1  # in place of a generation


class StandingTable:
    """One switch's standing rules. Its datapath goes on using a changed one for a while."""

    def __init__(self):
        self.rules = {}
        self.stale = {}

    def set(self, rule, is_on, until):
        self.stale[rule.key] = self.rules.pop(rule.key, None), until
        if is_on:
            self.rules[rule.key] = rule

    def get(self, key, now):
        if BASE not in self.rules:
            return None
        old, until = self.stale.get(key, (None, 0))
        return old if until > now else self.rules.get(key)

    def size(self):
        return len(self.rules) + (FIXED_RULES - 1) * (BASE in self.rules)

    def report(self, counts, with_rules):
        part = StandingPart()
        if BASE in self.rules:
            part.counts = {kind: counts["standing", kind].packets for kind in Counted}
            part.fixed_rules = FIXED_RULES * with_rules
        part.rules = list(self.rules.values()) if with_rules else []
        return part


class StandingTraffic:
    """A part of `Traffic`. Each method that returns something says whether it took the frame."""

    def _rule(self, switch, key):
        return switch.standing.get(key, self.net.now)

    def _inlet(self, switch, port, mac, is_admitted=False):
        return self._rule(switch, Inlet(port, mac, Mode.TAKE, is_admitted).key)

    def _count_sent(self, switch, port, size):
        switch.count("standing", Counted.OWN if port == m.LOCAL else Counted.RELAYED, size)

    def route_from_host(self, switch, port, barred, packet, frame):
        inlet = self._inlet(switch, port, packet.from_mac, is_admitted=barred != port)
        is_routed = inlet and self._route(switch, port, barred, packet)
        if is_routed and packet.is_noticed:
            self.net.report(switch, m.PacketIn(switch.conn, port, frame, is_notice=True))
        return is_routed

    def _route(self, switch, port, barred, packet):
        route = self._rule(switch, (Route, packet.pair[1]))
        if route is None:
            return False
        path = (*packet.path, switch.name)
        next_hop = route.next_hop
        # A packet may be on its way to a switch while that turns its route around, but only once.
        assert path.count(switch.name) <= 2, f"a packet loops on standing routes: {path}"
        if next_hop.port != m.LOCAL:
            self._count_sent(switch, port, packet.size)
        if next_hop.port != barred:
            self._pass_on(switch, next_hop, packet._replace(path=path), ROUTED)
        return True

    def _pass_on(self, switch, next_hop, packet, generation):
        onward = packet._replace(
            to_mac=next_hop.to_mac,
            from_mac=next_hop.from_mac or packets.MESH_MAC,
            generation=generation if next_hop.from_mac else 0,
        )
        self.emit(switch, next_hop.port, onward)

    def arrive_tagged(self, switch, port, packet):
        if packet.generation != ROUTED:
            sender = NextHop(port, packet.from_mac, packet.to_mac)
            if branch := self._rule(switch, (Branch, packet.generation, sender)):
                self._branch(switch, port, branch, packet)
        elif self._rule(switch, Arrival(port, packet.to_mac).key):
            self._route(switch, port, None, packet)

    def _branch(self, switch, port, branch, packet):
        assert switch.name not in packet.path, f"a broadcast loops: {packet.path}"
        packet = packet._replace(path=(*packet.path, switch.name))
        if branch.relays:
            self._count_sent(switch, port, packet.size)
        # A released UAV may be switched off, and then relays nothing.
        is_cut = packet.cut_at and packet.cut_at != packet.path[0]
        for outlet in () if is_cut else branch.outlets:
            if branch.sender or outlet != port:
                self.emit(switch, outlet, packets.for_delivery(packet.frame, packet.frame[:6]))
        for next_hop in branch.onward:
            self._pass_on(switch, next_hop, packet, branch.generation)

    def take_frame(self, switch, port, frame, make_packet):
        """Deal with a frame for a group, which is not a data packet until the tree takes it."""
        is_ipv4 = frame[12:14] == b"\x08\x00"
        if is_ipv4 and frame[6:12] == packets.MESH_MAC:
            return BASE in switch.standing.rules
        inlet = self._inlet(switch, port, frame[6:12])
        if not inlet or inlet.mode is Mode.REPORT:
            return False
        parsed = packets.parse(frame, b"")
        if isinstance(parsed, packets.Arp) and inlet.mode is Mode.TAKE:
            self._answer(switch, port, parsed)
        if not isinstance(parsed, packets.Ipv4) or frame[23] == 2:
            return False
        if inlet.mode is Mode.DROP:
            return True
        switch.count("standing", Counted.BROADCAST, len(frame))
        root = self._rule(switch, ROOT)
        if root:
            if is_routed_group(parsed.target_ip):
                self.net.report(switch, m.PacketIn(switch.conn, port, frame, is_notice=True))
            pair = parsed.source_ip, parsed.target_ip
            packet = make_packet(pair, frame[:6], frame[6:12], size=len(frame), frame=frame)
            self._branch(switch, port, root, packet)
        return bool(root)

    def _answer(self, switch, port, request):
        answer = self._rule(switch, (Answer, request.target_ip))
        is_beside = self._rule(switch, NoAnswer(request.target_ip, port).key)
        if answer and request.is_request and not (is_beside or request.is_address_probe):
            mac = (self._rule(switch, (ProxyAnswer, port)) or answer).mac
            reply = packets.Arp(False, mac, request.target_ip, request.sender_ip)
            self.emit(switch, port, packets.arp_frame(reply, request.sender_mac))


def check_for_loops(switches, now, new):
    """A new rule closes no loop, with any mixture of the rules that the datapaths may be using."""
    if not isinstance(new, Route | Branch):
        return
    owners = {mac: switch.name for switch in switches for mac in switch.macs.values()}
    ways = set()
    for switch in switches:
        table = switch.standing
        if isinstance(new, Route):
            routes = filter(None, (table.rules.get(new.key), table.get(new.key, now)))
            next_hops = [route.next_hop for route in routes if route.next_hop.from_mac]
        else:
            branches = (rule for rule in table.rules.values() if isinstance(rule, Branch))
            next_hops = [one.sender for one in branches if one.generation == new.generation]
        ways |= {(switch.name, owners.get(one.to_mac)) for one in next_hops if one}
    ways = {way for way in ways if way[1]}
    if isinstance(new, Route):
        is_loop_free = nx.is_directed_acyclic_graph(nx.DiGraph(list(ways)))
        assert is_loop_free, f"the standing routes to {new.ip} form a loop: {ways}"
    elif mutual := [way for way in ways if way[::-1] in ways]:
        assert nx.is_forest(nx.Graph(mutual)), f"the broadcast tree has a loop: {mutual}"
