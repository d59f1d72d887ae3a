"""Frames and data packets on their way through the fake network, and the verdict on each."""

import heapq
from collections import Counter
from dataclasses import dataclass, field
from itertools import count
from random import Random

from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.switches import frames
from tests.fakes.datapath import Host, ipv4_frame


@dataclass(eq=False, slots=True)
class Packet:
    pair: tuple
    path: list = field(default_factory=list)
    cut_at: str | None = None  # a released UAV, which would have taken it down with it


class Traffic:
    """The data plane of a `Network`. It runs on whether or not the controller hears of it."""

    def __init__(self, net):
        self.net, self.random = net, Random(1)
        self.arrived, self.period_s = Counter(), None
        self._events, self._tickets = [], count()

    @property
    def next_at(self):
        return self._events[0][0] if self._events else float("inf")

    def _at(self, time, call, *arguments):
        heapq.heappush(self._events, (time, next(self._tickets), call, arguments))

    def run_until(self, end):
        while self.next_at <= end:
            self.net.now, _, call, arguments = heapq.heappop(self._events)
            call(*arguments)
        self.net.now = end

    def start(self, period_s):
        """From now on each running flow sends a packet in each period."""
        was_on, self.period_s = self.period_s, period_s
        if not was_on:
            self._send_round()

    def _send_round(self):
        if self.period_s:
            for pair in sorted(self.net.running):
                self.send_packet(*pair)
            self._at(self.net.now + self.period_s, self._send_round)

    def send_packet(self, source, target):
        host = self.net.hosts[source]
        for uplink in host.toward(self.net.hosts[target].mac):
            self._carry(host.wires[uplink], uplink, None, Packet((source, target)))

    def from_host(self, host, to_mac, frame):
        for uplink in host.toward(to_mac):
            self._carry(host.wires[uplink], uplink, None, frame)

    def emit(self, switch, port, load):
        switch.sent[port] += 1
        if far := switch.far_end(port):
            self._carry(switch.wires[port], far, (switch, port), load)

    def _carry(self, wire, far, near, load):
        arrival = wire.arrival(self.net.now, self.random)
        if arrival == self.net.now and self.next_at > arrival:
            self._arrive(far, near, load)
        elif arrival is not None:
            self._at(arrival, self._arrive, far, near, load)

    def _arrive(self, far, near, load):
        if near and near[0].far_end(near[1]) is None:
            return
        if isinstance(load, Packet):
            for end in (near, far):
                if isinstance(end, tuple) and end[0].name in self.net.released:
                    load.cut_at = end[0].name
        if isinstance(far, Host):
            (self._deliver if isinstance(load, Packet) else self._to_host)(far, near, load)
        elif far[0].alive:
            far[0].received[far[1]] += 1
            (self._forward if isinstance(load, Packet) else self._to_switch)(*far, load)

    def _is_protected(self, pair):
        return pair in self.net.running and pair not in self.net.excused

    def _forward(self, switch, port, packet):
        pair, net = packet.pair, self.net
        packet.path.append(switch.name)
        action = switch.options(pair, net.now)[0]
        is_strict = self._is_protected(pair) and pair not in net.pinned
        if action is None:
            assert not is_strict or switch.wiped, f"a packet meets a black hole: {packet}"
            self._packet_in(switch, port, ipv4_frame(*map(net.hosts.get, pair)))
            return
        if pair not in switch.hidden:
            switch.packets[pair in switch.foreign, pair] += 1
        if action.port != port and len(packet.path) < 20:
            self.emit(switch, action.port, packet)
        else:  # a switch sends nothing back where it came from
            assert not is_strict or net.has_guessed, f"a packet loops: {packet}"

    def _deliver(self, host, _uplink, packet):
        if host.ip == packet.pair[1]:
            self.arrived[packet.pair] += 1
            assert not (packet.cut_at and self._is_protected(packet.pair)), (
                f"a packet needed a released UAV: {packet}"
            )

    def _to_switch(self, switch, port, frame):
        if frame[:6] != frames.BOUNCE_MAC:
            self._packet_in(switch, port, frame)
        elif switch.has_base:
            self.emit(switch, port, frames.PROBE_MAC + frame[6:])

    def _to_host(self, host, uplink, frame):
        packet = frames.parse(frame, b"")
        if isinstance(packet, frames.Ipv4):
            self.net.delivered[packet.source_ip, packet.target_ip] += 1
        elif isinstance(packet, frames.Arp) and host.answers:
            self.net.is_changed |= host.learned.get(frame[6:12]) != uplink
            host.learned[frame[6:12]] = uplink
            if packet.is_request and packet.target_ip == host.ip:
                reply = frames.Arp(False, host.mac, host.ip, packet.sender_ip)
                self.from_host(host, packet.sender_mac, frames.arp_frame(reply, packet.sender_mac))

    def _packet_in(self, switch, port, frame):
        if switch.has_base:
            self.net.report(switch, m.PacketIn(switch.conn, port, frame))
