"""A UAV stays until the old paths of its flows are empty."""

import pytest

from tests.core.helpers import GIVE_UP_S, RELEASE_MS, RELEASE_S, busy, has_sent, modes
from tests.meshes import line, mesh

QUEUE = {"gap_s": 0.04, "depth": 12}  # half a second, once flows of 50 packets a second fill it


@modes
@pytest.mark.parametrize("conditions", [QUEUE, {"delay_s": 0.5}, {"delay_s": 0.5, "loss": 0.4}])
@pytest.mark.parametrize("way", ["10.0.0.1 a", "a b", "b c", "c 10.0.0.2"])
def test_a_slow_hop_anywhere_on_the_old_way_is_empty_at_the_release(mode, conditions, way):
    net = busy(mesh("a-b b-c", "abc", "a b c"), 0.02, patience_s=5)
    net.impair(*way.split(), both_ways=False, **conditions)
    net.run(2)
    retirement = net.retire("a", "b", "c", mode=mode)
    net.run(5)
    assert retirement.state == "done"
    assert net.excused == set()


@modes
@pytest.mark.parametrize("loss", [0, 0.2])
@pytest.mark.parametrize("period_s", [0.005, 0.3, None])
def test_a_release_takes_one_window_whatever_the_flows_send_or_lose(mode, loss, period_s):
    net = busy(mesh("a-b b-c a-d d-c", "abc cba"), period_s)
    net.impair("a", "b", loss=loss)
    net.run(1)
    for uav in "bd":
        retirement = net.retire(uav, mode=mode)
        net.run(RELEASE_S + 0.3)
        assert RELEASE_MS <= retirement.released[uav] < RELEASE_MS + 1 + 1500 * loss
        net.released.clear()
        net.command(lambda commands, uav=uav: commands.uncordon(uav))


@pytest.mark.parametrize(("mode", "loss"), [("pipelined", 0), ("serial", 0.2)])
@pytest.mark.parametrize("queueing", ["priority", "fair"])
@pytest.mark.parametrize(("gap_s", "burst"), [(0.005, 60), (0.067, 60), (0.3, 12)])
@pytest.mark.parametrize("way", ["10.0.0.1 a", "a b", "b c", "c 10.0.0.2"])
def test_a_backlog_that_markers_overtake_is_waited_for(mode, loss, queueing, gap_s, burst, way):
    net = busy(mesh("a-b b-c", "abc", "a b c"), None, patience_s=5)
    net.impair(*way.split(), False, queueing=queueing, gap_s=gap_s, depth=100, loss=loss)
    # Only a port that counts truthfully can show a backlog of seconds on the way to a host.
    net.impair("c", "10.0.0.2", False, counts_on_leaving=gap_s > 0.005)
    for _ in range(burst):
        net.send_packet(*net.flows["abc"].pair)
    retirement = net.retire(*("b" if len(way) == 3 else "abc"), mode=mode)
    net.run(12)
    assert retirement.state == "done"
    assert net.excused == set()


def test_a_queue_that_serves_nothing_for_a_while_is_waited_for():
    net = busy(line(), None, quiet_s=2)
    net.impair("b", "c", both_ways=False, queueing="priority", gap_s=1.9)
    for _ in range(2):
        net.send_packet(*net.flows["abc"].pair)
    retirement = net.retire("b")
    net.run(9)
    assert retirement.released["b"] > 3800


def test_a_lone_packet_behind_others_in_one_long_queue_is_waited_for():
    net = busy(line(), None, patience_s=5)
    net.impair("b", "c", both_ways=False, delay_s=2.5)
    net.send_packet(*net.flows["abc"].pair)
    retirement = net.retire("b")
    net.run(10)
    assert retirement.released["b"] > 2500


def test_a_packet_that_passes_from_one_kind_of_queue_into_the_other_is_waited_for():
    net = busy(line(), None, patience_s=5)
    net.impair("a", "b", both_ways=False, queueing="priority", gap_s=0.9)
    net.impair("b", "c", both_ways=False, delay_s=2.5)
    net.send_packet(*net.flows["abc"].pair)
    retirement = net.retire("b")
    net.run(12)
    assert retirement.released["b"] > 3400


@pytest.mark.parametrize("way", ["ab", "bc"])
def test_on_switches_that_have_no_watches_the_ports_show_the_backlog(way):
    net = busy(mesh("a-b b-c", "abc", "b"), None, patience_s=5)
    for switch in net.switches.values():
        switch.can_watch = False
    net.impair(*way, False, queueing="priority", gap_s=0.1, depth=100, counts_on_leaving=True)
    for _ in range(50):
        net.send_packet(*net.flows["abc"].pair)
    retirement = net.retire("b")
    net.run(9)
    assert retirement.released["b"] > 5000


def test_a_queue_of_many_seconds_is_waited_for():
    net = busy(mesh("a-b b-c", "abc", "b"), 0.02, patience_s=20)
    net.impair("a", "b", both_ways=False, gap_s=0.04, depth=250)
    net.run(15)
    retirement = net.retire("b")
    net.run(30)
    assert retirement.state == "done"
    assert retirement.released["b"] > 9000


def test_a_queue_that_outlasts_our_patience_fails_the_retirement():
    net = busy(mesh("a-b b-c", "abc", "b"), 0.02)
    net.impair("a", "b", both_ways=False, gap_s=0.04, depth=250)
    net.run(15)
    retirement = net.retire("b")
    net.run(GIVE_UP_S)
    assert retirement.state == "failed"
    assert "over the link from b to c still comes" in retirement.blocked["b"]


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
    assert net.released == {"b", "c"}
    assert net.excused == set()


def test_a_change_waits_for_the_packets_that_it_would_turn_back():
    net = busy(mesh("a-b b-c c-d d-e e-f a-d c-f", "abcdef", "b e", spares="none"), 0.02)
    net.impair("c", "d", both_ways=False, delay_s=0.3)
    retirement = net.retire("b", "e")
    net.run(10)
    assert retirement.state == "done"
    assert net.path_of("abcdef") == tuple("adcf")


def test_a_flow_that_is_interrupted_again_and_again_fails_the_retirement():
    net = busy(line())
    net.add_filter("b-spare", ip_proto=132)  # so that each move first watches the flow
    retirement = net.retire("b")
    for _ in range(45):
        net.run(0.3)
        net.command(lambda _: net.core.state.flows.interrupt([net.flows["abc"]]))
    assert retirement.state == "failed"
    assert net.released == set()
    assert "flow abc does not settle" in retirement.blocked["b"]


def test_the_drain_is_a_least_wait():
    net = busy(line(), drain_ms=400)
    retirement = net.retire("b")
    net.run(3)
    assert retirement.released["b"] == pytest.approx(RELEASE_MS + 400 - 30, abs=1)


def test_a_cache_that_outlasts_the_drain_shows_in_the_counters():
    net = busy(line(), 0.005)
    net.lag_s = 1.0
    net.check = lambda: None  # only real packets judge here
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, "modify"))
    net.run(4)
    assert retirement.released["b"] > RELEASE_MS + 400


def test_the_evidence_is_stored_with_the_release():
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.retire("b")
    net.run(RELEASE_S)
    net.restart()
    evidence = net.core.state.retirements.by_id["r1"].evidence["b"]
    assert evidence == {
        "old_way": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
        "new_way": [{"from": "a", "to": "b-spare"}, {"from": "b-spare", "to": "c"}],
        "flows_counted": 0,
        "flows_waited_for": 1,
        "flows_seen": 1,
        "tables_checked": 3,
        "quiet_ms": pytest.approx(1600, abs=1),
        "lacked": [],
    }
