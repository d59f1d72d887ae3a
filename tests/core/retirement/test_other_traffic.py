"""Nothing else passes through the UAV, by anyone's rule."""

import pytest

from ryu_apps.core.model import Action, Sign
from tests.core.helpers import GIVE_UP_S, RELEASE_S, busy, modes, rate_of
from tests.meshes import diamond, line, mesh


@modes
@pytest.mark.parametrize("period_s", [0.01, 0.9])
@pytest.mark.parametrize(
    ("uavs", "named"), [("a", "the rule on a with"), ("abc", "the rule on b with")]
)
def test_a_foreign_rule_that_carries_traffic_is_named_and_left_working(mode, period_s, uavs, named):
    net = busy(diamond(), period_s, quiet_s=2)
    net.pin(net.flows["abc"].pair, uavs)
    retirement = net.retire("b", mode=mode)
    net.run(GIVE_UP_S + 2)
    assert retirement.state == "failed"
    assert net.released == set()
    assert f"{named} pair=10.0.0.1,10.0.0.2" in retirement.blocked["b"]
    assert net.path_of("abc") == tuple("abc")
    assert rate_of(net, "abc") > 0


def test_a_foreign_rule_far_upstream_is_found():
    net = busy(mesh("a-b b-c c-d d-e", "abcde", "b c d"), 0.9, quiet_s=2)
    net.pin(net.flows["abcde"].pair, "a")
    retirement = net.retire("b", "c", "d")
    net.run(GIVE_UP_S + 2)
    assert sorted(retirement.blocked) == ["b", "c", "d"]


@pytest.mark.parametrize(
    ("links", "state", "path"),
    [("a-b b-c a-d d-c", "failed", "abc"), ("a-b b-c a-d d-c a-e e-c", "done", "aec")],
)
def test_a_flow_is_not_turned_onto_a_foreign_rule_that_would_divert_it(links, state, path):
    net = busy(mesh(links, "abc"))
    net.switches["d"].foreign[net.flows["abc"].pair] = Action(1)
    net.run(12)
    retirement = net.retire("b")
    net.run(GIVE_UP_S + 2)
    assert retirement.state == state
    assert net.path_of("abc") == tuple(path)
    assert ("the rule on d with" in retirement.blocked.get("b", "")) == (state == "failed")


@modes
def test_an_idle_foreign_rule_holds_nothing_back(mode):
    net = busy(diamond())
    net.traffic.period_s = None
    net.pin(net.flows["abc"].pair, "a")
    net.running.clear()
    retirement = net.retire("b", mode=mode)
    net.run(3)
    assert retirement.state == "done"
    assert retirement.evidence["b"]["quiet_ms"] >= 1000


def test_rules_that_were_kept_for_a_foreign_one_go_when_it_does():
    net = busy(diamond())
    net.pin(net.flows["abc"].pair, "a")
    net.retire("b")
    net.run(GIVE_UP_S)
    assert len(net.switches["b"].table) == 1
    net.switches["a"].foreign.clear()
    net.run(2 * RELEASE_S + 2)
    assert not net.switches["b"].table


def test_traffic_by_a_rule_that_no_table_shows_names_the_port():
    net = busy(diamond(), 0.01)
    net.pin(net.flows["abc"].pair, "abc", hidden=True)
    retirement = net.retire("b")
    net.run(RELEASE_S)
    assert (
        net.core.parts.departures.why_held("b") == "traffic still passes its port 2, to or from c"
    )
    net.run(GIVE_UP_S)
    assert retirement.blocked == {"b": "traffic still passes its port 2, to or from c"}


def test_a_uav_that_forwards_without_a_channel_is_held():
    net = busy(line())
    net.set_channel("b", False)
    retirement = net.retire("b")
    net.run(GIVE_UP_S)
    assert net.path_of("abc") == ("a", "b-spare", "c")
    assert "b has no control channel" in retirement.blocked["b"]


def test_a_dead_uav_is_released():
    net = busy(diamond())
    net.kill("b")
    retirement = net.retire("b")
    net.run(3)
    assert retirement.state == "done"
    assert retirement.evidence["b"]["quiet_ms"] is None


def test_a_forced_release_says_what_it_lacked():
    net = busy(diamond(), 0.01)
    net.pin(net.flows["abc"].pair, "a")
    net.excused = set(net.running)
    retirement = net.retire("b", force=True)
    net.run(4)
    lack = retirement.evidence["b"]["lacked"][0]
    assert "flow abc over the uplink between a and host 10.0.0.1 still comes" in lack
    assert "the rule on a with pair=10.0.0.1,10.0.0.2 is not ours" in lack
    assert not any("safe to switch off" in notice.text for notice in net.notices)


def test_a_forced_release_that_lacks_nothing_is_safe():
    net = busy(mesh("a-b", "ab", "b"))
    retirement = net.retire("b", force=True)
    net.run(4)
    assert retirement.evidence["b"]["lacked"] == []


def test_a_flow_that_may_be_alive_is_not_repaired_onto_a_foreign_rule():
    net = busy(diamond())
    net.switches["d"].foreign[net.flows["abc"].pair] = Action(1)
    net.run(3)
    net.impair("b", "a", both_ways=False, loss=1)
    net.run(8)
    assert net.path_of("abc") == tuple("abc")
    assert rate_of(net, "abc") > 0


def test_the_window_goes_on_while_a_new_link_is_in_doubt():
    net = busy(line())
    retirement = net.retire("b")
    net.run(2)
    known = net.core.state.mesh
    known.observe(known.hop_between("b-spare", "c"), Sign.TEST_BEGAN)
    net.run(2)
    assert "from b-spare to c may have failed" in net.core.parts.departures.why_held("b")
    known.observe(known.hop_between("b-spare", "c"), Sign.TEST_ENDED)
    net.run(0.1)
    assert retirement.evidence["b"]["quiet_ms"] > 3300


@pytest.mark.parametrize("end", ["a", "c"])
def test_a_host_is_not_moved_to_a_uav_whose_foreign_rule_would_divert_it(end):
    net = busy(mesh("a-b b-c", "abc", end))
    spare = net.switches[f"{end}-spare"]
    (toward_b,) = (port for port, outlet in spare.links() if outlet.name == "b")
    spare.foreign[net.flows["abc"].pair] = Action(toward_b)
    net.run(12)
    retirement = net.retire(end)
    net.run(GIVE_UP_S + 2)
    assert retirement.state == "failed"
    assert net.path_of("abc") == tuple("abc")
    assert f"the rule on {end}-spare with" in retirement.blocked[end]


def test_a_foreign_rule_where_a_flow_already_ends_does_not_delay_its_repair():
    net = busy(diamond())
    net.pin(net.flows["abc"].pair, "c")
    net.run(3)
    net.impair("b", "c", loss=1)
    net.run(5, until=lambda: any(notice.kind == "link_down" for notice in net.notices))
    net.run(0.3)
    assert net.path_of("abc") == tuple("adc")
