from collections import Counter
from itertools import groupby

import pytest

from tests.core.helpers import RELEASE_MS, RELEASE_S, has_sent, modes
from tests.fakes.network import Network
from tests.meshes import diamond, example, line, mesh
from topologies.generator import generate
from topologies.layout import lay_out


def test_a_flow_that_starts_during_a_retirement_avoids_the_leaving_uav():
    net = Network(mesh("a-b b-c", "abc", "b"))
    net.retire("b", mode="serial")
    net.run(1, until=has_sent(net, "insert"))
    net.open_flow("10.0.0.2", "10.0.0.1")
    net.run(RELEASE_S)
    assert net.path_of("10.0.0.2-10.0.0.1") == ("c", "b-spare", "a")
    assert net.released == {"b"}


@modes
@pytest.mark.parametrize(
    "layout", [example(), lay_out(generate(15, 14, 6, 3))], ids=["example", "random"]
)
def test_flows_and_their_hosts_move_onto_the_spares(layout, mode):
    unique = {(flow.path[0], flow.path[-1]): flow for flow in reversed(layout.flows)}.values()
    net = Network(layout)
    retirement = net.retire(*layout.scenario.retire, mode=mode)
    net.run(6)
    assert retirement.state == "done"
    assert net.released == set(layout.scenario.retire)
    for flow in unique:
        assert net.path_of(flow.id) == tuple(layout.replacements.get(u, u) for u in flow.path)
    assert net.tables_agree()
    assert not any(net.switches[uav].table for uav in net.released)


@modes
def test_without_a_spare_flows_go_around(mode):
    net = Network(diamond())
    net.retire("b", mode=mode)
    net.run(RELEASE_S)
    assert net.path_of("abc") == ("a", "d", "c")
    assert net.state("b") == "released"


def test_drains_overlap_in_serial_mode():
    net = Network(example())
    retirement = net.retire("U1", "U2", "U3", "U4", "U5", mode="serial")
    net.run(RELEASE_S)
    assert list(retirement.released.values()) == pytest.approx([RELEASE_MS] * 5, abs=1)


def test_serial_deletes_follow_the_plan_if_all_proofs_take_equally_long():
    net = Network(example())
    net.slow_down_channels(0.01)
    retirement = net.retire("U1", "U2", "U3", "U4", "U5", mode="serial")
    net.run(2 * RELEASE_S)
    deleted = (step["flow"] for step in retirement.steps if step["kind"] == "delete")
    assert [flow for flow, _ in groupby(deleted)] == retirement.plan["order"]


def test_no_delete_delays_a_pipelined_release():
    net = Network(example())
    retirement = net.retire("U1", "U2", "U3", "U4", "U5")
    net.run(RELEASE_S)
    first_delete_at = min(at for at, _, mod in net.sent if mod.kind == "delete")
    assert retirement.state == "done"
    assert retirement.since_start_ms(first_delete_at) >= max(retirement.released.values())


def test_staged_rules_leave_only_the_modifies():
    net = Network(example())
    for uav in example().scenario.retire:
        net.command(lambda commands, uav=uav: commands.cordon(uav, True))
    net.run(0.5)
    assert net.path_of("F1") == ("U6", "U1", "U2", "U3", "U7")
    net.sent.clear()
    net.retire(*example().scenario.retire)
    net.run(RELEASE_S)
    assert Counter(mod.kind for _, _, mod in net.sent) == {"modify": 4, "delete": 9}


def test_uncordon_takes_staged_rules_away():
    net = Network(line())
    net.command(lambda commands: commands.cordon("b", True))
    net.run(0.2)
    assert len(net.switches["b-spare"].table) == 2
    net.command(lambda commands: commands.uncordon("b"))
    net.run(0.2)
    assert not net.switches["b-spare"].table


def test_an_urgent_uav_goes_first():
    net = Network(example())
    retirement = net.retire(*example().scenario.retire, mode="serial", urgent=["U3"])
    net.run(1)
    assert set(retirement.plan["order"][:2]) == {"F1", "F3"}
    assert retirement.plan["predicted"]["pipelined"]["uav_order"][0] == "U3"


def test_a_cordon_keeps_only_new_flows_away():
    net = Network(mesh("a-b b-c a-d d-e e-c", "abc"))
    net.command(lambda commands: commands.cordon("b", False))
    net.open_flow("10.0.0.2", "10.0.0.1")
    net.run(0.2)
    assert net.path_of("abc") == tuple("abc")
    assert net.path_of("10.0.0.2-10.0.0.1") == tuple("ceda")


def test_a_spare_that_refuses_staged_rules_is_asked_again_after_a_pause():
    net = Network(line())
    net.switches["b-spare"].full = True
    net.command(lambda commands: commands.cordon("b", True))
    net.run(3)
    assert 2 <= len(net.sent) <= 8
    net.switches["b-spare"].full = False
    net.run(2.5)
    assert len(net.switches["b-spare"].table) == 2
