"""Frames and data packets on their way through the fake network, and the verdict on each."""

import heapq
from collections import Counter
from itertools import count, cycle
from random import Random
from typing import NamedTuple

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.fakes.datapath import PACKET_OCTETS, Host, address_of, ipv4_frame
from tests.fakes.standing import StandingTraffic


class Packet(NamedTuple):
    pair: tuple
    to_mac: bytes
    from_mac: bytes
    path: tuple = ()
    cut_at: str | None = None  # a released UAV, which would have taken it down with it
    size: int = PACKET_OCTETS
    ip_proto: int = 17
    label: int = 0  # of the tunnel that it is in
    number: bytes = b""  # of a multicast packet
    group: str | None = None  # that the last rule has put back
    generation: int = 0  # in its tag, while standing rules carry it
    frame: bytes = b""  # of a broadcast in the tree
    is_noticed: bool = True  # else the meter drops its notice, and it starts no flow

    def fields(self, port):
        macs = {"eth_src": self.from_mac.hex(":"), "eth_dst": self.to_mac.hex(":")}
        return macs | {"in_port": port, "ip_proto": self.ip_proto}


class Traffic(StandingTraffic):
    """The data plane of a `Network`. It runs on whether or not the controller hears of it."""

    def __init__(self, net):
        self.net = net
        self.random = Random(1)
        self.sent = Counter()
        self.arrived = Counter()
        self.frames_for = Counter()
        self.cut = Counter()  # of those that arrived, the ones that a released UAV relayed
        self.filtered = Counter()  # by links that drop data, and pass our own frames
        self.heard = Counter()  # by host and payload, of the frames that are no data packets
        self.period_s = None
        self.kinds = cycle([{}])  # of the packets of each round in turn
        self._events = []
        self._tickets = count()

    @property
    def next_at(self):
        return self._events[0][0] if self._events else float("inf")

    def at(self, time, call, *arguments):
        heapq.heappush(self._events, (time, next(self._tickets), call, arguments))

    def run_until(self, end):
        while self.next_at <= end:
            self.net.now, _, call, arguments = heapq.heappop(self._events)
            call(*arguments)
        self.net.now = end

    def start(self, period_s):
        """From now on each running flow sends a packet in each period."""
        was_on = self.period_s
        self.period_s = period_s
        if not was_on:
            self._send_round()

    def _send_round(self):
        if self.period_s:
            kind = next(self.kinds)
            for pair in sorted(self.net.running):
                self.send_packet(*pair, **kind)
            self.at(self.net.now + self.period_s, self._send_round)

    def send_packet(self, source, target, **kind):
        host = self.net.host_of(source)
        to_mac = self.net.address_of(host, target)
        packet = Packet((source, target), to_mac, host.mac, **kind)
        self.sent[source, target] += 1
        for uplink in host.toward(to_mac):
            self._carry(host.wires[uplink], uplink, None, packet)

    def from_host(self, host, to_mac, frame):
        for uplink in host.toward(to_mac):
            self._carry(host.wires[uplink], uplink, None, frame)

    def emit(self, switch, port, load):
        is_late = any(outlet.wire.counts_on_leaving for outlet in switch.outlets(port))
        switch.sent[port] += not (is_late and isinstance(load, Packet))
        switch.sent_octets[port] += load.size if isinstance(load, Packet) else len(load)
        for outlet in switch.outlets(port):
            self._carry(outlet.wire, outlet.far, (switch, port), load)

    def _carry(self, wire, far, near, load):
        size, pair = (load.size, load.pair) if isinstance(load, Packet) else (len(load), None)

        def count_as_sent(time):
            self.at(time, near[0].sent.update, [near[1]])

        self.filtered[pair] += bool(pair and wire.drops_data)
        arrival = wire.arrival(self.net.now, self.random, size, pair, count_as_sent)
        if arrival == self.net.now and self.next_at > arrival:
            self._arrive(far, near, load)
        elif arrival is not None:
            self.at(arrival, self._arrive, far, near, load)

    def _arrive(self, far, near, load):
        if near and (not near[0].alive or near[1] in near[0].down):
            return
        is_packet = isinstance(load, Packet)
        if is_packet and near and near[0].name in self.net.released:
            load = load._replace(cut_at=near[0].name)
        if isinstance(far, Host):
            (self._deliver if is_packet else self._to_host)(far, near, load)
        elif far[0].alive:
            far[0].received[far[1]] += 1
            (self._forward if is_packet else self._to_switch)(*far, load)

    def _is_protected(self, pair):
        return pair in self.net.running and pair not in self.net.excused

    def _forward(self, switch, port, packet):
        pair = packet.pair
        net = self.net
        barred = switch.admits(port, packet.to_mac)
        if switch.watches or switch.filters:
            # A rule that no table shows outranks even a watch.
            if pair not in switch.hidden:
                for number in switch.show_to_watches(pair, packet.fields(port), packet.size):
                    net.report(switch, m.WatchReport(switch.conn, number, packet.to_mac))
            if not packet.generation and switch.drops(pair, packet.fields(port)):
                return
        if packet.generation:
            self.arrive_tagged(switch, port, packet)
            return
        if packet.label:
            if packet.to_mac == switch.macs[port] and port in switch.beacon_ports:
                self._tunnel(switch, packet)
            return
        if barred is None:
            return
        action = switch.options(pair, net.now)[0]
        is_overheard = packet.path and packet.to_mac != switch.macs[port]
        is_strict = self._is_protected(pair) and pair not in net.pinned and not is_overheard
        path = (*packet.path, switch.name)
        if action is None:
            assert not is_strict or switch.wiped, f"a packet meets a black hole: {packet} {path}"
            frame = ipv4_frame(*map(net.host_of, pair), pair)
            frame = packet.to_mac + packet.from_mac + frame[12:]
            if not self.route_from_host(switch, port, barred, packet, frame):
                self._packet_in(switch, port, frame)
            return
        if pair not in switch.hidden:
            switch.count("foreign" if pair in switch.foreign else "ours", pair, packet.size)
        if isinstance(action, int):
            self._tunnel(switch, packet._replace(label=action))
        elif action.port != barred and len(path) < 20:
            from_mac = (
                action.macs[6:] if action.macs else packets.MESH_MAC if action.host_mac else None
            )
            to_mac = address_of(action) or packet.to_mac
            onward = packet._replace(to_mac=to_mac, from_mac=from_mac or packet.from_mac, path=path)
            self.emit(switch, action.port, onward._replace(group=action.group))
        else:  # a switch sends nothing back where it came from
            assert not is_strict or net.has_guessed, f"a packet loops: {packet}"

    def _tunnel(self, switch, packet):
        rule = switch.tunnels.get(packet.label)
        path = (*packet.path, switch.name)
        assert len(path) < 40, f"a packet loops: {packet}"
        if rule is None:
            is_excused = switch.wiped or not self._is_protected(packet.pair)
            assert is_excused, f"a packet meets a black hole: {packet} {path}"
            return
        switch.tunnel_packets[packet.label] += 1
        from_mac = rule.action.macs[6:] if rule.action.macs else packets.MESH_MAC
        macs = {"to_mac": address_of(rule.action), "from_mac": from_mac, "group": rule.action.group}
        self.emit(
            switch, rule.action.port, packet._replace(**macs, path=path, label=rule.next_label)
        )

    def _deliver(self, host, _uplink, packet):
        if host is self.net.host_of(packet.pair[1]) and packet.to_mac == host.mac:
            self.arrived[packet.pair] += 1
            self.cut[packet.pair] += bool(packet.cut_at)
            assert not (packet.cut_at and self._is_protected(packet.pair)), (
                f"a packet needed a released UAV: {packet}"
            )

    def _to_switch(self, switch, port, frame):
        to_mac = frame[:6]
        own = switch.macs[port]
        returns = {
            packets.BOUNCE_MAC: packets.PROBE_MAC,
            packets.LLDP_BOUNCE_MAC: packets.LLDP_PROBE_MAC,
        }
        is_addressed_probe = frame[12:14] == b"\x08\x06" and frame[21:22] in (b"\x03", b"\x04")
        if to_mac and to_mac[0] & 1 and self.take_frame(switch, port, frame, Packet):
            return
        if to_mac in returns:
            if switch.has_base:
                self.emit(switch, port, returns[to_mac] + frame[6:])
        elif is_addressed_probe and switch.sharing.get(port) is m.Sharing.FILTERED:
            if to_mac == own:
                if frame[21] == packets.BOUNCE:
                    report = frame[12:21] + bytes([packets.REPORT]) + frame[22:]
                    self.emit(switch, port, frame[6:12] + own + report)
                else:
                    self._packet_in(switch, port, frame)
        elif (
            frame[12:14] != b"\x08\x00" or to_mac[0] & 1 or switch.admits(port, to_mac) is not None
        ):
            self._packet_in(switch, port, frame)

    def _to_host(self, host, uplink, frame):
        packet = packets.parse(frame, b"")
        if frame[:6] != host.mac and not frame[0] & 1:
            return
        if isinstance(packet, packets.Ipv4):
            self.net.delivered[packet.source_ip, packet.target_ip] += 1
            self.frames_for[host.ip] += 1
            self.heard[host.ip, frame[34:]] += 1
        elif isinstance(packet, packets.Arp) and host.answers:
            host.arp_heard.append(packet)
            next_hop_mac = (
                packet.sender_mac
                if packet.target_ip == host.ip
                else host.next_hop_macs.get(packet.sender_ip)
            )
            known = host.learned.get(frame[6:12]), host.next_hop_macs.get(packet.sender_ip)
            self.net.is_changed |= known != (uplink, next_hop_mac) and not packet.is_our_question
            host.learned[frame[6:12]] = uplink
            host.next_hop_macs[packet.sender_ip] = next_hop_mac
            if packet.is_request and packet.target_ip == host.ip:
                reply = packets.Arp(False, host.mac, host.ip, packet.sender_ip)
                self.from_host(host, packet.sender_mac, packets.arp_frame(reply, packet.sender_mac))

    def _packet_in(self, switch, port, frame):
        if switch.has_base:
            self.net.report(switch, m.PacketIn(switch.conn, port, frame))
