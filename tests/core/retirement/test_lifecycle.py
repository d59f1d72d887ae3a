from itertools import product

import pytest

from ryu_apps.core.model import SpareRequest
from ryu_apps.core.model.retirements import TRANSITIONS, Retirements
from tests.core.helpers import RELEASE_MS, RELEASE_S, busy, has_sent
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh


def test_a_full_table_fails_the_retirement_until_a_retry():
    net = Network(line())
    net.switches["b-spare"].full = True
    retirement = net.retire("b")
    net.run(RELEASE_S)
    assert retirement.state == "failed"
    assert net.state("b") == "cordoned"
    assert net.path_of("abc") == tuple("abc")
    assert "b-spare refused a rule: OFPFMFC_TABLE_FULL" in retirement.blocked["b"]
    net.switches["b-spare"].full = False
    again = net.command(lambda commands: commands.retry("r1"))
    net.run(RELEASE_S)
    assert again.id == "r1"
    assert again.state == "done"
    assert net.state("b") == "released"


@pytest.mark.parametrize("moment", ["insert", "modify"])
def test_a_spare_that_dies_halfway_leaves_flows_on_a_working_path(moment):
    net = Network(line())
    retirement = net.retire("b")
    net.run(1, until=has_sent(net, moment))
    net.kill("b-spare")
    net.run(2)
    assert retirement.state == "failed"
    assert net.state("b") == "cordoned"
    assert "its spare b-spare lost" in retirement.blocked["b"]
    assert net.path_of("abc") == tuple("abc")
    assert net.path_of("cba") == tuple("cba")


def test_a_host_that_does_not_move_holds_its_uav():
    net = Network(mesh("a-b", "ab", "a"))
    net.hosts["10.0.0.1"].answers = False
    retirement = net.retire("a")
    net.run(4)
    assert retirement.state == "failed"
    assert net.path_of("ab") == ("a", "b")
    assert "host 10.0.0.1 does not answer through a-spare" in retirement.blocked["a"]


def test_a_retirement_waits_for_its_spare_and_its_links():
    net = Network(line(), absent=["b-spare"])
    retirement = net.retire("b", wait_for_spare=True)
    net.run(3)
    assert retirement.state == "waiting"
    assert net.state("b") == "cordoned"
    assert net.path_of("abc") == tuple("abc")
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b-spare", replaces="b")))
    net.set_link("b-spare", "c", False)
    net.switches["b-spare"].alive = True
    net.run(2)
    assert retirement.blocked == {"b": "its spare b-spare has no link to c"}
    net.set_link("b-spare", "c", True)
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert net.path_of("abc") == ("a", "b-spare", "c")
    assert retirement.released["b"] < RELEASE_MS + 70  # counted from the spare's arrival


def test_a_retirement_takes_each_way_through_the_table_of_phases(monkeypatch):
    taken = set()
    advance = Retirements.advance

    def record(self, retirement, trigger):
        taken.add((retirement.phase, trigger))
        advance(self, retirement, trigger)

    monkeypatch.setattr(Retirements, "advance", record)
    stops = {
        "cancelled": lambda net, one: net.command(lambda commands: commands.cancel(one.id)),
        "failed": lambda net, one: net.command(lambda _: net.core.parts.lifecycle.fail(one, "why")),
    }
    for phase, (state, stop) in product(
        ("waiting", "planning", "draining", "cleaning"), stops.items()
    ):
        net = busy(line(), absent=["b-spare"])
        retirement = net.retire("b", replacements={"b": "b-spare"})
        net.switches["b-spare"].alive = True
        net.run(5, until=lambda one=retirement, phase=phase: one.phase == phase)
        stop(net, retirement)
        net.run(RELEASE_S)
        assert retirement.state == state
        assert net.state("b") == ("released" if phase == "cleaning" else "cordoned")
        assert net.tables_agree()
        assert net.unsaved_changes() == []

    net = busy(diamond())
    waiting = net.retire("b", wait_for_spare=True)
    other = net.retire("b", wait_for_spare=False)
    net.run(RELEASE_S)
    assert waiting.state == "done"
    assert other.state == "done"
    assert taken == {(phase, trigger) for phase in TRANSITIONS for trigger in TRANSITIONS[phase]}
