"""Loss, delay and load are measured, and routes heed them."""

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import RetireRequest
from ryu_apps.planning.planner import make_plan
from tests.core.helpers import busy
from tests.meshes import diamond, line, mesh

THREE_WAYS = "a-b b-e a-c c-e a-d d-e"


def link(net, a, b):
    return next(one for one in views.link_views(net.core) if (one["a"], one["b"]) == (a, b))


def turns(net):
    return sum(mod.kind == "modify" for _, _, mod in net.sent)


def test_a_links_loss_and_delay_are_measured():
    net = busy(mesh("a-b b-c", "abc"), 0.01)
    net.impair("a", "b", delay_s=0.08)
    net.impair("b", "c", loss=0.2)
    net.run(40)
    assert link(net, "a", "b")["loss_percent"] == 0
    assert link(net, "b", "c")["delay_ms"] == 0
    assert link(net, "a", "b")["delay_ms"] == pytest.approx(80, abs=5)
    assert link(net, "a", "b")["load_mbit_s"] == pytest.approx(1, rel=0.05)
    assert link(net, "b", "c")["loss_percent"] == pytest.approx(20, abs=8)


@pytest.mark.parametrize("radios", ["", "abcd"])
@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_links_that_are_all_alike_move_nothing(loss, radios):
    net = busy(diamond(), 0.02, radios=radios)
    for a, b in net.layout.links:
        net.impair(a, b, loss=loss)
    net.run(60)
    assert net.sent == []
    assert len(net.core.state.mesh.peers) == 8


@pytest.mark.parametrize("conditions", [{"loss": 0.1}, {"delay_s": 0.2}])
def test_a_flow_leaves_a_flawed_link_once_and_does_not_return(conditions):
    net = busy(mesh("a-b b-c a-d d-c", "abc"), 0.01)
    net.impair("a", "b", **conditions)
    net.run(30)
    net.impair("a", "b", loss=0, delay_s=0)
    net.run(30)
    assert net.path_of("abc") == tuple("adc")
    assert turns(net) == 1
    assert net.excused == set()


@pytest.mark.parametrize("radios", ["", "abcde"])
@pytest.mark.parametrize("conditions", [{"loss": 0.3}, {"delay_s": 0.04}])
def test_a_detour_avoids_the_flawed_link_whatever_its_name(conditions, radios):
    net = busy(mesh(THREE_WAYS, "abe"), radios=radios)
    net.impair("a", "c", **conditions)
    net.run(20)
    net.retire("b")
    net.run(1)
    assert net.path_of("abe") == tuple("ade")


def test_a_detour_avoids_a_link_that_has_failed_three_times():
    net = busy(mesh(THREE_WAYS, "abe"))
    for up in (False, True) * 3:
        net.set_link("a", "c", up)
        net.run(2)
    net.retire("b")
    net.run(1)
    assert net.path_of("abe") == tuple("ade")


def test_a_spare_with_a_bad_link_is_passed_over():
    net = busy(diamond(retire="b"))
    net.impair("b-spare", "c", loss=0.4)
    net.run(20)
    net.retire("b")
    net.run(1)
    assert net.path_of("abc") == tuple("adc")


@pytest.mark.parametrize("radios", ["", "abcde"])
def test_a_detour_prefers_the_idle_way(radios):
    net = busy(mesh(THREE_WAYS, "abe ace"), 0.01, hosts="aee", radios=radios)
    net.run(8)
    net.retire("b")
    net.run(1)
    assert net.path_of("abe") == tuple("ade")


def test_measured_flows_are_spread_over_links_of_known_rates():
    layout = mesh(THREE_WAYS, "abe", link_conditions=[{"rate_mbit_s": 1.5}])
    twin = type(layout.flows[0])("second", layout.flows[0].path)
    layout.flows.append(twin)
    net = busy(layout, 0.01, hosts="aee")
    net.run(10)
    retirement = net.retire("b")
    net.run(1)
    assert {net.path_of("abe")[1], net.path_of("second")[1]} == {"c", "d"}
    assert retirement.plan["overloaded"] == []


def test_a_dry_run_says_where_no_detour_has_room():
    net = busy(line(link_conditions=[{"between": ["b-spare", "c"], "rate_mbit_s": 0.5}]), 0.01)
    net.run(10)
    net.command(lambda commands: commands.preview(RetireRequest(uavs=["b"], dry_run=True)))
    forth, back = make_plan(net.jobs[0].snapshot)["overloaded"]
    assert forth.startswith("the link from b-spare to c would carry ")
    assert back.endswith("of its 0.5 Mbit/s, and no choice of detours avoids an overload")
