"""Whatever bytes a port reports, the parser and the core go on."""

from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.fakes.datapath import Host, ipv4_frame
from tests.fakes.network import Network
from tests.meshes import diamond

HOST = Host("10.0.0.1", bytes([2, 0, 0, 0, 0, 1]))
PROBE = packets.Probe(2, 1, 1000.0, 7)
SOUND = [
    ipv4_frame(HOST, Host("10.0.0.2", bytes([2, 0, 0, 0, 0, 2]))),
    packets.arp_frame(packets.Arp(True, HOST.mac, HOST.ip, "10.0.0.2"), packets.BROADCAST),
    packets.probe_frame(PROBE, b"key", False),
    packets.probe_frame(PROBE, b"key", True, HOST.mac, HOST.mac),
    packets.lldp_bounce_frame(PROBE, b"key"),
    bytes(12) + b"\x86\xdd" + bytes(48),
]


@st.composite
def damaged(draw):
    """Bytes drawn at random would seldom get past the type."""
    frame = bytearray(draw(st.sampled_from(SOUND)))
    for at, value in draw(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 255)), max_size=6)):
        frame[at % len(frame)] = value
    return bytes(frame[: draw(st.integers(0, 150))]) + draw(st.binary(max_size=20))


any_bytes = st.binary(max_size=120) | damaged()


@settings(max_examples=2000)
@given(any_bytes)
def test_only_a_signed_token_makes_a_probe(frame):
    packet = packets.parse(frame, b"key")
    assert packet == PROBE or not isinstance(packet, packets.Probe)
    assert not isinstance(packets.parse(frame, b"another key"), packets.Probe)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 3), any_bytes), max_size=40))
def test_no_frame_changes_the_links(reported):
    net = Network(diamond(), radios="abd")
    net.running.clear()  # hosts are trusted with their addresses, so flows may be misled
    links = dict(net.core.state.mesh.peers)
    for uav, port, frame in reported:
        if port in net.switches[uav].ports:
            net.feed(m.PacketIn(net.switches[uav].conn, port, frame))
    net.run(1.5)
    assert net.core.state.mesh.peers == links
