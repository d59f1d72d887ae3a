from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S
from tests.fakes.network import Network
from tests.meshes import line, mesh


def test_an_unanswered_barrier_releases_nothing():
    net = Network(line())
    net.switches["a"].ignores_barriers = True
    retirement = net.retire("b")
    net.run(5)
    assert retirement.state == "failed"
    assert net.released == set()
    assert "a has no control channel" in retirement.blocked["b"]
    assert net.core.state.outbox.counts["barrier_timeout"]


def test_a_second_switch_with_one_dpid_is_ignored():
    net = Network(line())
    net.feed(m.SwitchUp(999, net.switches["b"].dpid, [1]))
    net.run(3)
    assert net.core.parts.channels.by_uav["b"].conn == net.switches["b"].conn
    assert net.core.state.outbox.counts["duplicate_dpid"] == 1
    assert net.sent == []


def test_pipelined_steps_share_barriers_within_the_window():
    net = Network(mesh("a-b b-c", retire="b"), hosts="aaaccc")
    for source in "123":
        for target in "456":
            net.open_flow(f"10.0.0.{source}", f"10.0.0.{target}")
    net.run(0.5)
    net.deliver_all()
    net.retire("b")
    net.finish_plan()
    kinds = [type(message).__name__ for message in net.switches["b-spare"].inbox]
    assert [k for k in kinds if k in ("RuleMod", "Barrier")] == (["RuleMod"] * 4 + ["Barrier"]) * 2


def test_a_slow_switch_delays_only_the_uavs_that_need_it():
    net = Network(mesh("a-b b-c c-d d-e", "abcde", "b d"), barrier_timeout_s=5)
    net.switches["d-spare"].ignores_barriers = True
    net.retire("b", "d")
    net.run(RELEASE_S)
    assert net.released == {"b"}
