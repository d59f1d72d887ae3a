"""The new way carries the flow, with its packets' sizes and through its rules."""

import pytest

from ryu_apps.core.model import Action, Refusal
from ryu_apps.core.model.messages import Barrier
from tests.core.helpers import GIVE_UP_S, RELEASE_MS, busy, has_sent, modes, rate_of
from tests.fakes.datapath import COUNTER_LAG_S
from tests.meshes import diamond, line, mesh

SILENT = {"loss": 1, "forbidden": True}


@modes
@pytest.mark.parametrize("way", ["a b-spare", "b-spare a", "b-spare c", "c b-spare"])
def test_a_silent_link_of_the_spare_keeps_the_flow_where_it_is(mode, way):
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.impair(*way.split(), both_ways=False, **SILENT)
    retirement = net.retire("b", mode=mode)
    net.run(5)
    assert retirement.state == "failed"
    assert net.released == set()
    assert net.path_of("abc") == tuple("abc")
    assert "flow abc cannot move" in retirement.blocked["b"]
    assert rate_of(net, "abc") == pytest.approx(20, abs=1)


def test_a_flow_whose_new_link_is_silent_takes_another_path():
    net = busy(diamond(retire="b"))
    net.impair("b-spare", "c", **SILENT)
    retirement = net.retire("b")
    net.run(1.3 + RELEASE_MS / 1000)
    assert retirement.state == "done"
    assert net.path_of("abc") == tuple("adc")
    assert net.excused == set()
    tried = {(hop["from"], hop["to"]) for hop in retirement.evidence["b"]["new_way"]}
    assert tried == {("a", "d"), ("d", "a"), ("d", "c"), ("c", "d")}


@pytest.mark.parametrize("conditions", [{"loss": 0.5}, {"delay_s": 0.7}])
def test_a_lossy_or_slow_new_link_will_do(conditions):
    net = busy(line(), patience_s=5)
    net.impair("b-spare", "c", **conditions)
    retirement = net.retire("b")
    net.run(4)
    assert retirement.state == "done"
    assert net.path_of("abc") == ("a", "b-spare", "c")


@pytest.mark.parametrize(("latency_s", "is_repeated"), [(0.0, True), (0.1, False)])
def test_a_marker_is_not_repeated_while_all_answers_are_late(latency_s, is_repeated):
    net = busy(line(), standing_uavs=0)  # which would bring barriers of their own
    net.retire("b")
    spare = net.switches["b-spare"]
    net.core.parts.channels.latency_s = latency_s
    net.finish_plan()
    spare.inbox.clear()
    net.advance(0.06)
    assert any(isinstance(message, Barrier) for message in spare.inbox) == is_repeated


@pytest.mark.parametrize(("uav", "host"), [("a", "10.0.0.1"), ("b", "10.0.0.2")])
def test_a_host_that_does_not_hear_the_spare_holds_its_uav(uav, host):
    net = busy(mesh("a-b", "ab", uav))
    net.impair(f"{uav}-spare", host, both_ways=False, **SILENT)
    retirement = net.retire(uav)
    net.run(5)
    assert retirement.state == "failed"
    assert net.path_of("ab") == ("a", "b")
    assert net.excused == set()
    assert f"host {host} does not answer through {uav}-spare" in retirement.blocked[uav]


def test_a_uav_that_a_host_once_visited_does_not_count():
    net = busy(mesh("a-b b-c"), hosts="ac")
    host = net.hosts["10.0.0.1"]
    net.plug(host, "b")
    net.arp(host, host.ip)
    net.run(0.1)
    net.impair("b", host.ip, **SILENT)
    retirement = net.retire("a")
    net.run(GIVE_UP_S)
    assert retirement.state == "failed"
    assert net.released == set()
    assert "host 10.0.0.1" in retirement.blocked["a"]
    with pytest.raises(Refusal, match=r"host 10\.0\.0\.1 on a would be cut off"):
        net.retire("a")


def test_a_host_that_has_left_does_not_hold_the_uav_that_it_left():
    net = busy(mesh("a-b", "ab", "b"), patience_s=5)
    net.impair("b", "10.0.0.2", loss=1)
    retirement = net.retire("b")
    net.run(7)
    assert retirement.state == "done"
    assert net.path_of("ab") == ("a", "b-spare")


def test_a_detour_that_dies_in_the_drain_gives_the_flow_back():
    net = busy(diamond())
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    net.kill("d")
    net.run(8)
    assert retirement.state == "failed"
    assert net.released == set()
    assert net.path_of("abc") == tuple("abc")


def test_force_takes_an_unproved_way_and_says_so():
    net = busy(line(), patience_s=5)
    net.impair("b-spare", "c", loss=1)
    net.running.clear()
    retirement = net.retire("b", force=True)
    net.run(8)
    assert retirement.state == "done"
    assert "flow abc was moved, but no packet gets from" in retirement.evidence["b"]["lacked"][0]


def test_links_that_a_foreign_rule_has_kept_a_flow_off_are_tried_too():
    net = busy(mesh("a-b b-c a-d d-c", "abc", "a"))
    pair = net.flows["abc"].pair
    switch = net.switches["a"]
    detour = next(port for port, outlet in switch.links() if outlet.name == "d")
    onward = next(port for port, outlet in net.switches["d"].links() if outlet.name == "c")
    switch.foreign[pair] = Action(detour)
    net.switches["d"].foreign[pair] = Action(onward)
    net.pinned.add(pair)
    net.run(3)
    net.impair("b", "c", loss=1, forbidden=True)
    net.retire("a")
    net.run(0.8)
    assert net.path_of("abc") == tuple("adc")
    assert net.excused == set()


@pytest.mark.parametrize("stops_after_s", [n / 20 for n in range(4, 16)])
def test_a_flow_that_stops_as_its_proof_begins_is_not_kept_off_its_new_path(stops_after_s):
    net = busy(line(), 0.01)
    net.run(1)
    retirement = net.retire("b")
    net.run(stops_after_s)
    net.traffic.period_s = None
    # One end of the flows has counted all packets at once, and the other as late as it may.
    for name, counted_at in (("c", net.now - COUNTER_LAG_S), ("a", net.now)):
        net.switches[name].counted = counted_at, net.switches[name].counted[1]
    net.run(3 * RELEASE_MS / 1000)
    assert [flow.routing.obstacles for flow in net.flows.values()] == [{}, {}]
    assert retirement.state == "done"
