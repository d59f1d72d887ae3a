"""What the controller cannot read holds a UAV, and a fault elsewhere does not."""

import pytest

from ryu_apps.core.model import Refusal
from tests.core.helpers import GIVE_UP_S, RELEASE_MS, RELEASE_S, busy, has_sent, rate_of, report
from tests.meshes import diamond, line, mesh

ISLAND = "g-a a-b b-c"  # the controller goes on hearing g


def cut_off(net):
    for name in "abc":
        net.set_channel(name, False)
    net.set_link("g", "a", False)
    net.run(8)


def test_a_relay_in_a_part_that_cannot_be_heard_is_refused():
    net = busy(mesh(ISLAND, "abc"))
    cut_off(net)
    with pytest.raises(Refusal, match="b cannot be reached, and neither can a"):
        net.retire("b")


def test_a_relay_that_cannot_be_heard_is_held_even_if_no_flow_of_it_is_known():
    net = busy(mesh(ISLAND))
    cut_off(net)
    retirement = net.retire("b")
    net.run(GIVE_UP_S)
    assert "b cannot be reached, and neither can a" in retirement.blocked["b"]


def test_force_releases_a_relay_that_cannot_be_heard_and_says_what_it_lacked():
    net = busy(mesh(ISLAND, "abc"))
    cut_off(net)
    net.running.clear()
    retirement = net.retire("b", force=True)
    net.run(RELEASE_S)
    assert any("b cannot be reached" in one for one in retirement.evidence["b"]["lacked"])


@pytest.mark.parametrize("knows_links", [True, False])
def test_a_restarted_controller_that_hears_nobody_releases_nobody(knows_links):
    net = busy(mesh("g-a a-b b-c a-d d-c", "abc"))
    net.retire("b")
    net.jobs.clear()
    if not knows_links:
        net.set_channel("d", False)
        cut_off(net)
    for name in net.switches:
        net.set_channel(name, False)
    net.restart()
    net.run(30)
    assert net.released == set()
    assert net.core.state.retirements.by_id["r1"].state == "failed"


@pytest.mark.parametrize("radios", ["", "abcd"])
def test_a_crashed_uav_in_a_whole_mesh_is_safe_to_switch_off(radios):
    net = busy(diamond(), radios=radios)
    net.kill("b")
    net.run(3)
    retirement = net.retire("b")
    net.run(RELEASE_S)
    assert retirement.evidence["b"]["lacked"] == []


def test_a_radio_that_still_answers_is_not_taken_for_crashed():
    net = busy(diamond(), radios="abcd")
    for far in "ac":
        net.set_link("d", far, False)
    net.set_channel("d", False)
    net.run(8)
    net.set_link("d", "a", True)
    retirement = net.retire("d")
    net.run(GIVE_UP_S)
    assert "d cannot be reached, and may be the switch on port 1 of a" in retirement.blocked["d"]


def test_two_crashed_uavs_keep_no_low_one_in_the_air():
    net = busy(mesh("a-b b-c a-d d-c c-e e-f", "abc"), reserve_percent=25)
    net.kill("e")
    net.kill("f")
    for _ in range(12):
        report(net, {"uav": "b", "battery_percent": 5}, seconds=0.5)
    assert net.released == {"b"}


@pytest.mark.parametrize("period_s", [0.02, 0.9])
@pytest.mark.parametrize("way", ["a b-spare", "b-spare c"])
def test_a_flow_that_the_new_path_drops_returns_however_slow_it_is(period_s, way):
    net = busy(mesh("a-b b-c", "abc", "b"), period_s)
    net.impair(*way.split(), drops_data=True)
    retirement = net.retire("b")
    net.run(15)
    link = "the link from {} to {}".format(*way.split())
    assert f"none of its packets got through {link}" in retirement.blocked["b"]
    assert net.path_of("abc") == tuple("abc")


@pytest.mark.parametrize("uav", ["a", "b", "c"])
@pytest.mark.parametrize("after_s", [0, 0.3, 0.7, 2.1])
@pytest.mark.parametrize("away_s", [0, 1])
def test_a_reconnect_after_the_move_hides_no_loss(uav, after_s, away_s):
    net = busy(mesh("a-b b-c", "abc", "b"), patience_s=5)
    net.impair("b-spare", "c", drops_data=True)
    retirement = net.retire("b")
    net.run(1, until=lambda: has_sent(net, "modify")() and not net.switches["a"].inbox)
    net.run(after_s)
    net.set_channel(uav, False)
    net.run(away_s)
    net.set_channel(uav, True)
    net.run(25)
    assert "none of its packets got through the link from b-spare to c" in retirement.blocked["b"]
    assert rate_of(net, "abc") == 20


@pytest.mark.parametrize("uav", ["a", "b", "c"])
def test_a_switch_that_stops_reporting_holds_the_uav_and_is_named(uav):
    net = busy(line())
    retirement = net.retire("b")
    net.run(1)
    net.switches[uav].loses_readings = 1000
    net.run(GIVE_UP_S)
    assert f"{uav} does not report its counters" in retirement.blocked["b"]


def test_a_full_table_that_takes_no_watch_holds_the_uav():
    net = busy(line())
    net.switches["c"].full = True
    retirement = net.retire("b")
    net.run(GIVE_UP_S)
    assert "c does not report its counters" in retirement.blocked["b"]


def test_a_backlog_beyond_the_uav_does_not_pass_for_arrivals_by_the_new_path():
    net = busy(mesh("a-b b-x x-c a-d d-c", "abxc"), patience_s=5)
    net.impair("d", "c", drops_data=True)
    net.impair("x", "c", both_ways=False, queueing="priority", gap_s=0.2, depth=20)
    net.run(3)
    net.retire("b")
    net.run(20)
    assert net.released == set()


@pytest.mark.parametrize("slots", ["", "abcdefg"])
@pytest.mark.parametrize("far_link", ["ab", "ef"])
@pytest.mark.parametrize("phase_s", [0, 0.3, 0.6])
def test_a_link_that_flaps_far_away_does_not_delay_the_release(slots, far_link, phase_s):
    layout = mesh("a-b b-c c-d d-e e-f a-g g-b e-h h-f", "abcdef", "d")
    net = busy(layout, slots=[name for name in layout.nodes if slots])
    net.run(3)
    retirement = net.retire("d")
    net.run(phase_s)
    for _ in range(4):
        net.impair(*far_link, loss=1)
        net.run(0.4)
        net.impair(*far_link, loss=0)
        net.run(0.4)
    assert retirement.released["d"] == pytest.approx(RELEASE_MS, abs=60)


@pytest.mark.parametrize(
    "fault",
    [
        lambda net: net.set_link("e", "f", False),
        lambda net: net.set_link("a", "b", False),
        lambda net: net.kill("f"),
        lambda net: net.set_channel("a", False),
    ],
)
def test_a_lasting_fault_far_away_does_not_delay_the_release(fault):
    net = busy(mesh("a-b b-c c-d d-e e-f a-g g-b", "abcdef", "d"))
    retirement = net.retire("d")
    net.run(1)
    fault(net)
    net.run(RELEASE_S)
    assert retirement.released["d"] == pytest.approx(RELEASE_MS, abs=1)


def test_a_flow_that_is_cut_far_away_does_not_end_the_wait_for_a_backlog():
    net = busy(mesh("a-b b-c c-d d-e e-f", "abcdef", "d"), None, patience_s=5)
    net.impair("c", "d", both_ways=False, queueing="priority", gap_s=0.5, depth=20)
    for _ in range(16):
        net.send_packet(*net.flows["abcdef"].pair)
    retirement = net.retire("d")
    net.run(1)
    net.set_link("a", "b", False)
    net.run(15)
    assert retirement.released["d"] > 8000


def test_a_drone_that_has_left_and_goes_on_sending_is_not_taken_for_a_host():
    net = busy(diamond(), radios="abcd")
    net.retire("b")
    net.run(RELEASE_S)
    net.set_channel("b", False)
    assert net.core.state.mesh.is_from_a_switch(("a", 1), net.switches["b"].macs[1])
