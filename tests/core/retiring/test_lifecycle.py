import pytest

from ryu_apps.core.retiring import head_start
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import SpareRequest
from tests.core.helpers import LEAVING, busy, has_sent
from tests.fakes.network import Network
from tests.meshes import example, line, mesh


def test_a_full_table_fails_the_retirement_until_a_retry():
    net = Network(line())
    net.switches["b-spare"].full = True
    retirement = net.retire("b")
    net.run(1)
    assert (retirement.state, net.state("b"), net.path_of("abc")) == (
        "failed",
        "cordoned",
        tuple("abc"),
    )
    assert "b-spare refused a rule: OFPFMFC_TABLE_FULL" in retirement.blocked["b"]
    net.switches["b-spare"].full = False
    again = net.command(lambda commands: commands.retry("r1"))
    net.run(1)
    assert (again.id, again.state, net.state("b")) == ("r1", "done", "released")


@pytest.mark.parametrize("moment", ["insert", "modify"])
def test_a_spare_that_dies_halfway_leaves_flows_on_a_working_path(moment):
    net = Network(line())
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, moment))
    net.kill("b-spare")
    net.run(2)
    assert (retirement.state, net.state("b")) == ("failed", "cordoned")
    assert "its spare b-spare lost" in retirement.blocked["b"]
    assert (net.path_of("abc"), net.path_of("cba")) == (tuple("abc"), tuple("cba"))


def test_a_host_that_does_not_move_holds_its_uav():
    net = Network(mesh("a-b", "ab", "a"))
    net.hosts["10.0.0.1"].answers = False
    retirement = net.retire("a")
    net.run(4)
    assert (retirement.state, net.path_of("ab")) == ("failed", ("a", "b"))
    assert "host 10.0.0.1 does not answer through a-spare" in retirement.blocked["a"]


def test_a_retirement_waits_for_its_spare_and_its_links():
    net = Network(line(), absent=["b-spare"])
    retirement = net.retire("b", wait_for_spare=True)
    net.run(3)
    assert (retirement.state, net.state("b"), net.path_of("abc")) == (
        "waiting",
        "cordoned",
        tuple("abc"),
    )
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b-spare", replaces="b")))
    net.set_link("b-spare", "c", False)
    net.switches["b-spare"].alive = True
    net.run(2)
    assert retirement.blocked == {"b": "its spare b-spare has no link to c"}
    net.set_link("b-spare", "c", True)
    net.run(1)
    assert (retirement.state, net.path_of("abc")) == ("done", ("a", "b-spare", "c"))
    assert retirement.released["b"] < 100  # counted from the spare's arrival


def test_a_large_retirement_starts_before_its_plan_and_gets_the_same_one(monkeypatch):
    monkeypatch.setattr(head_start, "LEAST_CROSSINGS", 1)
    net = busy(example())
    retirement = net.retire(*LEAVING)
    assert (retirement.plan, [mod.kind for *_, mod in net.sent][:1]) == (None, ["insert"])
    net.run(1)
    assert (retirement.state, retirement.plan["energy_j"]) == ("done", 46.0)


def test_a_head_start_is_not_given_where_something_may_be_stranded(monkeypatch):
    monkeypatch.setattr(head_start, "LEAST_CROSSINGS", 1)
    with pytest.raises(Refusal, match="no path"):
        busy(mesh("a-b b-c", "abc")).retire("b")
