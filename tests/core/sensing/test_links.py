import pytest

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
