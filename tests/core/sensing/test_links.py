import pytest

from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.switches import frames
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [(lambda n: n.set_link("b", "c", False), 0.001), (lambda n: n.kill("b"), 1)],
)
def test_a_dead_link_or_uav_is_routed_around(fault, seconds):
    net = Network(diamond(), lag_s=0)
    fault(net)
    net.run(seconds)
    assert (net.path_of("abc"), net.path_of("cba")) == (tuple("adc"), tuple("cda"))


def test_neighbours_that_die_together_do_not_keep_their_link():
    net = Network(mesh("a-b", "ab", "a b"))
    net.kill("a")
    net.kill("b")
    net.run(2)
    assert net.path_of("ab") == ("a-spare", "b-spare")


def test_losing_the_control_channel_alone_changes_no_path():
    net = Network(diamond())
    net.set_channel("b", False)
    net.run(30)
    assert (net.sent, net.path_of("abc"), len(net.core.world.mesh.peers)) == ([], tuple("abc"), 8)


def test_late_barrier_replies_do_not_count_as_lost_probes():
    net = Network(diamond())
    net.set_channel("b", False)
    for _ in range(6):
        net.advance(0.15)
    net.run(1)
    assert len(net.core.world.mesh.peers) == 8


def test_neither_forged_nor_relayed_probes_make_a_link():
    net = Network(line())
    hosts = list(net.hosts.values())
    for secret in (b"guess", net.core._secret):
        for here, there in (hosts, hosts[::-1]) * 2:
            switch, port = there.uplinks[0]
            probe = frames.Probe(switch.dpid, port, net.now)
            net.from_host(here, b"", frames.probe_frame(probe, secret, False))
            net.deliver_all()
    assert "c" not in net.core.world.mesh.neighbours["a"]


def test_a_uav_that_has_left_is_not_remembered_at_its_old_place():
    net = Network(mesh("a-b", "ab", "a"))
    net.retire("a")
    net.run(1)
    net.kill("a")
    net.run(0.01)
    known = net.core.world.mesh
    assert (known.hosts_on["a"], known.neighbours["a"]) == ({}, {})
    assert not [end for end in known.trunks if end[0] == "a"]


def test_hosts_that_leaked_onto_link_ports_are_taken_off_them():
    net = Network(line())
    net.store.rows.clear()
    net.restart()
    for switch in net.switches.values():
        net.connect(switch)
        for port, _ in switch.links():
            for host in net.hosts.values():
                leak = frames.Arp(True, host.mac, host.ip, "10.0.0.99")
                net.feed(m.PacketIn(switch.conn, port, frames.arp_frame(leak, frames.BROADCAST)))
    known = net.core.world.mesh
    assert known.hosts_on["b"]
    net.running.clear()
    net.run(15)
    for host in net.hosts.values():
        net.arp(host, host.ip)
    net.run(4)
    assert (len(known.peers), known.hosts_on["b"]) == (8, {})
    assert {fate for fate, _ in net.fates_of(("10.0.0.1", "10.0.0.2"))} == {"arrives"}
    assert net.core.world.counts["fail_mode"]


def test_a_link_that_works_one_way_is_given_up():
    net = Network(diamond())
    net.impair("a", "b", both_ways=False, loss=1)
    net.run(3.8)
    assert (net.path_of("abc"), "b" in net.core.world.mesh.neighbours["a"]) == (tuple("adc"), False)


@pytest.mark.parametrize("is_request", [True, False])
def test_arp_that_another_app_forwards_over_a_link_moves_no_host(is_request):
    net = Network(line(spares="none"))
    host, relay = net.hosts["10.0.0.1"], net.switches["b"]
    for port, _ in relay.links():
        leak = frames.Arp(is_request, host.mac, host.ip, "10.0.0.2")
        net.feed(m.PacketIn(relay.conn, port, frames.arp_frame(leak, frames.BROADCAST)))
    net.run(0.05)
    assert (list(net.core.world.mesh.hosts[host.ip].ports), relay.sharing) == (["a"], {})
