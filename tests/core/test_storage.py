from operator import methodcaller

import pytest

from ryu_apps.core import storage
from ryu_apps.core.model import retirements
from ryu_apps.core.model.retirements import Retirements
from tests.core.helpers import RELEASE_S
from tests.fakes.network import Network
from tests.meshes import example, line, mesh


@pytest.mark.parametrize("mode", [pytest.param("serial", marks=pytest.mark.slow), "pipelined"])
def test_a_crash_after_any_message_is_survived(mode):
    layout = mesh("a-b b-c c-d", "abcd dcb", "a b")
    # Once the rules have changed, most messages are keepalives, so a sample of them will do.
    for moment in [*range(80), *range(80, 1000, 9)]:
        net = Network(layout)
        first = net.retire("a", "b", mode=mode)
        steps = iter(range(moment))
        net.run(9, until=lambda steps=steps, net=net: net.choices() and next(steps, None) is None)
        ended = first.state == "done"
        net.restart()
        retirement = net.core.state.retirements.by_id["r1"]
        net.run(9, until=lambda retirement=retirement: not retirement.is_open)
        net.run(0.5)
        assert retirement.state == "done"
        assert net.path_of("abcd") == ("a-spare", "b-spare", "c", "d")
        assert net.tables_agree()
        if ended:
            break
    assert 80 < moment < 990


def test_a_release_waits_until_it_can_be_stored():
    net = Network(line())
    retirement = net.retire("b")
    net.store.full = True
    net.run(5)
    assert net.path_of("abc") == ("a", "b-spare", "c")
    assert net.released == set()
    net.store.full = False
    net.run(RELEASE_S)
    assert retirement.state == "done"


def test_history_is_bounded(monkeypatch):
    monkeypatch.setattr(retirements, "KEPT_RETIREMENTS", 3)
    net = Network(line())
    for _ in range(5):
        net.command(methodcaller("cancel", net.retire("b").id))
    net.run(0.2)
    assert (
        list(net.core.state.retirements.by_id)
        == list(net.store.load()["retirement"])
        == ["r3", "r4", "r5"]
    )


def test_the_judge_notices_a_plan_that_was_never_stored(monkeypatch):
    monkeypatch.setattr(Retirements, "set_plan", lambda _, one, plan: setattr(one, "plan", plan))
    net = Network(line(), absent=["b-spare"])
    net.retire("b", wait_for_spare=True)
    net.core.parts.storage.save_all()
    net.run(1)
    assert net.unsaved_changes() == [("plan", "r1")]


def test_many_changed_flows_are_saved_in_parts_and_all_in_the_end(monkeypatch):
    monkeypatch.setattr(storage, "FLOWS_A_SAVE", 2)
    net = Network(example())
    flows = net.core.state.flows
    saved = []
    for flow in flows.by_id.values():
        flows.set_path(flow, flow.path[:1], True)
    for _ in range(3):
        net.run(0.1)
        saved.append(sum(len(one["path"]) == 1 for one in net.store.load()["flow"].values()))
    assert saved == [2, 4, 6]
