"""One port with many neighbours. The fake air is promiscuous: all in range hear every frame."""

import pytest

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S, busy, modes, rate_of
from tests.fakes.datapath import Host
from tests.fakes.network import Network
from tests.meshes import diamond, example, line, mesh


def on_air(layout, **options):
    return busy(layout, radios=layout.nodes, **options)


@modes
def test_the_example_is_handed_over_on_one_radio_each(mode):
    net = on_air(example())
    retirement = net.retire(*example().scenario.retire, mode=mode)
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert net.excused == set()
    assert rate_of(net, "F1") == 20


def test_a_neighbour_neither_forwards_nor_reports_what_it_overhears():
    net = on_air(mesh("a-b b-c a-d b-d c-d", "abc"))
    heard = net.switches["d"].received[1]
    assert rate_of(net, "abc") == 20
    assert net.switches["d"].received[1] - heard >= 40
    assert net.core.state.outbox.counts["relayed"] == 0
    assert net.core.state.mesh.hosts_on["d"] == {}


def test_cables_keep_their_plain_rules_beside_radios():
    net = busy(mesh("a-b b-c c-d d-e", "abcde"), radios="bcd")
    assert rate_of(net, "abcde") == 20
    assert {name for name, switch in net.switches.items() if switch.sharing} == set("bcd")


def test_a_third_radio_joins_two_without_a_loss():
    net = on_air(mesh("a-b b-c", "ab"), absent="c")
    assert not net.switches["a"].sharing
    net.switches["c"].alive = True
    assert rate_of(net, "ab") == 20
    assert rate_of(net, "ab") == 20
    assert net.sent == []
    assert all(switch.sharing for switch in net.switches.values())


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_restart_adopts_the_rules_of_a_radio_mesh(keeps_store):
    net = on_air(diamond())
    if not keeps_store:
        net.store.rows.clear()
    net.restart()
    before = net.traffic.arrived.total()
    net.run(5)
    assert net.traffic.arrived.total() - before == 100
    assert net.sent == []


def test_rules_that_name_no_next_hop_are_adopted_as_they_are():
    net = busy(line())
    for switch in net.switches.values():
        switch.table = {pair: rule._replace(macs=None) for pair, rule in switch.table.items()}
    net.restart()
    assert rate_of(net, "abc") == 20
    assert net.sent == []
    retirement = net.retire("b")
    rates = rate_of(net, "abc"), rate_of(net, "abc")
    assert rates == (20, 20)
    assert retirement.state == "done"
    assert net.excused == set()


def test_the_audit_puts_back_a_ports_rules():
    net = Network(line(), radios=line().nodes)
    net.running.clear()
    net.switches["b"].sharing.clear()
    net.run(4)
    assert net.path_of("abc") == tuple("abc")


def test_a_radio_link_stays_while_its_far_end_has_no_channel_and_goes_with_it():
    net = on_air(diamond())
    net.set_channel("b", False)
    net.run(10)
    assert net.sent == []
    assert len(net.core.state.mesh.peers) == 8
    net.kill("b")
    net.run(4)
    assert net.path_of("abc") == tuple("adc")


def test_a_full_radio_link_is_not_dead_though_a_silent_one_beside_it_is():
    net = on_air(diamond(), period_s=0.002)
    net.impair("a", "b", both_ways=False, gap_s=0.02, depth=15)
    net.impair("a", "d", loss=1)
    net.run(9)
    assert list(net.core.state.mesh.neighbours["a"]) == ["b"]


def test_a_switch_returns_with_its_ports_renumbered():
    net = Network(line(spares="none"))
    net.kill("b")
    b = net.switches["b"]
    b.alive = True
    b.ports = {1: b.ports[2], 2: b.ports[1]}
    b.macs = {1: b.macs[2], 2: b.macs[1]}
    for port, (outlet,) in b.ports.items():
        outlet.far[0].ports[outlet.far[1]][0].far = (b, port)
    net.run(0.5)
    assert net.path_of("abc") == tuple("abc")
    assert net.path_of("cba") == tuple("cba")
    assert not any(switch.sharing for switch in net.switches.values())


def test_a_link_is_found_on_a_port_where_a_host_has_spoken():
    net = Network(mesh("a-b"), hosts="b", radios="ab", absent="b")
    station = net.hosts["10.0.0.9"] = Host("10.0.0.9", b"\x02station"[:6], is_station=True)
    net.plug(station, "a", 1)
    net.arp(station, station.ip)
    net.run(0.5)
    net.switches["b"].alive = True
    net.run(3)
    net.open_flow(station.ip, "10.0.0.1")
    net.run(1)
    net.open_flow(station.ip, "10.0.0.1")
    net.run(1)
    assert net.fates_of((station.ip, "10.0.0.1")) == [("arrives", ("a", "b"))]


def test_a_station_with_one_radio_is_handed_over_without_a_loss():
    layout = mesh("a-b b-c", retire="a")
    net = on_air(layout, hosts="c")
    station = net.hosts["10.0.0.9"] = Host("10.0.0.9", b"\x02station"[:6], is_station=True)
    for uav in ("a", "a-spare"):
        net.plug(station, uav, 1)
    pairs = {(station.ip, "10.0.0.1"), ("10.0.0.1", station.ip)}
    for pair in sorted(pairs) * 2:
        net.open_flow(*pair)
        net.run(0.5)
    net.running = pairs
    retirement = net.retire("a")
    net.run(6)
    assert retirement.state == "done"
    assert net.excused == set()
    assert net.fates_of((station.ip, "10.0.0.1")) == [("arrives", ("a-spare", "b", "c"))]


def test_a_host_that_repeats_probes_to_their_sender_invents_nothing():
    net = Network(line(spares="none"))
    (switch, port) = net.hosts["10.0.0.1"].uplinks[0]
    before = dict(net.core.state.mesh.peers)
    far, far_port = net.hosts["10.0.0.2"].uplinks[0]
    overheard = packets.Probe(far.dpid, far_port, net.now)
    for _ in range(3):  # the other host keeps quiet, so nothing crosses the other way
        frame = packets.probe_frame(overheard, net.secret, False, far.macs[far_port])
        net.feed(m.PacketIn(switch.conn, port, frame))
        net.run(1)
    assert net.core.state.mesh.peers == before
