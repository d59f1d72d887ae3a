"""Sequences that the state machine found, each with the value that it must give."""

import pytest

from tests.core.machine import UAVS, Handovers


@pytest.fixture
def state():
    machine = Handovers()
    yield machine
    machine.teardown()


def test_a_pinned_flow_that_a_full_link_starves_still_holds_its_uav(state):
    state.start(cabled="ag", spared=set(UAVS), lag_s=0.02)
    state.someone_pins_a_flow(all_hops=True, hop=351, number=676, seed=670)
    state.a_path_slows_before_the_request(hop=692, is_queue=True, number=16, seed=470)
    state.net.run(3)
    assert "b" not in state.net.released


def test_links_found_after_a_restart_are_swept_too(state):
    state.start(spared={"e", "c"}, cabled=UAVS, lag_s=0.0)
    state.a_path_slows_before_the_request(hop=148, is_queue=False, number=657, seed=464)
    state.a_path_slows_before_the_request(hop=100, is_queue=True, number=1000, seed=282)
    state.links_worsen([136, 86, 445, 937, 54, 584], True, False, {"delay_s": 0.3})
    state.links_worsen([52, 167, 71, 0, 527], False, True, {"gap_s": 0.06, "depth": 8})
    state.a_path_slows_before_the_request(hop=57, is_queue=True, number=200, seed=395)
    state.crash(keeps_store=False)
    state.net.run(6)
    assert not state.net.excused


def test_a_repair_makes_no_loop_with_a_link_that_is_not_known_yet(state):
    state.start(spared={"d"}, lag_s=0.02, cabled=UAVS)
    state.crash(keeps_store=False)
    state.links_worsen([218, 3, 702, 181, 467, 1000], True, True, {"gap_s": 0.06, "depth": 8})
    state.uav_dies(comes_back=True, number=409)
    state.links_worsen([268, 390, 177, 0], True, True, {"loss": 0.5})
    state.retire(messages=69, mode="pipelined", seed=827, uavs=list("bdca"), urgent=False)
    state.net.run(5)
    assert [fate for fate, _ in state.net.fates_of(("10.0.0.5", "10.0.0.1"))] == ["arrives"]


def test_rules_stay_while_an_unseen_switch_may_feed_them(state):
    state.start(spared=set("bcefg"), lag_s=0.02, cabled=UAVS)
    state.crash(keeps_store=False)
    state.control_fault(fault="channel", number=627, on=True)
    state.a_path_slows_before_the_request(hop=420, is_queue=False, number=51, seed=683)
    state.host_visits_and_leaves(number=273, seed=118, uav="f")
    state.net.run(3)
    assert ("10.0.0.4", "10.0.0.5") in state.net.switches["b"].table
