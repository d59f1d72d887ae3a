"""The hosts that drones have."""

import pytest

from ryu_apps.core import packets
from ryu_apps.core.model import messages as m
from tests.core.helpers import busy, modes
from tests.fakes.datapath import Host, ipv4_frame
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh


def newcomer(net, number, uav, port=None):
    ip = f"10.0.0.{number}"
    host = net.hosts[ip] = Host(ip, bytes([2, 0, 0, 0, 0, number]))
    net.plug(host, uav, port)
    net.run(0.01)
    return host


def keep_up(net, *pairs):
    for pair in pairs * 2:
        net.open_flow(*pair)
        net.run(0.3)
    net.running |= set(pairs)


@modes
@pytest.mark.parametrize("period_s", [0.005, 0.5])
def test_a_drones_own_computer_talks_until_the_end_and_does_not_hold_it(mode, period_s):
    net = busy(diamond(), period_s)
    own = newcomer(net, 9, "b", m.LOCAL)
    pairs = (own.ip, "10.0.0.1"), ("10.0.0.1", own.ip)
    keep_up(net, *pairs)
    net.excused |= set(pairs)
    retirement = net.retire("b", mode=mode)
    net.run(3)
    assert retirement.state == "done"
    assert retirement.evidence["b"]["lacked"] == []
    assert [fate for pair in pairs for fate, _ in net.fates_of(pair)] == ["arrives"] * 2


def test_the_flow_of_another_drones_computer_is_handed_over():
    net = busy(line())
    own = newcomer(net, 9, "a", m.LOCAL)
    keep_up(net, (own.ip, "10.0.0.2"))
    net.retire("b")
    net.run(1)
    assert net.fates_of((own.ip, "10.0.0.2")) == [("arrives", ("a", "b-spare", "c"))]


def test_a_host_that_only_receives_is_reached_again_under_its_new_mac_address():
    net = Network(line())
    receiver = newcomer(net, 9, "c")
    pair = "10.0.0.1", receiver.ip
    keep_up(net, pair)
    net.excused.add(pair)
    receiver.mac = bytes([2, 0xAA, 0, 0, 0, 9])
    assert net.fates_of(pair)[0][0] != "arrives"
    net.run(17)  # until it is asked, and its old address has failed to answer for a second
    assert net.fates_of(pair) == [("arrives", ("a", "b", "c"))]


def test_two_hosts_behind_one_port_that_do_not_hear_each_other():
    net = busy(line())
    port = net.hosts["10.0.0.1"].uplinks[0][1]
    other = newcomer(net, 9, "a", port)
    keep_up(net, (other.ip, "10.0.0.1"), ("10.0.0.1", other.ip))
    assert net.fates_of((other.ip, "10.0.0.1")) == [("arrives", ("a",))]


def test_a_lans_own_traffic_is_not_repeated():
    net = Network(line())
    first = net.hosts["10.0.0.1"]
    other = newcomer(net, 9, "a", first.uplinks[0][1])
    for _ in range(3):
        net.send_packet(other.ip, first.ip)
        net.run(0.1)
    assert net.traffic.frames_for[first.ip] == 0
    assert net.traffic.arrived[other.ip, first.ip] == 0


@modes
@pytest.mark.parametrize("uav", "ac")
def test_addresses_behind_a_gateway_are_reached_and_handed_over(mode, uav):
    net = busy(mesh("a-b b-c", retire=uav), hosts="ac")
    behind = [f"192.168.{number}.1" for number in range(12)]
    net.gateways = dict.fromkeys(behind, "10.0.0.2")
    keep_up(net, *(("10.0.0.1", ip) for ip in behind[:8]), *((ip, "10.0.0.1") for ip in behind[4:]))
    relayed = net.core.state.outbox.counts["relayed"]
    net.restart()
    net.run(0.5)
    retirement = net.retire(uav, mode=mode)
    net.run(4)
    assert retirement.state == "done"
    assert net.excused == set()
    assert len(net.core.state.mesh.hosts) == 2
    assert relayed >= 8
    assert net.core.state.outbox.counts["relayed"] == 0


def test_an_address_taken_for_a_host_moves_behind_its_gateway():
    net = Network(line(), hosts="a")
    gateway = newcomer(net, 9, "c")
    net.gateways["8.8.8.8"] = gateway.ip
    net.send_packet("8.8.8.8", "10.0.0.1")
    net.run(0.2)
    net.arp(gateway, gateway.ip)
    net.run(0.2)
    assert set(net.core.state.mesh.hosts) == {"10.0.0.1", gateway.ip}
    assert net.fates_of(("8.8.8.8", "10.0.0.1")) == [("arrives", tuple("cba"))]


def test_a_station_roams_while_the_ports_stay_up():
    net = busy(mesh("a-b a-c", "ab ba"))
    station = net.hosts["10.0.0.2"]
    net.impair("b", station.ip, loss=1)
    net.plug(station, "c")
    station.uplinks.pop(0)
    station.learned.clear()
    net.arp(station, station.ip)
    net.run(1.6)
    assert net.path_of("ab") == ("a", "c")
    assert net.path_of("ba") == ("c", "a")


def test_a_host_with_a_bridge_is_turned_away_from_an_uplink_that_it_lost():
    net = Network(mesh("a-b a-c", "ba"), hosts="ab")
    host = net.hosts["10.0.0.2"]
    peer = net.hosts["10.0.0.1"]
    host.learned[peer.mac] = host.uplinks[0]
    net.impair("b", host.ip, loss=1)
    net.plug(host, "c")
    net.arp(host, host.ip)
    net.run(1.6)
    assert net.path_of("ba") == ("c", "a")


def test_first_packets_wait_for_a_host_that_has_never_spoken():
    net = Network(line())
    silent = newcomer(net, 9, "c")
    for _ in range(5):
        net.send_packet("10.0.0.1", silent.ip)
    net.run(0.1)
    assert net.delivered["10.0.0.1", silent.ip] == 5


def shout(net, host, times=1):
    for number in range(times):
        frame = ipv4_frame(host, host, (host.ip, "239.1.1.1"))
        group = bytes.fromhex("01005e010101")
        net.from_host(host, group, group + frame[6:] + number.to_bytes(2, "big"))
    net.run(0.01)


@pytest.mark.parametrize("radios", [False, True])
def test_a_broadcast_reaches_each_other_host_once(radios):
    layout = mesh("a-b b-c a-d d-c x-y", retire="a c")
    net = Network(layout, hosts="acdx", radios=layout.nodes if radios else ())
    newcomer(net, 9, "b")
    shout(net, net.hosts["10.0.0.1"])
    assert net.traffic.frames_for == {"10.0.0.2": 1, "10.0.0.3": 1, "10.0.0.9": 1}


def test_broadcasts_over_the_rate_are_counted_and_mute_nothing():
    net = Network(line(spares="none"), broadcasts_per_s=10)
    shout(net, net.hosts["10.0.0.1"], 700)
    counts = net.core.state.outbox.counts
    assert counts["broadcast"] == 20
    assert counts["broadcast_dropped"] == 680
    assert counts["flood"] == 0


@pytest.mark.parametrize(
    ("payload", "warned"),
    [
        (b"\x81\x00\x00\x07\x08\x00" + bytes(20), "VLAN tags"),
        (
            b"\x86\xdd" + bytes(6) + b"\x3a\xff\xfe" + bytes(15) + b"\xff" + bytes(15) + b"\x87",
            "IPv6",
        ),
        (b"\x86\xdd" + bytes(6) + b"\x3a\xff" + bytes(16) + b"\xff" + bytes(15) + b"\x87", None),
    ],
)
def test_what_is_not_carried_draws_a_warning(payload, warned):
    net = Network(line())
    host = net.hosts["10.0.0.1"]
    net.from_host(host, packets.BROADCAST, packets.BROADCAST + host.mac + payload)
    net.run(0.1)
    texts = [notice.text for notice in net.notices if notice.kind == "unsupported"]
    assert [text.partition(" seen")[0] for text in texts] == ([warned] if warned else [])


def test_a_station_on_a_radio_with_one_neighbour_gets_its_first_question_answered():
    net = Network(mesh("a-b", spares="none"), hosts="b", radios="ab")
    station = newcomer(net, 9, "a", 1)
    net.arp(station, "10.0.0.1")
    net.run(0.05)
    assert station.next_hop_macs["10.0.0.1"] == net.switches["a"].macs[1]
