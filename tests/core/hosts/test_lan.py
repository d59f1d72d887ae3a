"""What hosts expect of any LAN."""

import pytest

from ryu_apps.core import packets, views
from tests.core.helpers import busy
from tests.fakes.datapath import Host
from tests.fakes.network import Network
from tests.meshes import mesh

A = "10.0.0.1"
B = "10.0.0.2"
C = "10.0.0.3"
FAR = "8.8.8.8"
FORK = "a-b b-c b-d"


def plugged(net, ip, uav, port=None):
    host = Host(ip, bytes([2, 0xAA, 0, 0, 0, 1]))
    net.plug(host, uav, port)
    net.run(0.1)
    return host


def duplicates(net):
    return [one for one in views.alert_views(net.core) if one.kind == "duplicate_address"]


@pytest.mark.parametrize("restarts", [False, True])
def test_a_flow_follows_its_hosts_route_from_gateway_to_gateway(restarts):
    net = Network(mesh(FORK), hosts="acd")
    for gateway, last_uav in ((B, "c"), (C, "d"), (B, "c")):
        net.gateways[FAR] = gateway
        for _ in range(10):
            net.send_packet(A, FAR)
            net.run(0.1)
        assert net.fates_of((A, FAR)) == [("arrives", ("a", "b", last_uav))]
        if restarts:
            net.restart()
            net.run(1)


@pytest.mark.parametrize("is_on_same_port", [False, True])
def test_the_first_host_keeps_an_address_that_a_second_one_claims(is_on_same_port):
    net = busy(mesh(FORK, "abc cba"))
    first = net.hosts[B]
    uav, port = ("c", first.uplinks[0][1]) if is_on_same_port else ("d", None)
    rival = plugged(net, B, uav, port)
    net.arp(rival, A)
    net.run(70)
    assert net.traffic.arrived[A, B] == net.traffic.sent[A, B]
    assert [(alert.subject, set(alert.uavs)) for alert in duplicates(net)] == [(B, {"c", uav})]


def test_the_alert_ends_when_the_second_host_gives_the_address_up():
    net = Network(mesh(FORK, "abc"))
    rival = plugged(net, B, "d")
    net.arp(rival, A)
    net.run(2)
    assert duplicates(net)
    rival.ip = "10.0.0.9"
    net.run(12)
    assert not duplicates(net)


@pytest.mark.parametrize("first_leaves_after_s", [0, 10])
def test_an_address_passes_to_the_second_host_once_the_first_is_silent(first_leaves_after_s):
    net = Network(mesh(FORK, "abc"))
    net.running.clear()
    rival = plugged(net, B, "d")
    net.hosts[B].answers = first_leaves_after_s > 0
    net.arp(rival, A)
    net.run(first_leaves_after_s)
    net.hosts[B].answers = False
    net.hosts[B] = rival
    net.run(5)
    assert net.fates_of((A, B)) == [("arrives", ("a", "b", "d"))]
    assert not duplicates(net)


def test_a_host_whose_switch_cannot_be_asked_keeps_its_address():
    net = busy(mesh(FORK, "abc"))
    net.set_channel("c", False)
    net.arp(plugged(net, B, "d"), A)
    net.run(5)
    assert net.path_of("abc") == ("a", "b", "c")


def probe(net, host, ip):
    """Return the frames that RFC 5227 has a host take for a conflict."""
    request = packets.Arp(True, host.mac, packets.NO_ADDRESS, ip)
    host.arp_heard.clear()
    net.from_host(host, packets.BROADCAST, packets.arp_frame(request, packets.BROADCAST))
    net.run(1.9)
    return [
        arp
        for arp in host.arp_heard
        if arp.sender_ip == ip or (arp.is_address_probe and arp.target_ip == ip)
    ]


def test_a_probe_for_a_known_hosts_address_is_answered():
    net = Network(mesh(FORK, "abc"))
    answers = probe(net, plugged(net, packets.NO_ADDRESS, "d"), B)
    assert [(arp.is_request, arp.sender_mac) for arp in answers] == [(False, net.hosts[B].mac)]


def test_a_probe_for_the_address_of_a_host_that_has_never_spoken_is_answered():
    net = Network(mesh(FORK, "abc"))
    silent = net.add_host("b")
    answers = probe(net, plugged(net, packets.NO_ADDRESS, "d"), silent.ip)
    assert [(arp.is_request, arp.sender_mac) for arp in answers] == [(False, silent.mac)]


def test_a_probe_for_a_free_address_meets_no_conflict():
    net = Network(mesh(FORK, "abc"))
    assert probe(net, plugged(net, packets.NO_ADDRESS, "d"), "10.0.0.77") == []


def test_nothing_answers_a_probe_in_the_name_of_a_host_that_has_left():
    net = Network(mesh(FORK, "abc"))
    net.hosts[B].answers = False
    assert probe(net, plugged(net, packets.NO_ADDRESS, "d"), B) == []


def test_a_known_host_may_probe_for_its_own_address():
    net = Network(mesh(FORK, "abc"))
    net.run(2)
    assert probe(net, net.hosts[B], B) == []
