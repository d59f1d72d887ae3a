"""Switches that speak OpenFlow 1.3 over loopback TCP and keep tables, but forward no traffic."""

import asyncio
import resource
import ssl
import struct
import threading
import time
from collections import Counter
from ipaddress import IPv4Address
from typing import Any, cast

from ryu_apps.core import packets
from topologies.emulation.helper import serve
from topologies.emulation.mesh import hosts_for_flows
from topologies.layout import Layout

HELLO = 0
ECHO_REQUEST = 2
ECHO_REPLY = 3
FEATURES_REQUEST = 5
FEATURES_REPLY = 6
PACKET_IN = 10
PACKET_OUT = 13
FLOW_MOD = 14
STATS_REQUEST = 18
STATS_REPLY = 19
BARRIER = 20
BARRIER_REPLY = 21
FLOW_STATS = 1
RULE_COUNT = 2
PORT_STATS = 4
PORT_DESCRIPTIONS = 13
DELETE_STRICT = 4
FLOW_RULE = 1  # the last byte of its cookie
_BOUNCES = {packets.BOUNCE_MAC: packets.PROBE_MAC, packets.LLDP_BOUNCE_MAC: packets.LLDP_PROBE_MAC}
ECHO_S = 5.0  # as Open vSwitch: one echo in this time, and a drop if it is not answered by the next


class Switch(asyncio.Protocol):
    def __init__(self, dpid: int, fleet: "Fleet") -> None:
        self.dpid = dpid
        self._fleet = fleet
        self.ports: dict[int, tuple[Switch, int] | str] = {}  # a neighbour, or a host's address
        self.table: dict[bytes, bytes] = {}
        self._fields: dict[bytes, frozenset[bytes]] = {}  # of each rule's match
        self._cookies: dict[bytes, int] = {}
        self.transport: asyncio.Transport | None = None
        self._buffer = b""
        self._echo_sent = 0.0
        self._sent: Counter[int] = Counter()
        self._received: Counter[int] = Counter()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.send(HELLO, 0)
        asyncio.get_running_loop().call_later(ECHO_S * (self.dpid * 0.618 % 1), self._echo)

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None
        self._fleet.counts["dropped"] += 1

    def _echo(self) -> None:
        if self.transport and self._echo_sent:
            self.transport.close()
        elif self.transport:
            self._echo_sent = time.monotonic()
            self.send(ECHO_REQUEST, 0)
            asyncio.get_running_loop().call_later(ECHO_S, self._echo)

    def send(self, kind: int, xid: int, body: bytes = b"") -> None:
        if self.transport:
            self.transport.write(struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body)

    def packet_in(self, port: int, frame: bytes) -> None:
        head = struct.pack("!IHBBQHHII6x", 0xFFFFFFFF, len(frame), 1, 0, 0, 1, 12, 0x80000004, port)
        self.send(PACKET_IN, 0, head + frame)

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer + data
        at = 0
        while len(buffer) - at >= 8:
            _, kind, length, xid = struct.unpack_from("!BBHI", buffer, at)
            if len(buffer) - at < length:
                break
            self._handle(kind, xid, buffer[at + 8 : at + length])
            at += length
        self._buffer = buffer[at:]

    def _handle(self, kind: int, xid: int, body: bytes) -> None:
        self._fleet.counts["messages"] += 1
        if kind == BARRIER:
            self.send(BARRIER_REPLY, xid)
        elif kind == FLOW_MOD:
            self._flow_mod(body)
        elif kind == PACKET_OUT:
            self._packet_out(int.from_bytes(body[20:24], "big"), body[32:])
        elif kind == FEATURES_REQUEST:
            self.send(FEATURES_REPLY, xid, struct.pack("!QIBB2xII", self.dpid, 0, 1, 0, 0, 0))
        elif kind == ECHO_REPLY:
            waited = time.monotonic() - self._echo_sent
            self._echo_sent = 0.0
            self._fleet.slowest_echo_s = max(self._fleet.slowest_echo_s, waited)
        elif kind == STATS_REQUEST and body[1] == PORT_DESCRIPTIONS:
            self._stats(xid, PORT_DESCRIPTIONS, [struct.pack("!I60x", port) for port in self.ports])
        elif kind == STATS_REQUEST and body[1] == PORT_STATS:
            counts = [
                struct.pack("!I4xQQ88x", p, self._received[p], self._sent[p]) for p in self.ports
            ]
            self._stats(xid, PORT_STATS, counts)
        elif kind == STATS_REQUEST and body[1] == RULE_COUNT:
            rules = len(self._keys_matching(body[24:40], body[40:]))
            self._stats(xid, RULE_COUNT, [struct.pack("!16xI4x", rules)])
        elif kind == STATS_REQUEST:
            keys = self._keys_matching(body[24:40], body[40:])
            self._stats(xid, FLOW_STATS, [self.table[key] for key in keys])

    def _keys_matching(self, cookies: bytes, match: bytes) -> list[bytes]:
        """Return the rules that fit this cookie and its mask, and have all fields of the match."""
        wanted = _fields(match)
        (cookie, mask) = struct.unpack("!QQ", cookies)
        found = (key for key, fields in self._fields.items() if wanted <= fields)
        return [key for key in found if not (self._cookies[key] ^ cookie) & mask]

    def _stats(self, xid: int, kind: int, entries: list[bytes]) -> None:
        for start in range(0, len(entries) or 1, 200):
            head = struct.pack("!HH4x", kind, start + 200 < len(entries))
            self.send(STATS_REPLY, xid, head + b"".join(entries[start : start + 200]))

    def _flow_mod(self, body: bytes) -> None:
        self._fleet.counts["flow_mods"] += 1
        self._fleet.counts["own_rules"] += body[7] == FLOW_RULE
        self._fleet.first_flow_mod = self._fleet.first_flow_mod or time.monotonic()
        table, priority = body[16:17], body[22:24]
        key = table + priority + body[40 : 40 + int.from_bytes(body[42:44], "big")]
        if body[17] > 2:
            is_strict = body[17] == DELETE_STRICT
            for one in [key] if is_strict else self._keys_matching(body[:16], body[40:]):
                if self.table.pop(one, None):
                    del self._fields[one], self._cookies[one]
        elif body[17] == 0 or key in self.table:
            self._fields[key] = _fields(body[40:])
            self._cookies[key] = int.from_bytes(body[:8], "big")
            head = struct.pack("!HB9x2s10x8s16x", len(body) + 8, body[16], body[22:24], body[:8])
            self.table[key] = head + body[40:]

    def _packet_out(self, port: int, frame: bytes) -> None:
        far = self.ports.get(port)
        self._sent[port] += 1
        if isinstance(far, str):
            arp = packets.parse(frame, b"")
            if isinstance(arp, packets.Arp) and arp.is_request and arp.target_ip == far:
                reply = packets.Arp(False, _mac(far), far, arp.sender_ip)
                self.packet_in(port, packets.arp_frame(reply, arp.sender_mac))
        elif far:
            far[0]._receive(far[1], frame)

    def _receive(self, port: int, frame: bytes) -> None:
        self._received[port] += 1
        if frame[:6] in _BOUNCES:
            self._packet_out(port, _BOUNCES[frame[:6]] + frame[6:])
        else:
            self.packet_in(port, frame)


def _fields(match: bytes) -> frozenset[bytes]:
    at = 4
    end = int.from_bytes(match[2:4], "big")
    found = []
    while at < end:
        found.append(match[at : at + 4 + match[at + 3]])
        at += len(found[-1])
    return frozenset(found)


def _mac(ip: str) -> bytes:
    return b"\x02\x00" + IPv4Address(ip).packed


class Fleet:
    def __init__(self) -> None:
        self.loop = asyncio.new_event_loop()
        self.switches: dict[str, Switch] = {}
        self.counts: Counter[str] = Counter()
        self.first_flow_mod = self.slowest_echo_s = 0.0
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def build(self, layout: Layout) -> None:
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        self.switches = {name: Switch(node.dpid, self) for name, node in layout.nodes.items()}
        for a, b in layout.links:
            one, other = ((self.switches[n], len(self.switches[n].ports) + 1) for n in (a, b))
            one[0].ports[one[1]] = other
            other[0].ports[other[1]] = one
        homes = [uav for uav, number in hosts_for_flows(layout).items() for _ in range(number)]
        spares = layout.replacements
        for number, uav in enumerate(homes, 1):
            for name in filter(None, (uav, spares.get(uav))):
                ports = self.switches[name].ports
                ports[len(ports) + 1] = str(IPv4Address("10.0.0.0") + number)

    def connect(self, address: tuple[str, int], tls: ssl.SSLContext | None = None) -> None:
        async def connect_all() -> None:
            for switch in self.switches.values():
                await self.loop.create_connection(lambda: switch, *address, ssl=tls)  # noqa: B023

        asyncio.run_coroutine_threadsafe(connect_all(), self.loop).result()

    def announce_hosts(self) -> None:
        for switch in self.switches.values():
            for port, ip in switch.ports.items():
                if isinstance(ip, str):
                    frame = packets.arp_frame(
                        packets.Arp(True, _mac(ip), ip, ip), packets.BROADCAST
                    )
                    self.loop.call_soon_threadsafe(switch.packet_in, port, frame)

    def take_tally(self) -> dict[str, Any]:
        """What has happened since the last call."""
        names = "flow_mods", "own_rules", "messages", "dropped"
        tally = {name: self.counts.pop(name, 0) for name in names}
        times = {"first_flow_mod": self.first_flow_mod, "slowest_echo_s": self.slowest_echo_s}
        self.first_flow_mod = self.slowest_echo_s = 0.0
        return {**tally, **times}

    def close(self) -> None:
        for switch in self.switches.values():
            if switch.transport:
                self.loop.call_soon_threadsafe(switch.transport.abort)
        self.loop.call_soon_threadsafe(self.loop.call_soon, self.loop.stop)


if __name__ == "__main__":
    serve(Fleet())
