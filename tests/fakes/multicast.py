"""Multicast on the fake network: its hosts' IGMP, their numbered packets, and the source rules."""

import struct
from collections import Counter, defaultdict
from ipaddress import IPv4Address
from itertools import count

from ryu_apps import aliases
from ryu_apps.core.model import messages as m
from ryu_apps.core.multicast.igmp import Mode, with_checksum
from tests.fakes.network import Network
from tests.fakes.traffic import Packet, Traffic
from tests.meshes import GROUP

GROUP_MAC = bytes.fromhex("01005e010101")


def packed(*addresses):
    return b"".join(IPv4Address(ip).packed for ip in addresses)


def frame_of(host, target, protocol, payload):
    header = struct.pack("!BBHIBBH", 0x45, 0, 20 + len(payload), 0, 1, protocol, 0)
    return GROUP_MAC + host.mac + b"\x08\x00" + header + packed(host.ip, target) + payload


def report(group, mode, sources=(), version=3):
    if version == 2:
        data = struct.pack("!B3x", 0x17 if mode == Mode.TO_INCLUDE else 0x16) + packed(group)
    else:
        data = struct.pack("!B5xHBxH", 0x22, 1, mode, len(sources)) + packed(group, *sources)
    return with_checksum(data, 2)


class MulticastTraffic(Traffic):
    def _to_switch(self, switch, port, frame):
        is_udp = frame[12:14] == b"\x08\x00" and frame[23] == 17
        pair = tuple(str(IPv4Address(frame[n : n + 4])) for n in (26, 30)) if is_udp else None
        rule = switch.sources.get(pair)
        if rule is None or (rule.port, rule.host_mac) != (port, frame[6:12]):
            super()._to_switch(switch, port, frame)
            return
        switch.count("source", pair, len(frame))
        if rule.reports:
            self._packet_in(switch, port, frame)
        for number in range(rule.sets * aliases.SET_SIZE):
            own = pair[0], aliases.alias_of(rule.stream, number)
            if own in switch.table:
                packet = Packet(own, switch.macs[port], rule.host_mac, number=frame[34:])
                self._forward(switch, port, packet)

    def _forward(self, switch, port, packet):
        number = switch.bundles.get(packet.pair)
        if number is not None:
            backup = switch.backups.get(packet.pair)
            way = switch.table[packet.pair], backup and backup.slot
            assert switch.bundle_ways[number] == way, f"a bundle goes astray: {packet}"
        is_dropped = aliases.is_alias(packet.pair[1]) and not packet.label
        if not (is_dropped and switch.options(packet.pair, self.net.now) == [None]):
            super()._forward(switch, port, packet)

    def _deliver(self, host, uplink, packet):
        if not packet.number:
            super()._deliver(host, uplink, packet)
        elif packet.to_mac in (host.mac, GROUP_MAC) and packet.group and not packet.cut_at:
            self.net.viewed[host.ip][packet.number] += 1

    def _to_host(self, host, uplink, frame):
        super()._to_host(host, uplink, frame)
        if frame[12:14] == b"\x08\x00" and frame[23] == 17:
            self.net.viewed[host.ip][frame[34:]] += 1
        elif frame[12:14] == b"\x08\x00" and frame[23] == 2:
            group = str(IPv4Address(frame[42:46]))
            if frame[38] == 0x11 and (answer := self.net.joined.get((host, group))):
                self.net.send_igmp(host, answer)


class MulticastNetwork(Network):
    make_traffic = MulticastTraffic

    def boot(self):
        self.joined = {}
        self.viewed = defaultdict(Counter)
        self.numbers = []
        self.cameras = set()
        self._serial = count()
        super().boot()

    def open_flow(self, source, target):
        if not aliases.is_alias(target):
            super().open_flow(source, target)

    def host_on(self, uav):
        return next(host for host in self.hosts.values() if host.uplinks[0][0].name == uav)

    def send_igmp(self, host, data):
        self.from_host(host, GROUP_MAC, frame_of(host, "224.0.0.22", 2, data))

    def join(self, uav, group=GROUP, sources=(), version=3):
        host = self.host_on(uav)
        mode = Mode.IS_INCLUDE if sources else Mode.IS_EXCLUDE
        self.joined[host, group] = report(group, mode, sources, version)
        self.send_igmp(host, self.joined[host, group])

    def leave(self, uav, version=3):
        del self.joined[self.host_on(uav), GROUP]
        self.send_igmp(self.host_on(uav), report(GROUP, Mode.TO_INCLUDE, (), version))

    def film(self, uav, period_s=0.02, group=GROUP):
        """Send a numbered packet in each period, until `cameras` is cleared."""
        host = self.host_on(uav)

        def send():
            if (uav, group) in self.cameras:
                self.numbers.append(b"%d" % next(self._serial))
                self.from_host(host, GROUP_MAC, frame_of(host, group, 17, self.numbers[-1]))
                self.traffic.at(self.now + period_s, send)

        self.cameras.add((uav, group))
        send()

    def copies(self, uav, since=0):
        """How many packets the viewer got once, never, twice and so on. The latest may be late."""
        viewed = self.viewed[self.host_on(uav).ip]
        return Counter(viewed[number] for number in self.numbers[since:-3])

    def to_switch(self, switch):
        message = switch.inbox[0]
        if isinstance(message, m.SetSource):
            switch.sources[message.pair] = message.rule
            switch.sources = {pair: rule for pair, rule in switch.sources.items() if rule}
        super().to_switch(switch)
        is_bundled = isinstance(message, m.SetBackup) and message.bundle is not None
        if is_bundled and message.pair in switch.table and not switch.full:
            switch.bundles[message.pair] = message.bundle
            switch.bundle_ways[message.bundle] = (
                message.action,
                message.backup and message.backup.slot,
            )

    def _table(self, switch, xid):
        reply = super()._table(switch, xid)
        counts = switch.rule_counters(self.now)
        reply.entries = [one._replace(bundle=switch.bundles.get(one.pair)) for one in reply.entries]
        reply.sources = {
            pair: (rule, counts.get(("source", pair), m.Count()).packets)
            for pair, rule in switch.sources.items()
        }
        return reply
