"""The second proof: a UAV stays until markers have followed the last packet through it."""

import pytest

from tests.core.helpers import busy, has_sent, modes
from tests.meshes import line, mesh

QUEUE = {"gap_s": 0.04, "depth": 12}  # half a second, once flows of 50 packets a second fill it


@modes
@pytest.mark.parametrize("conditions", [QUEUE, {"delay_s": 0.5}, {"delay_s": 0.5, "loss": 0.4}])
@pytest.mark.parametrize("way", ["10.0.0.1 a", "a b", "b c", "c 10.0.0.2"])
def test_a_slow_hop_anywhere_on_the_old_way_delays_the_release(mode, conditions, way):
    net = busy(mesh("a-b b-c", "abc", "a b c"), 0.02, patience_s=5)
    net.impair(*way.split(), both_ways=False, **conditions)
    net.run(2)
    retirement = net.retire("a", "b", "c", mode=mode)
    net.run(5)
    assert (retirement.state, net.excused) == ("done", set())
    assert retirement.released["c"] > 450


def test_a_queue_of_many_seconds_is_waited_for():
    net = busy(mesh("a-b b-c", "abc", "b"), 0.02, patience_s=20)
    net.impair("a", "b", both_ways=False, gap_s=0.04, depth=250)
    net.run(15)
    retirement = net.retire("b")
    net.run(15)
    assert (retirement.state, retirement.released["b"] > 9000) == ("done", True)


def test_a_queue_that_outlasts_our_patience_fails_the_retirement():
    net = busy(mesh("a-b b-c", "abc", "b"), 0.02)
    net.impair("a", "b", both_ways=False, gap_s=0.04, depth=250)
    net.run(15)
    retirement = net.retire("b")
    net.run(3)
    assert retirement.state == "failed"
    assert "not known to be empty, as no packet gets from a to b" in retirement.blocked["b"]


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_restart_does_not_forget_the_packets_on_their_way(keeps_store):
    net = busy(mesh("a-b b-c c-d", "abcd", "b c"), patience_s=5)
    net.impair("a", "b", both_ways=False, delay_s=0.9)
    net.run(1)
    net.retire("b", "c")
    net.run(1, until=lambda: net.fates_of(net.flows["abcd"].pair)[-1][1][1] == "b-spare")
    if not keeps_store:
        net.store.rows.clear()
    net.restart()
    net.run(0.3)
    net.retire("b", "c")
    net.run(8)
    assert (net.released, net.excused) == ({"b", "c"}, set())


def test_a_change_waits_for_the_packets_that_it_would_turn_back():
    net = busy(mesh("a-b b-c c-d d-e e-f a-d c-f", "abcdef", "b e", spares="none"), 0.02)
    net.impair("c", "d", both_ways=False, delay_s=0.3)
    retirement = net.retire("b", "e")
    net.run(3)
    assert (retirement.state, net.path_of("abcdef")) == ("done", tuple("adcf"))


def test_the_drain_is_a_least_wait():
    net = busy(line(), drain_ms=400)
    retirement = net.retire("b")
    net.run(1)
    assert retirement.released["b"] == pytest.approx(400, abs=1)


def test_a_cache_that_outlasts_the_drain_shows_in_the_counters():
    net = busy(line(), 0.005)
    net.lag_s = 0.4
    net.check = lambda: None  # only real packets judge here
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    net.run(4)
    assert (retirement.state, retirement.released["b"] > 400) == ("done", True)


def test_the_evidence_is_stored_with_the_release():
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.retire("b")
    net.run(1)
    net.restart()
    evidence = net.core.state.retirements.by_id["r1"].evidence["b"]
    assert evidence["old_way"] == [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}]
    assert {"from": "b-spare", "to": "c"} in evidence["new_way"]
    assert (evidence["lacked"], evidence["tables_checked"]) == ([], 4)
    assert evidence["quiet_ms"] == pytest.approx(20, abs=0.1)
