from collections import Counter

import pytest

from ryu_apps.core.requests import RetireRequest, SpareRequest
from ryu_apps.core.world import Refusal
from tests.fakes.network import Network
from tests.meshes import diamond, example, line, mesh
from topologies.generator import generate
from topologies.layout import lay_out

modes = pytest.mark.parametrize("mode", ["serial", "pipelined"])


@modes
@pytest.mark.parametrize(
    "layout", [example(), lay_out(generate(15, 14, 6, 3))], ids=["example", "random"]
)
def test_flows_and_their_hosts_move_onto_the_spares(layout, mode):
    unique = {(flow.path[0], flow.path[-1]): flow for flow in reversed(layout.flows)}.values()
    net = Network(layout)
    retirement = net.retire(*layout.scenario.retire, mode=mode)
    net.run(2)
    assert (retirement.state, net.released) == ("done", set(layout.scenario.retire))
    for flow in unique:
        assert net.path_of(flow.id) == tuple(layout.replacements.get(u, u) for u in flow.path)
    assert net.tables_agree()
    assert not any(net.switches[uav].table for uav in net.released)


@modes
def test_without_a_spare_flows_go_around(mode):
    net = Network(diamond())
    net.retire("b", mode=mode)
    net.run(1)
    assert (net.path_of("abc"), net.state("b")) == (("a", "d", "c"), "released")


def test_drains_overlap_in_serial_mode():
    net = Network(example())
    retirement = net.retire("U1", "U2", "U3", "U4", "U5", mode="serial")
    net.run(1)
    assert list(retirement.released.values()) == pytest.approx([50] * 5, abs=1)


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
    assert kinds == (["RuleMod"] * 4 + ["Barrier"]) * 2


def test_a_slow_switch_delays_only_the_uavs_that_need_it():
    net = Network(mesh("a-b b-c c-d d-e", "abcde", "b d"))
    net.switches["d-spare"].ignores_barriers = True
    net.retire("b", "d")
    net.run(0.2)
    assert net.released == {"b"}


def test_no_delete_goes_out_before_the_last_pipelined_release():
    net = Network(example())
    net.retire("U1", "U2", "U3", "U4", "U5")
    net.run(1, until=lambda: any(mod.kind == "delete" for _, _, mod in net.sent))
    assert len(net.released) == 5


def test_staged_rules_leave_only_the_modifies():
    net = Network(example())
    for uav in example().scenario.retire:
        net.command(lambda commands, uav=uav: commands.cordon(uav, True))
    net.run(0.5)
    assert net.path_of("F1") == ("U6", "U1", "U2", "U3", "U7")
    net.sent.clear()
    net.retire(*example().scenario.retire)
    net.run(1)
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
    assert (net.state("b"), net.sent, net.core.retirements.by_id) == ("active", [], {})


def test_a_cordon_keeps_only_new_flows_away():
    net = Network(mesh("a-b b-c a-d d-e e-c", "abc"))
    net.command(lambda commands: commands.cordon("b", False))
    net.open_flow("10.0.0.2", "10.0.0.1")
    net.run(0.2)
    assert (net.path_of("abc"), net.path_of("10.0.0.2-10.0.0.1")) == (tuple("abc"), tuple("ceda"))


def test_only_idle_learned_flows_expire():
    net = Network(mesh("a-b b-c", "abc"), hosts="acb", idle_s=3)
    busy, idle = ("10.0.0.2", "10.0.0.1"), ("10.0.0.3", "10.0.0.1")
    net.open_flow(*busy)
    net.open_flow(*idle)
    net.run(0.1)
    assert (len(net.flows), net.delivered[idle]) == (3, 1)
    for _ in range(10):
        net.send_packet(*busy)
        net.run(1)
    assert set(net.flows) == {"abc", "-".join(busy)}
    assert net.tables_agree()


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


def test_a_uav_that_has_left_is_not_remembered_at_its_old_place():
    net = Network(mesh("a-b", "ab", "a"))
    net.retire("a")
    net.run(1)
    net.kill("a")
    net.run(0.01)
    known = net.core.world.mesh
    assert (known.hosts_on["a"], known.neighbours["a"]) == ({}, {})
    assert not [end for end in known.trunks if end[0] == "a"]


def test_a_released_uav_comes_back_as_a_spare():
    net = Network(line())
    net.retire("b")
    net.run(1)
    net.released.clear()
    net.command(lambda commands: commands.register_spare(SpareRequest(id="b", replaces="b-spare")))
    net.retire("b-spare")
    net.run(1)
    assert (net.path_of("abc"), net.state("b")) == (tuple("abc"), "active")
