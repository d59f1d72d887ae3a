"""Reasons, alerts, traces and descriptions, on the fake network."""

import pytest

from ryu_apps.core import descriptions, views
from ryu_apps.core.model import Refusal
from tests.core.helpers import LEAVING, busy, report
from tests.fakes.in_band import InBandNetwork
from tests.fakes.network import Network
from tests.meshes import diamond, example, mesh

A = "10.0.0.1"
C = "10.0.0.2"


def chain(**options):
    net = busy(mesh("a-b b-c c-d d-e", "abcde edcba"), **options)
    net.run(3)
    return net


def alerts(net):
    return {(one.kind, one.subject): one.text for one in views.alert_views(net.core)}


def shown(net, flow):
    return views.flow_view(net.core, net.flows[flow])


def told(net, kind):
    return [one.text for one in net.notices if one.kind == kind]


def trace(net, source, destination):
    task = net.command(
        lambda _: net.core.state.loop.spawn(net.core.parts.tracer.trace(source, destination))
    )
    net.run(20, until=lambda: task.done)
    way = views.trace_view(net.core, task.result())
    return "".join(hop.uav for hop in way.hops), way.reason, [n for h in way.hops for n in h.notes]


def test_a_healthy_mesh_raises_no_alert_through_a_whole_retirement():
    net = busy(example())
    net.run(20)
    net.retire(*LEAVING)
    net.run(3)
    for name in LEAVING:
        net.kill(name)
    net.run(20)
    assert told(net, "alert") == told(net, "flow_down") == []
    assert {text.partition(", as ")[2][2:] for text in told(net, "flow_moved")} == {" is leaving"}


def test_a_retirement_that_only_waits_for_its_evidence_raises_no_alert():
    net = busy(diamond(), patience_s=1, quiet_s=2)
    net.impair("a", "b", loss=0.2)  # so that the counts cannot meet
    net.run(3)
    retirement = net.retire("b")
    net.run(20, until=lambda: not retirement.is_open)
    assert retirement.state == "done"
    assert told(net, "alert") == []


@pytest.mark.parametrize("way", ["cd", "dc"])
def test_a_link_has_one_name_whichever_end_misses_it(way):
    net = chain()
    net.impair(*way, both_ways=False, loss=1)
    net.run(10)
    assert [text.partition(", as ")[0] for text in told(net, "link_down")] == [
        "The link between c and d is down"
    ]


def test_a_cut_is_named_raised_once_and_cleared():
    net = chain()
    net.impair("c", "d", loss=1)
    net.run(10)
    cause = "d, e are cut off, as the link between c and d is down"
    assert shown(net, "abcde")["state"] == "down"
    assert shown(net, "abcde")["reason"].startswith(f"{cause}, since 00:16:")
    assert list(alerts(net))[:2] == [("split", "d"), ("link_lost", "c-d")]
    assert trace(net, "a", "e")[:2] == ("abc", f"the link from c to d is down; {cause}")
    net.impair("c", "d", loss=0)
    net.run(5)
    assert alerts(net) == {}
    assert shown(net, "abcde")["reason"] is None
    assert len(told(net, "alert")) == len(told(net, "alert_cleared")) == 4
    assert told(net, "link_up")[-1] == "The link between c and d is up again"
    assert told(net, "flow_up")[-2:] == [
        "Flow abcde is up, on a b c d e",
        "Flow edcba is up, on e d c b a",
    ]


def test_in_band_the_split_says_where_it_broke():
    layout = mesh("a-b b-c c-d d-e")
    net = InBandNetwork(layout, radios=layout.nodes, slots=layout.nodes)
    net.traffic.start(0.5)
    net.run(8)
    assert [subject for kind, subject in alerts(net) if kind == "no_backup"] != []
    net.impair("b", "c", loss=1)
    net.run(60)
    assert "c, d, e are cut off, as the link between b and c is down" in alerts(net)["split", "c"]
    net.impair("b", "c", loss=0)
    net.run(60)
    assert {kind for kind, _ in alerts(net)} == {"no_backup"}


def test_a_dead_relay_and_a_lost_host_are_named():
    net = chain()
    net.kill("c")
    net.run(5)
    assert "nothing is heard of c" in shown(net, "abcde")["reason"]
    assert "crashed or flown off" in alerts(net)["channel_lost", "c"]
    switch, port = net.hosts[C].uplinks[0]
    net.report_port(switch, port, False)
    net.run(2)
    assert shown(net, "abcde")["reason"].startswith(f"host {C} is no longer heard on e")


def test_a_flow_whose_host_has_not_spoken_says_so():
    net = Network(diamond(), hosts="a")
    assert shown(net, "abc")["reason"].startswith("no host has been heard on c, since")


@pytest.mark.parametrize("uav", "ace")
@pytest.mark.parametrize("fields", [{}, {"ip_proto": 17}])
def test_a_rule_that_drops_a_flow_is_named_until_it_goes(uav, fields):
    net = chain()
    net.add_filter(uav, **fields)
    net.run(10)
    cause = f"a rule on {uav} that is not ours (drop"
    assert shown(net, "abcde")["state"] == "down"
    assert shown(net, "abcde")["reason"][: len(cause)] == cause
    path, reason, _ = trace(net, A, C)
    assert path[-1] == uav
    assert reason[: len(cause)] == cause
    assert ("foreign_rule", uav) in alerts(net)
    net.switches[uav].filters.clear()
    net.run(10)
    assert alerts(net) == {}
    assert trace(net, A, C) == ("abcde", None, [])


def test_a_rule_about_other_traffic_raises_nothing_but_shows_in_the_trace():
    net = chain()
    net.add_filter("c", ip_proto=132)
    net.run(15)
    path, reason, (note,) = trace(net, A, C)
    assert alerts(net) == {}
    assert path == "abcde"
    assert reason is None
    assert "has taken 0" in note


def test_the_trace_goes_by_the_tables_and_not_by_what_we_believe():
    net = busy(diamond(), audit_s=1000)
    net.run(3)
    net.running.clear()
    net.switches["a"].foreign[A, C] = net.rule_toward("a", "d")
    path, reason, (note,) = trace(net, A, C)
    assert path == "ad"
    assert reason == "d has no rule for it"
    assert "forwards it" in note


def test_the_trace_follows_a_backup_and_gives_a_way_that_has_no_flow_yet():
    net = busy(diamond(), slots="abcd")
    net.run(3)
    net.stall_heartbeats("a", "b", 3)
    net.run(0.5)
    assert trace(net, "a", "c")[:2] == ("adc", None)
    assert trace(net, "d", "c") == ("dc", None, [])


def test_flapping_and_stale_telemetry_are_alerts_that_clear():
    net = busy(diamond())
    report(net, {"uav": "a", "battery_percent": 80})
    for is_up in (False, True) * 3:
        net.set_link("a", "d", is_up)
        net.set_channel("b", is_up)
        net.run(2)
    assert set(alerts(net)) == {
        ("link_flapping", "a-d"),
        ("channel_flapping", "b"),
        ("stale_telemetry", "a"),
    }
    net.traffic.period_s = None
    net.run(120)
    report(net, {"uav": "a", "battery_percent": 80})
    assert alerts(net) == {}


def test_a_blocked_retirement_clears_with_its_retry():
    net = busy(diamond())
    net.switches["d"].full = True
    net.retire("b")
    net.run(10)
    assert "d refused a rule" in alerts(net)["retirement_blocked", "r1"]
    net.switches["d"].full = False
    net.command(lambda commands: commands.retry("r1"))
    net.run(5)
    assert ("retirement_blocked", "r1") not in alerts(net)


@pytest.mark.internal_errors
def test_an_internal_error_is_an_alert_for_five_minutes():
    net = Network(mesh("a-b"))
    net.expects_errors = True
    net.command(lambda _: net.core.on_error(KeyError("x"), "a test"))
    net.run(1)
    assert alerts(net) == {
        ("internal_error", "controller"): "Internal error in a test: KeyError('x')"
    }
    net.advance(300)
    net.run(2)
    assert ("internal_error", "controller") not in alerts(net)


def test_each_kind_of_thing_is_described():
    net = busy(diamond())
    net.retire("b")
    net.run(3)

    def facts(name):
        return {one.label: one.text for one in descriptions.describe(net.core, name, None).facts}

    assert facts("b")["State"] == "released"
    assert facts("d-a")["State"] == "up"
    assert facts("r1")["State"] == "done"
    assert facts("abc")["Last moved as"] == "b is leaving"
    assert facts(A)["Heard on"] == "a, port 3"
    with pytest.raises(Refusal, match="did you mean 'abc'"):
        facts("abcc")
