import pytest

from ryu_apps.core.model import Refusal, RetireRequest, SpareRequest
from tests.core.helpers import LEAVING, has_sent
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
    assert (set(first.released), set(second.released)) == ({"U1", "U2"}, {"U2", "U3"})
    assert (first.state, second.state, net.retire("U1", "U2")) == ("done", "done", first)


def test_a_cancelled_retirement_leaves_its_uavs_cordoned():
    net = Network(example())
    retirement = net.retire(*LEAVING, mode="serial")
    net.run(1, until=has_sent(net, "modify"))
    net.command(lambda commands: commands.cancel("r1"))
    net.run(1)
    assert (retirement.state, {net.state(uav) for uav in LEAVING}) == ("cancelled", {"cordoned"})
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
    assert (refusal.value.status, net.state(uav), net.sent) == (409, "active", [])
    net.running.clear()
    retirement = net.retire(uav, force=True)
    net.run(1)
    assert (retirement.state, net.state(uav)) == ("done", "released")


def test_a_dry_run_changes_nothing():
    net = Network(line())
    net.command(lambda commands: commands.preview(RetireRequest(uavs=["b"], dry_run=True)))
    net.run(0.5)
    assert (net.state("b"), net.sent, net.core.state.retirements.by_id) == ("active", [], {})


def test_a_released_uav_comes_back_as_a_spare():
    net = Network(line())
    net.retire("b")
    net.run(1)
    net.released.clear()
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b", replaces="b-spare")))
    net.retire("b-spare")
    net.run(1)
    assert (net.path_of("abc"), net.state("b")) == (tuple("abc"), "active")
