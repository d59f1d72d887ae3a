"""A flow is dead when its counters say so, and never because probes were lost."""

import pytest

from ryu_apps.core.model import Action, Refusal
from ryu_apps.core.routing.trace import trace
from tests.core.helpers import busy, rate_of, report
from tests.meshes import line, mesh


def refused_throughout(net, uav, seconds):
    for _ in range(2 * seconds):
        net.run(0.5)
        with pytest.raises(Refusal, match="would have no path"):
            net.retire(uav)


@pytest.mark.parametrize("conditions", [{"loss": 0.6}, {"gap_s": 0.02, "depth": 15}])
def test_a_lossy_or_full_link_stays_up(conditions):
    net = busy(line(spares="none"), 0.002 if "gap_s" in conditions else 0.1)
    net.impair("a", "b", **conditions)
    refused_throughout(net, "b", 15)
    assert net.sent == []
    assert [n for n in net.notices if n.kind == "link_down"] == []


def test_a_flow_that_works_across_a_link_that_was_given_up_keeps_its_rules():
    net = busy(mesh("a-b b-c", "abc"))
    net.impair("b", "a", both_ways=False, loss=1)
    refused_throughout(net, "b", 12)
    assert "b" not in net.core.state.mesh.neighbours["a"]
    assert net.sent == []
    assert rate_of(net, "abc") == 20


@pytest.mark.parametrize("late", "acd")
@pytest.mark.parametrize(("period_s", "idle_s"), [(0.1, 4), (1000, 60)])
def test_a_restart_with_no_store_and_a_late_switch_strands_nothing(late, period_s, idle_s):
    net = busy(mesh("a-b b-c c-d", "abcd"), period_s, idle_s=idle_s)
    net.set_channel(late, False)
    net.store.rows.clear()
    net.restart()
    refused_throughout(net, "b", 12)
    assert net.sent == []
    assert net.fates_of(("10.0.0.1", "10.0.0.2")) == [("arrives", tuple("abcd"))]


@pytest.mark.parametrize(
    "fault",
    [
        lambda net: net.kill("c"),
        lambda net: net.kill("a"),
        lambda net: net.impair("b", "c", loss=1),
        lambda net: net.set_link("b", "c", False),
    ],
)
def test_a_dead_flow_does_not_keep_a_low_uav_in_the_air(fault):
    net = busy(line(spares="none"), reserve_percent=25, quiet_s=2, patience_s=5)
    net.run(1)
    fault(net)
    net.run(4)
    for _ in range(16):
        report(net, {"uav": "b", "battery_percent": 5}, seconds=0.5)
    assert [one.state for one in net.core.state.retirements.by_id.values()] == ["done"]


def test_a_rule_that_leads_onto_an_unknown_link_puts_its_flow_in_doubt():
    net = busy(mesh("a-b b-c a-d", "abc"))
    state = net.core.state
    flow = state.flows.by_pair[net.flows["abc"].pair]
    state.flows.set_ingress(flow, {"d"})
    assert not trace(state.mesh, flow, None).is_doubtful
    state.flows.set_rule(flow, "a", Action(flow.rules["a"].port, macs=bytes(12)))
    assert trace(state.mesh, flow, None).is_doubtful
