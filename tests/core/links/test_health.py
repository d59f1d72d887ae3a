"""A link's health: its table of states, its damping, and loss that collisions explain."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_apps.core import views
from ryu_apps.core.model import Health, Sign
from ryu_apps.core.model.topology.health import IN_DOUBT, HopHealth
from tests.fakes.network import Network
from tests.meshes import diamond, mesh

DOUBTS = Sign.TEST_BEGAN, Sign.TEST_ENDED, Sign.UNANSWERED, Sign.ANSWERED
signs = st.lists(st.sampled_from(Sign))


def after(some_signs):
    health = HopHealth()
    for sign in some_signs:
        health = health.after(sign)
    return health


def on_air(layout, period_s=0.02):
    net = Network(layout, radios=layout.nodes, slots=layout.nodes)
    net.radio_tries = 7
    net.traffic.start(period_s)
    net.run(10)
    return net


def alerts(net):
    return {one.finding[:2] for one in net.core.parts.alerts.raised}


def health_of(net, a, b):
    known = net.core.state.mesh
    return views.link_view(net.core, known.hop_between(a, b))["health"]


def flap(net, a, b, times):
    for _ in range(times):
        net.impair(a, b, loss=1)
        net.run(0.4)
        net.impair(a, b, loss=0)
        net.run(4.6)


@given(signs)
def test_doubts_never_change_the_settled_state(some_signs):
    without_doubts = [sign for sign in some_signs if sign not in DOUBTS]
    assert after(some_signs).settled is after(without_doubts).state


@given(signs)
def test_a_hop_that_answers_and_is_not_being_tested_is_settled(some_signs):
    health = after([*some_signs, Sign.ANSWERED, Sign.TEST_ENDED])
    assert health.state not in IN_DOUBT
    assert health.state is health.settled


def test_the_end_of_a_test_does_not_clear_a_silent_hop():
    assert after([Sign.TEST_BEGAN, Sign.UNANSWERED, Sign.TEST_ENDED]).state is Health.SILENT


def test_a_flow_stays_on_a_link_that_has_failed_twice():
    net = on_air(diamond())
    flap(net, "a", "b", times=2)
    assert net.path_of("abc") == tuple("abc")
    assert alerts(net) == set()


def test_a_flow_leaves_a_link_that_flaps_and_loses_no_more():
    net = on_air(diamond())
    flap(net, "a", "b", times=3)
    lost = net.traffic.sent - net.traffic.arrived
    flap(net, "a", "b", times=3)
    assert net.path_of("abc") == tuple("adc")
    assert net.traffic.sent - net.traffic.arrived == lost
    assert ("link_flapping", "a-b") in alerts(net)


def test_a_link_that_flapped_is_avoided_until_it_has_been_steady_for_over_a_minute():
    net = on_air(diamond(), period_s=1)
    flap(net, "a", "b", times=3)
    net.run(60)
    assert health_of(net, "a", "b") == "flapping"
    net.run(40)
    assert health_of(net, "a", "b") == "sound"
    assert alerts(net) == set()


def test_a_link_that_goes_down_and_comes_back_is_still_flapping():
    net = Network(diamond())
    for is_up in (False, True) * 3:
        net.set_link("a", "b", is_up)
        net.run(2)
    assert health_of(net, "a", "b") == "flapping"


def test_a_flapping_link_still_serves_a_flow_that_has_no_other_way():
    net = on_air(mesh("a-b b-c", "abc"))
    flap(net, "a", "b", times=4)
    assert health_of(net, "a", "b") == "flapping"
    assert net.flows["abc"].working


@pytest.mark.parametrize(("size", "path"), [(1400, "abce"), (60, "adfe")])
def test_lost_beacons_move_a_flow_only_where_collisions_do_not_explain_them(size, path):
    """a cannot hear c, so what c sends collides with the beacons of a at b."""
    net = on_air(mesh("a-b b-c c-e a-d d-f f-e", "abce"), period_s=0.02 if size < 100 else 0.004)
    net.traffic.kinds = iter(lambda: {"size": size}, None)
    net.beacon_loss[frozenset("ab")] = 0.5
    net.run(12)
    assert net.path_of("abce") == tuple(path)
