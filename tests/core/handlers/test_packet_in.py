from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S
from tests.fakes.datapath import ipv4_frame
from tests.fakes.network import Network
from tests.meshes import line


def test_truncated_packets_are_counted_and_dropped():
    net = Network(line())
    a, c = net.hosts.values()
    arp = packets.arp_frame(packets.Arp(True, a.mac, "10.0.0.77", c.ip), c.mac)[:42]
    cut_short = [whole[:cut] for whole in (arp, ipv4_frame(a, c)) for cut in range(len(whole))]
    for frame in cut_short:
        net.from_host(a, c.mac, frame)
    net.run(0.1)
    assert net.core.state.outbox.counts["bad_packet"] == len(cut_short)
    assert len(net.core.state.mesh.hosts) == 2
    assert net.delivered == {}


def test_a_flooding_port_is_muted_and_a_retirement_goes_on():
    net = Network(line())
    a, c = net.hosts.values()
    retirement = net.retire("b")
    (switch, port) = a.uplinks[0]
    for _ in range(5000):
        net.feed(m.PacketIn(switch.conn, port, ipv4_frame(a, c)))
    assert m.MutePort(switch.conn, port) in switch.inbox
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert net.delivered[a.ip, c.ip] <= 500
