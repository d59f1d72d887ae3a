"""A flow that is shown as protected is: its backups are there, wide enough, and watched quickly."""

import pytest

from ryu_apps.core.failover.watched_links import MOST_HEARD
from tests.core.failover.test_failover import lost, network, shown
from tests.fakes.network import Network
from tests.meshes import diamond, mesh
from topologies.slots import NEIGHBOUR_SLOTS, is_slow

THREE_WAYS = "a-b b-c a-d d-c a-e e-c"


def narrow(layout, links, longest=1400):
    net = Network(layout, radios=layout.nodes, slots=layout.nodes, absent="ac")
    for link in links.split():
        net.impair(*link.split("-"), longest=longest)
    for name in "ac":
        net.switches[name].alive = True
    net.run(1)
    for host in net.hosts.values():
        net.arp(host, host.ip)
    net.run(20)
    return net


def slow_slots(net, name):
    return [is_slow(slot) for slot in net.switches[name].live]


def test_a_backup_through_a_leaving_uav_stays_until_its_successor_is_in_place():
    net = network(mesh(THREE_WAYS, "abc"))
    pair = net.flows["abc"].pair
    retirement = net.retire(shown(net, "abc")["backups"][0][1])
    net.run(5, until=lambda: not all(pair in net.switches[name].backups for name in "ab"))
    assert retirement.state == "done"
    assert all(pair in net.switches[name].backups for name in "ab")


def test_a_backup_with_no_successor_is_removed_so_that_its_uav_can_leave():
    net = network(diamond())
    retirement = net.retire("d")
    net.run(5)
    assert retirement.state == "done"
    assert shown(net, "abc")["unprotected_because"] == "no other way leads around b"


@pytest.mark.parametrize(("link", "relay"), [("a-d", "e"), ("d-c", "e"), ("e-c", "d")])
def test_a_backup_keeps_off_a_link_with_a_smaller_mtu(link, relay):
    net = narrow(mesh(THREE_WAYS, "abc"), link)
    assert shown(net, "abc")["backups"][0] == ["a", relay, "c"]
    assert shown(net, "abc")["protected"]


def test_a_flow_whose_only_backup_has_a_smaller_mtu_is_not_called_protected():
    net = narrow(diamond(), "d-c")
    assert "passes no full-size packets" in shown(net, "abc")["unprotected_because"]


def test_a_backup_may_be_as_narrow_as_its_flows_own_path():
    net = narrow(diamond(), "b-c d-c")
    assert shown(net, "abc")["protected"]


def test_a_backup_keeps_off_the_relay_after_the_next_if_it_can():
    net = network(mesh("a-b b-c c-d a-e e-c a-f f-g g-h h-d", "abcd"))
    assert shown(net, "abcd")["backups"][0] == list("afghd")


def test_only_the_sender_of_data_asks_for_quick_heartbeats():
    net = network(mesh(THREE_WAYS, "abc"))
    assert slow_slots(net, "a") == [False]
    assert slow_slots(net, "c") == [True]


def test_data_in_the_other_direction_makes_the_heartbeats_quick_with_no_failover():
    net = network(mesh("a-b b-c a-d d-c", "abc"))
    source, target = net.flows["abc"].pair
    net.open_flow(target, source)
    net.run(0.1)
    before = lost(net)
    net.run(4)
    assert all(shown(net, flow)["protected"] for flow in net.flows)
    assert net.path_of(f"{target}-{source}") == tuple("cba")
    assert slow_slots(net, "c") == [False]
    assert "failover" not in [notice.kind for notice in net.notices]
    assert lost(net) == before


def test_switches_of_an_earlier_script_have_no_slow_slots_and_are_protected(monkeypatch):
    monkeypatch.setattr(Network, "last_slot", NEIGHBOUR_SLOTS)
    net = network(mesh(THREE_WAYS, "abc"))
    assert slow_slots(net, "c") == [False]
    assert shown(net, "abc")["protected"]


def test_in_a_dense_mesh_heartbeats_keep_to_their_budget_and_the_heaviest_flow_has_them():
    names = "abcdefg"
    pairs = [a + b for a in names for b in names if a < b]
    layout = mesh(" ".join(f"{a}-{b}" for a, b in pairs), " ".join(pairs))
    net = network(layout)
    net.running = {net.flows["fg"].pair}
    net.traffic.kinds = iter(lambda: {"size": 1400}, None)
    net.run(15)
    quick = sum(not slow for name in names for slow in slow_slots(net, name))
    reasons = {shown(net, flow)["unprotected_because"] or "" for flow in pairs}
    assert 10 < quick <= MOST_HEARD / 20
    assert shown(net, "fg")["protected"]
    assert any(reason.startswith("there is no airtime for heartbeats") for reason in reasons)
