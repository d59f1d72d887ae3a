"""What a researcher reads of a retirement: its phases, its steps, and paths of their own."""

from itertools import groupby, pairwise

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import Refusal, SpareRequest, retirements
from tests.core.helpers import LEAVING, RELEASE_S, busy, modes
from tests.fakes.network import Network
from tests.meshes import diamond, example, line, mesh

THREE_WAYS = "a-b b-c a-d d-c a-e e-f f-c"


def done(net, *uavs, **options):
    retirement = net.retire(*uavs, **options)
    net.run(4 * RELEASE_S, until=lambda: not retirement.is_open)
    assert retirement.state == "done", retirement.blocked
    return retirement


def allowed_to_lose(net):
    """Mode paper deletes a rule while packets may still be on their way to it."""
    net.excused |= {flow.pair for flow in net.flows.values()}
    return net


def test_mode_paper_takes_one_flow_at_a_time_with_nothing_between_its_steps():
    net = allowed_to_lose(Network(example()))
    net.slow_down_channels(0.01)
    retirement = done(net, *LEAVING, mode="paper")
    steps = retirement.steps
    flows = [flow for flow, _ in groupby(step["flow"] for step in steps)]
    assert flows == retirement.plan["order"] == ["F4", "F1", "F3", "F2"]
    kinds = [step["kind"] for step in steps if step["flow"] == "F1"]
    assert kinds == ["insert"] * 3 + ["modify"] + ["delete"] * 3
    assert all(b["sent_ms"] == pytest.approx(a["confirmed_ms"]) for a, b in pairwise(steps))
    for uav in LEAVING:
        last_ms = max(step["confirmed_ms"] for step in steps if uav in step["through"])
        assert retirement.rules_done_ms[uav] == last_ms
        assert retirement.released[uav] > last_ms + 1000, "the release waits for its evidence"


def test_mode_paper_releases_no_uav_that_still_relays():
    net = allowed_to_lose(busy(diamond()))
    net.pin(net.flows["abc"].pair, "abc", hidden=True)
    retirement = net.retire("b", mode="paper")
    net.run(4 * RELEASE_S)
    assert retirement.released == {}
    assert net.state("b") != "released"


@modes
def test_a_release_is_split_into_rules_and_proof(mode):
    net = busy(line())
    net.slow_down_channels(0.01)
    retirement = done(net, "b", mode=mode)
    view = views.retirement_view(net.core, retirement)
    (release,) = view.released
    changes = [step for step in retirement.steps if step["kind"] != "delete"]
    assert release.rules_done_ms == max(step["confirmed_ms"] for step in changes)
    assert 0 < release.rules_done_ms < release.time_ms - 1000
    assert view.rules_energy_j == pytest.approx(
        retirement.powers_w["b"] * release.rules_done_ms / 1000
    )
    assert view.waiting_ms == view.waiting_energy_j == 0


def test_the_wait_for_a_spare_is_a_figure_of_its_own():
    net = Network(line(), absent=["b-spare"])
    retirement = net.retire("b", wait_for_spare=True)
    net.run(10)
    assert views.retirement_view(net.core, retirement).waiting_ms == pytest.approx(10_000, abs=100)
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b-spare", replaces="b")))
    net.switches["b-spare"].alive = True
    net.run(3 * RELEASE_S)
    view = views.retirement_view(net.core, retirement)
    assert view.state == "done"
    assert 10_000 < view.waiting_ms < 13_000
    assert view.waiting_energy_j == pytest.approx(retirement.powers_w["b"] * view.waiting_ms / 1000)
    assert view.released[0].time_ms < 1000 * RELEASE_S


def test_steps_and_phases_outlast_a_restart_and_old_steps_are_dropped(monkeypatch):
    monkeypatch.setattr(retirements, "KEPT_TIMELINES", 1)
    net = Network(mesh(THREE_WAYS, "abc"))
    done(net, "b")
    second = done(net, "d")
    net.run(1)
    net.restart()
    first, restored = net.core.state.retirements.by_id.values()
    assert first.steps is None
    assert list(restored.steps) == list(second.steps) != []
    assert restored.rules_energy_j == second.rules_energy_j


@pytest.mark.parametrize("mode", ["serial", "pipelined", "paper"])
def test_a_flow_has_moved_before_its_uav_is_released(mode):
    net = allowed_to_lose(Network(line(), quiet_s=0.1))
    net.run(2)
    net.notices.clear()
    done(net, "b", mode=mode)
    net.run(2)
    kinds = [one.kind for one in net.notices if one.kind in ("flow_moved", "released")]
    assert kinds == ["flow_moved", "flow_moved", "released"]


@modes
def test_a_flow_takes_the_path_that_is_given(mode):
    net = busy(mesh(THREE_WAYS, "abc cba"))
    done(net, "b", mode=mode, paths={"abc": list("aefc")})
    assert net.path_of("abc") == tuple("aefc")
    assert net.path_of("cba") == tuple("cda")


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ({"abc": "aec"}, "flow 'abc' cannot take a e c: there is no link from e to c"),
        ({"abc": "abc"}, "on the hop from a to b, b is leaving"),
        ({"abc": "adaefc"}, "on the hop from d to a, it returns to a"),
        ({"abc": "axc"}, "on the hop from a to x, no UAV is called 'x'"),
        ({"abc": "dc"}, "its source does not reach d"),
        ({"abc": "aef"}, "f does not reach its destination"),
        ({"abc": ""}, "the path is empty"),
        ({"dc": "dc"}, "flow 'dc' is not among those that must move"),
        ({"abd": "adc"}, "no flow is called 'abd'"),
    ],
)
def test_a_path_that_cannot_work_is_refused_and_changes_nothing(paths, message):
    net = Network(mesh(THREE_WAYS, "abc dc"))
    with pytest.raises(Refusal, match=message):
        net.retire("b", paths={flow: list(path) for flow, path in paths.items()})
    net.run(1)
    assert net.state("b") == "active"
    assert net.sent == []
    assert net.core.state.retirements.by_id == {}


def test_a_spare_that_is_out_of_range_is_named():
    net = Network(line())
    net.set_link("b-spare", "c", False)
    net.run(1)
    with pytest.raises(Refusal, match="The spare b-spare has no link to c; bring it in range"):
        net.retire("b", wait_for_spare=False)
