"""The few frames that the controller reads and writes: ARP, IP headers and probes."""

import hmac
import struct
from ipaddress import IPv4Address
from typing import NamedTuple

ARP = 0x0806
IPV4 = 0x0800
IPV6 = 0x86DD
LLDP = 0x88CC
RARP = 0x8035  # the type of probes: hosts ignore it, and bridges pass it
# A probe for one neighbour of a radio is ARP instead, so that a switch can change its operation.
REPORT = 3
BOUNCE = 4
PROBE_SENDER = "0.0.0.1"
BROADCAST = b"\xff" * 6
PROBE_MAC = bytes.fromhex("0f756176000e")  # a probe to this address goes to the controller
BOUNCE_MAC = bytes.fromhex("0f7561760003")  # and one to this is sent straight back by the switch
BEACON_MAC = bytes.fromhex("0f7561760005")  # a switch sends its beacon to this address by itself
# The same two for probes in LLDP, which is all that the rules of earlier versions return.
LLDP_PROBE_MAC = bytes.fromhex("0180c200000e")
LLDP_BOUNCE_MAC = bytes.fromhex("0180c2000003")
CONTROLLER_MAC = bytes.fromhex("0e7561760001")  # source of the controller's own questions
# The source of delivered packets. With the peer's own address there, a host with two uplinks
# would learn to answer on the uplink where it last heard the peer, and undo our steering.
MESH_MAC = bytes.fromhex("0e7561760002")
# A marker asks a host for its address in the name of this prefix and a number, which comes back.
MARKER_PREFIX = bytes.fromhex("0e7562")
NO_ADDRESS = "0.0.0.0"

_ARP_HEAD = struct.pack("!HHHBB", ARP, 1, IPV4, 6, 4)
_ARP_BODY = struct.Struct("!H6s4s6s4s")
_TOKEN = struct.Struct("!QIdQ")
_SIGNATURE = 16
_RARP_HEAD = struct.pack("!HHHBB", RARP, 1, IPV4, 6, 4)
_LLDP_HEAD = struct.pack("!HHB", LLDP, 1 << 9 | 1 + _TOKEN.size + _SIGNATURE, 7)
_LLDP_TAIL = struct.pack("!HBBHHH", 2 << 9 | 2, 7, ord("p"), 3 << 9 | 2, 5, 0)
_PROBE_SENDER = IPv4Address(PROBE_SENDER).packed
_VLAN_TAGS = (b"\x81\x00", b"\x88\xa8")
_ICMPV6 = 58
_SOLICITATION = 135


class Arp(NamedTuple):
    """The fields of an ARP request or reply."""

    is_request: bool
    sender_mac: bytes
    sender_ip: str
    target_ip: str
    target_mac: bytes = b""

    @property
    def is_address_probe(self) -> bool:
        """Say whether a host asks if an address is in use, before it takes it (RFC 5227)."""
        return self.is_request and self.sender_ip == NO_ADDRESS

    @property
    def is_our_question(self) -> bool:
        """Say whether the controller sent this, to find a host or as a marker."""
        return self.sender_mac == CONTROLLER_MAC or self.sender_mac.startswith(MARKER_PREFIX)


class Ipv4(NamedTuple):
    """The addresses of an IPv4 packet."""

    source_mac: bytes
    source_ip: str
    target_ip: str


class Probe(NamedTuple):
    """Which port sent a probe, and when. On the wire it is signed."""

    dpid: int
    port: int
    sent_at: float
    sequence: int = 0


class Unsupported(NamedTuple):
    """A frame of a kind that the mesh does not carry."""

    what: str | None  # None for what every IPv6 interface says by itself


def is_unicast(ip: str) -> bool:
    """Say whether a host may have this address."""
    first = int(ip.partition(".")[0])
    return 0 < first < 224 and first != 127


def _dotted(packed: bytes) -> str:
    return "{}.{}.{}.{}".format(*packed)


def parse(frame: bytes, secret: bytes) -> Arp | Ipv4 | Probe | Unsupported | None:
    """Read a frame. Return None if it is cut short, malformed, forged or of no interest."""
    if frame[12:20] == _RARP_HEAD:
        return _read_token(frame[42:], secret)
    if frame[12:20] == _ARP_HEAD and len(frame) >= 42:
        operation, mac, sender, target_mac, target = _ARP_BODY.unpack_from(frame, 20)
        if operation in (REPORT, BOUNCE):
            return _read_token(frame[42:], secret)
        if operation in (1, 2):
            return Arp(operation == 1, mac, _dotted(sender), _dotted(target), target_mac)
    elif frame[12:14] == b"\x08\x00" and len(frame) >= 34:
        if frame[14] >> 4 == 4 and 20 <= int.from_bytes(frame[16:18], "big") <= len(frame) - 14:
            return Ipv4(frame[6:12], _dotted(frame[26:30]), _dotted(frame[30:34]))
    elif frame[12:17] == _LLDP_HEAD:
        return _read_token(frame[17:], secret)
    elif frame[12:14] in _VLAN_TAGS:
        return Unsupported("VLAN tags")
    elif frame[12:14] == b"\x86\xdd" and len(frame) > 54:
        seeks_peer = (frame[20], frame[54]) == (_ICMPV6, _SOLICITATION) and any(frame[22:38])
        return Unsupported("IPv6" if seeks_peer or frame[38] != 0xFF else None)
    return None


def is_our_own(frame: bytes) -> bool:
    """Say, by its addresses alone, whether a frame is a probe, a marker or a marker's answer."""
    is_probe = frame[12:20] in (_ARP_HEAD, _RARP_HEAD) and frame[20:22] in (b"\0\3", b"\0\4")
    if is_probe and frame[28:32] == _PROBE_SENDER:
        return True
    ours = (CONTROLLER_MAC, MARKER_PREFIX, PROBE_MAC[:4])
    return frame[:6].startswith(ours) or frame[6:12].startswith(ours)


def _read_token(data: bytes, secret: bytes) -> Probe | None:
    token = data[: _TOKEN.size]
    signature = data[_TOKEN.size :][:_SIGNATURE]
    is_ours = hmac.compare_digest(signature, sign(token, secret))
    return Probe(*_TOKEN.unpack(token)) if is_ours else None


def sign(token: bytes, secret: bytes) -> bytes:
    """Return the signature of these bytes."""
    return hmac.digest(secret, token, "sha256")[:_SIGNATURE]


def _signed(probe: Probe, secret: bytes) -> bytes:
    token = _TOKEN.pack(*probe)
    return token + sign(token, secret)


def probe_frame(
    probe: Probe, secret: bytes, bounce: bool, source: bytes = b"", to: bytes = b""
) -> bytes:
    """Build a probe. A switch returns a `bounce` by itself. With no `to`, it is a broadcast."""
    head = _ARP_HEAD if to else _RARP_HEAD
    if bounce and not to:  # it returns with its source unchanged, which would mislead a bridge
        to = BOUNCE_MAC
        source = b""
    head += _ARP_BODY.pack(BOUNCE if bounce else REPORT, b"", _PROBE_SENDER, b"", b"")
    return (to or PROBE_MAC) + (source or CONTROLLER_MAC) + head + _signed(probe, secret)


def lldp_bounce_frame(probe: Probe, secret: bytes) -> bytes:
    """Build the kind of probe that the rules of the first release return."""
    return LLDP_BOUNCE_MAC + CONTROLLER_MAC + _LLDP_HEAD + _signed(probe, secret) + _LLDP_TAIL


def _packed(ip: str) -> bytes:
    return bytes(map(int, ip.split(".")))  # markers are many, and IPv4Address is slow


def arp_frame(arp: Arp, to_mac: bytes, from_mac: bytes | None = None) -> bytes:
    """Build an ARP frame, whose source is the sender's address unless `from_mac` is given."""
    body = _ARP_BODY.pack(
        1 if arp.is_request else 2,
        arp.sender_mac,
        _packed(arp.sender_ip),
        bytes(6) if arp.is_request else to_mac,
        _packed(arp.target_ip),
    )
    return (to_mac + (from_mac or arp.sender_mac) + _ARP_HEAD + body).ljust(60, b"\0")


def question_frame(ip: str, to_mac: bytes = BROADCAST) -> bytes:
    """Build our own ARP request for a host, which teaches that host nothing."""
    return arp_frame(Arp(True, CONTROLLER_MAC, NO_ADDRESS, ip), to_mac)


def checksum(data: bytes) -> bytes:
    """Return the Internet checksum. It is zero for data that holds its own."""
    return (-int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF).to_bytes(2, "big")


def for_delivery(frame: bytes, host_mac: bytes) -> bytes:
    """Address a frame as the last rule of a flow would."""
    return host_mac + MESH_MAC + frame[12:]


def group_mac(group: str) -> bytes:
    """Return the MAC address of a multicast group."""
    _, high, *low = _packed(group)
    return bytes([0x01, 0x00, 0x5E, high & 0x7F, *low])


def usable_mac(reported: bytes | None, dpid: int, port: int) -> bytes:
    """Return a port's own address, which a radio needs for acknowledgements, or make one up."""
    if reported and any(reported) and not reported[0] & 1:
        return reported
    return b"\x0e" + sign(struct.pack("!QI", dpid, port), b"")[:5]
