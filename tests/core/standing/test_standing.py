"""Standing routes and the broadcast tree, judged by the fake network's packets."""

from itertools import permutations

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import LOCAL
from ryu_apps.core.model import messages as m
from ryu_apps.core.model.standing.rules import Branch, Route
from ryu_apps.core.standing import installer
from ryu_apps.core.standing.routes import RoutesToHost
from tests.core.helpers import GIVE_UP_S, RELEASE_S, modes
from tests.fakes.chatter import Chatter, arrives_unaided, broadcast, copies, settle
from tests.fakes.datapath import Host
from tests.fakes.in_band import InBandNetwork
from tests.fakes.network import Network
from tests.meshes import mesh

RING = "a-b b-c c-d d-e e-f f-a"
A, B, C, D = (f"10.0.0.{number}" for number in range(1, 5))
media = pytest.mark.parametrize("radios", [False, True], ids=["cables", "radios"])


def settled(links, hosts, retire="", radios=False, make=Network, **options):
    layout = mesh(links, retire=retire)
    net = make(layout, hosts=hosts, radios=layout.nodes if radios else (), **options)
    settle(net)
    return net


def once_to_all_others(net, sender):
    return {ip: int(ip != sender) for ip in net.hosts}


def alerts(net):
    return {one.kind: one.text for one in views.alert_views(net.core)}


def standing_mods(net, seconds):
    before = sum(table.changes_begun for table in net.core.state.standing.tables.values())
    net.run(seconds)
    return sum(table.changes_begun for table in net.core.state.standing.tables.values()) - before


@media
def test_hosts_that_never_talked_reach_each_other_with_no_controller(radios):
    net = settled(RING, "abde", retire="a c", radios=radios)
    net.restart()
    assert [pair for pair in permutations(net.hosts, 2) if not arrives_unaided(net, *pair)] == []


@media
@pytest.mark.parametrize("target", ["10.0.0.255", "224.0.0.251", "239.255.0.1"])
def test_a_broadcast_reaches_each_other_host_once_with_no_controller(radios, target):
    net = settled(RING, "abde", retire="a c", radios=radios)
    net.restart()
    for ip, host in net.hosts.items():
        assert copies(net, broadcast(net, host, target)) == once_to_all_others(net, ip)


def test_the_controller_carries_no_copy_of_what_the_tree_has_carried():
    net = settled(RING, "abde")
    payload = broadcast(net, net.hosts[A], "239.255.0.1")
    net.run(0.5)
    assert copies(net, payload) == once_to_all_others(net, A)


def test_a_broadcast_takes_one_frame_for_each_link_of_a_tree():
    net = settled(RING, "abcdef", radios=True)
    before = sum(switch.sent[1] for switch in net.switches.values())
    broadcast(net, net.hosts[A])
    assert sum(switch.sent[1] for switch in net.switches.values()) - before == 5


def test_a_first_packet_takes_a_shortest_path_and_starts_a_flow():
    net = settled(RING, "ac")
    net.send_packet(A, B)
    assert net.traffic.arrived[A, B] == 1
    net.run(0.2)
    assert net.path_of(f"{A}-{B}") == ("a", "b", "c")
    assert net.core.state.outbox.counts["relayed"] == 0


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_new_controller_takes_over_what_began_without_it(keeps_store):
    net = settled(RING, "abde", retire="a")
    if not keeps_store:
        net.store.rows.clear()
    net.restart()
    assert arrives_unaided(net, B, D)
    chatter = Chatter(net, [A, C], [(C, B)])
    for _ in range(200):
        net.send_packet(B, D)
        net.run(0.02)
    assert chatter.stop() == {}
    assert net.traffic.arrived[B, D] == 201
    assert net.flows[f"{B}-{D}"].working
    assert sum(table.changes_begun for table in net.core.state.standing.tables.values()) == 0


def test_the_ground_station_relays_nothing_that_has_another_way():
    net = settled(RING, "bf", radios=True, make=InBandNetwork)
    net.restart()
    net.kill("a")
    assert arrives_unaided(net, A, B)
    assert copies(net, broadcast(net, net.hosts[B])) == {A: 1, B: 0}


@media
@modes
@pytest.mark.parametrize("retire", ["b", "c", "b c", "a b c d"])
@pytest.mark.parametrize("has_spares", [True, False])
def test_a_retirement_loses_and_doubles_nothing(radios, mode, retire, has_spares):
    hosts = "ad" if has_spares or "a" not in retire else "ef"
    net = settled(RING, hosts + "ef", retire * has_spares, radios)
    chatter = Chatter(net, net.hosts, [(C, B), (D, A)])
    net.run(1)
    retirement = net.retire(*retire.split(), mode=mode)
    net.run(5 * RELEASE_S, until=lambda: not retirement.is_open)
    for uav in net.released:
        net.kill(uav)
    net.run(3)
    assert retirement.state == "done"
    assert chatter.stop() == {}


def test_the_fake_network_catches_routes_that_change_in_no_order(monkeypatch):
    net = settled(RING, "ac")
    advance = RoutesToHost.advance

    def all_at_once(self):
        for uav, next_hop in self._next_hops.items():
            self._installer.ensure(uav, Route(self._ip, next_hop))
        return advance(self)

    monkeypatch.setattr(RoutesToHost, "advance", all_at_once)
    net.retire("b")
    with pytest.raises(AssertionError, match="form a loop"):
        net.run(1)


@pytest.mark.parametrize("stops_after_s", [0.03, 0.06, 0.11, 0.16, 0.21, 0.3, 1.0])
def test_a_controller_that_dies_halfway_leaves_a_mesh_that_works(stops_after_s):
    net = settled("a-b b-c c-d a-e e-f f-d", "acd")
    chatter = Chatter(net, net.hosts, [(A, B), (B, A)])
    net.retire("b")
    net.run(stops_after_s)
    net.restart()
    net.traffic.run_until(net.now + 2)
    net.run(2 * RELEASE_S)
    assert net.released == {"b"}
    assert chatter.stop() == {}


def test_a_backlog_of_broadcasts_holds_the_uav_until_it_has_drained():
    net = settled("a-b b-c", "ac", retire="b", patience_s=5)
    net.impair("b", "c", both_ways=False, queueing="priority", gap_s=0.4, depth=12)
    payloads = [broadcast(net, net.hosts[A]) for _ in range(10)]
    net.retire("b")
    net.run(15, until=lambda: net.released)
    assert net.released == {"b"}
    assert [copies(net, payload)[B] for payload in payloads] == [1] * 10


@pytest.mark.parametrize("senders, pairs", [([A], []), ([], [(A, B)])], ids=["tree", "routes"])
def test_the_only_relay_of_standing_traffic_is_not_released(senders, pairs):
    net = settled("a-b b-c a-d d-e e-c", "ac")
    chatter = Chatter(net, senders, pairs)
    retirement = net.retire("b")
    net.set_link("d", "e", False)
    net.run(GIVE_UP_S + 2)
    assert retirement.blocked == {"b": "what it has relayed over the link from b to c still comes"}
    assert chatter.stop() == {}


def test_standing_traffic_is_not_turned_onto_a_spare_whose_link_is_silent():
    net = settled("a-b b-c", "ac", retire="b")
    chatter = Chatter(net, [A, B], [(A, B), (B, A)])
    net.impair("b-spare", "c", loss=1)
    net.retire("b")
    net.run(GIVE_UP_S + 2)
    assert net.released == set()
    assert chatter.stop() == {}


def test_a_uav_is_not_given_up_while_the_standing_rules_are_still_leaving_it(monkeypatch):
    net = settled(RING, "abcdef" * 16, retire="b")
    monkeypatch.setattr(installer, "BATCH", 1)
    net.slow_down_channels(0.3)
    retirement = net.retire("b")
    net.run(60, until=lambda: not retirement.is_open)
    assert retirement.state == "done"
    assert retirement.released["b"] > 1000 * GIVE_UP_S


def test_no_broadcast_is_sent_to_a_uav_that_may_have_been_switched_off():
    net = settled("a-b b-c", "ac", retire="b", radios=True)
    net.retire("b")
    net.run(2 * RELEASE_S, until=lambda: net.released)
    net.run(0.15)
    before = sum(switch.sent[1] for switch in net.switches.values())
    payload = broadcast(net, net.hosts[A])
    assert copies(net, payload) == once_to_all_others(net, A)
    assert sum(switch.sent[1] for switch in net.switches.values()) - before == 2


def test_a_drone_that_broadcasts_is_released_and_still_heard():
    net = settled("a-b b-c a-c", "ac")
    own = net.hosts[C] = Host(C, bytes([2, 0, 0, 0, 0, 3]))
    net.plug(own, "b", LOCAL)
    net.arp(own, C)
    settle(net)
    chatter = Chatter(net, [C])
    net.retire("b")
    net.run(RELEASE_S + 4)
    assert net.released == {"b"}
    assert chatter.stop() == {}


@media
def test_the_rules_are_repaired_after_a_crash_and_after_a_reboot(radios):
    net = settled(RING, "ace", radios=radios)
    for is_alive in (False, True):
        net.kill("b")
        net.switches["b"].alive = is_alive
        net.run(8)
        assert all(arrives_unaided(net, *pair) for pair in permutations(net.hosts, 2))
        assert copies(net, broadcast(net, net.hosts[A])) == once_to_all_others(net, A)


@pytest.mark.parametrize("lost", ["a-b", "b-c", "c-d", "d-e", "e-f", "f-a"])
def test_a_lost_link_and_a_new_uav_take_no_new_generation(lost):
    net = settled(f"{RING} a-g", "ace", absent="g")
    before = net.core.state.standing.tables["a"].root.generation
    net.set_link(*lost.split("-"), False)
    net.switches["g"].alive = True
    host = net.add_host("g")
    net.run(2)
    assert copies(net, broadcast(net, net.hosts[A])) == once_to_all_others(net, A)
    assert net.core.state.standing.tables["g"].root.generation == before
    assert net.traffic.frames_for[host.ip] == 1


def test_a_switch_that_loses_only_its_channel_stays_in_the_tree():
    net = settled("a-b b-c c-d", "acd")
    chatter = Chatter(net, net.hosts, [(A, C), (C, A)])
    net.set_channel("c", False)
    net.run(5)
    assert chatter.stop() == {}


def test_the_audit_brings_back_a_standing_rule():
    net = settled("a-b b-c", "ac")
    del net.switches["b"].standing.rules[Route, B]
    assert not arrives_unaided(net, A, B)
    net.run(3)
    assert arrives_unaided(net, A, B)


def test_a_mesh_at_rest_is_sent_no_standing_rule_and_old_trees_go():
    net = settled(RING, "ace")
    net.retire("b")
    net.run(70)
    rules = [rule for uav in "acdef" for rule in net.switches[uav].standing.rules.values()]
    assert len({rule.generation for rule in rules if isinstance(rule, Branch)}) == 1
    assert standing_mods(net, 40) == 0


def test_beside_a_switch_without_extensions_the_controller_carries_broadcasts():
    net = Network(mesh("a-b b-c c-d"), hosts="", absent="c")
    net.switches["c"].can_watch = False
    net.switches["c"].alive = True
    for uav in "abd":
        host = net.add_host(uav)
        net.run(0.1)
        net.arp(host, host.ip)
    net.run(3)
    payload = broadcast(net, net.hosts[A])
    net.send_packet(A, C)
    net.run(0.1)
    assert copies(net, payload) == once_to_all_others(net, A)
    assert net.delivered[A, C] == 1
    assert arrives_unaided(net, B, A)
    assert alerts(net) == {}


def test_a_mesh_that_outgrows_the_limit_raises_an_alert_and_loses_its_standing_rules():
    net = settled("a-b b-c", "ac", standing_uavs=3)
    assert alerts(net) == {}
    net.feed(m.SwitchUp(999, 77, [1]))
    net.run(2)
    assert "more than 3 UAVs" in alerts(net)["standing_limit"]
    assert [switch.standing.rules for switch in net.switches.values()] == [{}, {}, {}]


def test_hosts_beyond_the_limit_raise_an_alert_and_are_served_by_the_controller():
    net = settled("a-b", "aabbb", standing_uavs=2)
    assert "more than 4 hosts" in alerts(net)["standing_limit"]
    payload = broadcast(net, net.hosts["10.0.0.5"])
    net.run(0.1)
    assert copies(net, payload) == once_to_all_others(net, "10.0.0.5")


def test_a_hundred_drones_have_standing_routes():
    names = [f"u{x}{y}" for x in range(10) for y in range(10)]
    links = [f"u{x}{y}-u{x + 1}{y} u{y}{x}-u{y}{x + 1}" for x in range(9) for y in range(10)]
    net = settled(" ".join(links), names[::11])
    assert alerts(net) == {}
    net.restart()
    assert all(arrives_unaided(net, *pair) for pair in permutations(net.hosts, 2))
    assert copies(net, broadcast(net, net.hosts[A])) == once_to_all_others(net, A)
