from itertools import permutations

import pytest

from ryu_apps.core.model import Refusal, RetireRequest, SpareRequest
from tests.core.helpers import LEAVING, RELEASE_S, busy, has_sent
from tests.fakes.network import Network
from tests.meshes import diamond, example, line


def test_retirements_may_overlap_and_repeat():
    net = Network(example())
    first = net.retire("U1", "U2")
    net.run(1, until=has_sent(net, "modify"))
    assert net.retire("U2", "U1") is first
    second = net.retire("U2", "U3", mode="serial")
    with pytest.raises(Refusal, match="taking over from U1"):
        net.retire("U1-spare")
    net.run(6)
    assert set(first.released) == {"U1", "U2"}
    assert set(second.released) == {"U2", "U3"}
    assert first.state == "done"
    assert second.state == "done"
    assert net.retire("U1", "U2") == first


def test_a_cancelled_retirement_leaves_its_uavs_cordoned():
    net = Network(example())
    retirement = net.retire(*LEAVING, mode="serial")
    net.run(1, until=has_sent(net, "modify"))
    net.command(lambda commands: commands.cancel("r1"))
    net.run(1)
    assert retirement.state == "cancelled"
    assert {net.state(uav) for uav in LEAVING} == {"cordoned"}
    assert net.tables_agree()


@pytest.mark.parametrize(
    ("layout", "uav", "named"),
    [(line(spares="none"), "b", "flow abc"), (diamond(), "a", "host 10.0.0.1 on a")],
)
def test_stranding_is_refused_unless_forced(layout, uav, named):
    net = Network(layout)
    with pytest.raises(Refusal, match=named) as refusal:
        net.retire(uav)
    net.run(0.5)
    assert refusal.value.status == 409
    assert net.state(uav) == "active"
    assert net.sent == []
    net.running.clear()
    retirement = net.retire(uav, force=True)
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert net.state(uav) == "released"


def test_a_dry_run_changes_nothing():
    net = Network(line())
    net.command(lambda commands: commands.preview(RetireRequest(uavs=["b"], dry_run=True)))
    net.run(0.5)
    assert net.state("b") == "active"
    assert net.sent == []
    assert net.core.state.retirements.by_id == {}


def test_a_released_uav_comes_back_as_a_spare():
    net = Network(line())
    net.retire("b")
    net.run(RELEASE_S)
    net.released.clear()
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b", replaces="b-spare")))
    net.retire("b-spare")
    net.run(RELEASE_S)
    assert net.path_of("abc") == tuple("abc")
    assert net.state("b") == "active"


@pytest.mark.parametrize("mode", ["serial", "pipelined"])
@pytest.mark.parametrize("order", list(permutations(["F1", "F2", "F3", "F4"]))[::6])
def test_a_given_order_is_followed_and_keeps_the_promise(mode, order):
    net = busy(example())
    retirement = net.retire(*LEAVING, order=list(order), mode=mode)
    net.run(8, until=lambda: not retirement.is_open)
    plan = retirement.plan
    assert retirement.state == "done"
    assert plan["solver"] == "order"
    assert plan["order"] == list(order)
    assert plan["lower_bound_j"] == pytest.approx(46)
    names = {flow.pair: name for name, flow in net.flows.items()}
    moved = [names[mod.pair] for _, _, mod in net.sent if mod.kind == "insert"]
    assert mode == "pipelined" or list(dict.fromkeys(moved)) == list(order)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ["F1", "F2", "F3"]}, "omits flow 'F4'"),
        ({"order": ["F1", "F1", "F2", "F3", "F4"]}, "repeats flow 'F1'"),
        ({"order": ["F1", "F2", "F3", "F4", "os:system"]}, "unknown flow 'os:system'"),
        ({"order": ["F1", "F2", "F3", "F4"], "solver": "random"}, "either this or a solver"),
    ],
)
def test_a_bad_order_is_refused(options, message):
    net = busy(example())
    with pytest.raises(Refusal, match=message):
        net.retire(*LEAVING, **options)
    assert not net.core.state.retirements.by_id
