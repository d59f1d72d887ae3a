import pytest

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S
from tests.fakes.datapath import Host, ipv4_frame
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


@pytest.mark.parametrize(("port_is_late_s", "is_answered"), [(0, True), (0.2, True), (2, False)])
def test_a_frame_may_overtake_the_report_that_its_port_is_up(port_is_late_s, is_answered):
    net = Network(line())
    own = net.hosts["10.0.0.9"] = Host("10.0.0.9", bytes([2, 0, 0, 0, 0, 9]))
    question = packets.arp_frame(packets.Arp(True, own.mac, own.ip, "10.0.0.1"), packets.BROADCAST)
    net.feed(m.PacketIn(net.switches["b"].conn, m.LOCAL, question))
    net.run(port_is_late_s)
    assert own.ip not in net.core.state.mesh.hosts
    net.plug(own, "b", m.LOCAL)
    net.run(0.1)
    assert ("10.0.0.1" in own.next_hop_macs) is is_answered
