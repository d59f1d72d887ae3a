from operator import methodcaller

import pytest

from ryu_apps.core import messages as m
from ryu_apps.core import packets, retirements
from ryu_apps.core.world import Refusal
from tests.fakes.datapath import ipv4_frame
from tests.fakes.network import Network
from tests.meshes import diamond, example, line, mesh

LEAVING = example().scenario.retire


def has_sent(net, kind):
    return lambda: any(mod.kind == kind for _, _, mod in net.sent)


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


def test_an_unanswered_barrier_releases_nothing():
    net = Network(line())
    net.switches["a"].ignores_barriers = True
    retirement = net.retire("b")
    net.run(5)
    assert (retirement.state, net.released) == ("failed", set())
    assert "a has no control channel" in retirement.blocked["b"]
    assert net.core.world.counts["barrier_timeout"]


def test_an_emptied_table_is_filled_again():
    net = Network(line())
    net.kill("b")
    net.switches["b"].alive = True
    net.run(2)
    assert net.path_of("abc") == tuple("abc")
    assert net.tables_agree()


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


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [(lambda n: n.set_link("b", "c", False), 0.001), (lambda n: n.kill("b"), 1)],
)
def test_a_dead_link_or_uav_is_routed_around(fault, seconds):
    net = Network(diamond(), lag_s=0)
    fault(net)
    net.run(seconds)
    assert (net.path_of("abc"), net.path_of("cba")) == (tuple("adc"), tuple("cda"))


def test_neighbours_that_die_together_do_not_keep_their_link():
    net = Network(mesh("a-b", "ab", "a b"))
    net.kill("a")
    net.kill("b")
    net.run(2)
    assert net.path_of("ab") == ("a-spare", "b-spare")


def test_losing_the_control_channel_alone_changes_no_path():
    net = Network(diamond())
    net.set_channel("b", False)
    net.run(30)
    assert (net.sent, net.path_of("abc"), len(net.core.world.mesh.peers)) == ([], tuple("abc"), 8)


def test_late_barrier_replies_do_not_count_as_lost_probes():
    net = Network(diamond())
    net.set_channel("b", False)
    for _ in range(6):
        net.advance(0.15)
    net.run(1)
    assert len(net.core.world.mesh.peers) == 8


def test_a_second_switch_with_one_dpid_is_ignored():
    net = Network(line())
    net.feed(m.SwitchUp(999, net.switches["b"].dpid, [1]))
    net.run(3)
    assert net.core.channels.by_uav["b"].conn == net.switches["b"].conn
    assert (net.core.world.counts["duplicate_dpid"], net.sent) == (1, [])


def test_truncated_packets_are_counted_and_dropped():
    net = Network(line())
    a, c = net.hosts.values()
    arp = packets.arp_frame(packets.Arp(True, a.mac, "10.0.0.77", c.ip), c.mac)[:42]
    frames = [whole[:cut] for whole in (arp, ipv4_frame(a, c)) for cut in range(len(whole))]
    for frame in frames:
        net.from_host(a, c.mac, frame)
    net.run(0.1)
    assert net.core.world.counts["bad_packet"] == len(frames)
    assert (len(net.core.world.mesh.hosts), net.delivered) == (2, {})


def test_a_flooding_port_is_muted_and_a_retirement_goes_on():
    net = Network(line())
    a, c = net.hosts.values()
    retirement, (switch, port) = net.retire("b"), a.uplinks[0]
    for _ in range(5000):
        net.feed(m.PacketIn(switch.conn, port, ipv4_frame(a, c)))
    assert m.MutePort(switch.conn, port) in switch.inbox
    net.run(1)
    assert retirement.state == "done"
    assert net.delivered[a.ip, c.ip] <= 500


def test_neither_forged_nor_relayed_probes_make_a_link():
    net = Network(line())
    hosts = list(net.hosts.values())
    for secret in (b"guess", net.core._secret):
        for here, there in (hosts, hosts[::-1]) * 2:
            switch, port = there.uplinks[0]
            probe = packets.Probe(switch.dpid, port, net.now)
            net.from_host(here, b"", packets.probe_frame(probe, secret, False))
            net.deliver_all()
    assert "c" not in net.core.world.mesh.neighbours["a"]


def test_a_flow_that_starts_during_a_retirement_avoids_the_leaving_uav():
    net = Network(mesh("a-b b-c", "abc", "b"))
    net.retire("b", mode="serial")
    net.run(1, until=has_sent(net, "insert"))
    net.open_flow("10.0.0.2", "10.0.0.1")
    net.run(1)
    assert (net.path_of("10.0.0.2-10.0.0.1"), net.released) == (("c", "b-spare", "a"), {"b"})


def test_retirements_may_overlap_and_repeat():
    net = Network(example())
    first = net.retire("U1", "U2")
    net.run(1, until=has_sent(net, "modify"))
    assert net.retire("U2", "U1") is first
    second = net.retire("U2", "U3", mode="serial")
    with pytest.raises(Refusal, match="taking over from U1"):
        net.retire("U1-spare")
    net.run(1)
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


def test_the_audit_repairs_missing_wrong_and_stray_rules():
    net = Network(diamond())
    net.running.clear()
    forth, back = net.flows["abc"].pair, net.flows["cba"].pair
    del net.switches["b"].table[forth]
    net.switches["c"].table[back] = m.Action(77)
    net.switches["d"].table |= {forth: m.Action(1), ("10.9.9.9", "10.9.9.8"): m.Action(1)}
    net.run(5)
    assert (net.path_of("abc"), net.path_of("cba")) == (tuple("abc"), tuple("cba"))
    assert not net.switches["d"].table


@pytest.mark.parametrize("mode", ["serial", "pipelined"])
def test_a_crash_after_any_message_is_survived(mode):
    layout = mesh("a-b b-c c-d", "abcd dcb", "a b")
    for moment in range(1000):
        net = Network(layout)
        first, steps = net.retire("a", "b", mode=mode), iter(range(moment))
        net.run(1, until=lambda steps=steps: next(steps, None) is None)
        ended = first.state == "done"
        net.restart()
        net.run(1)
        assert net.core.retirements.by_id["r1"].state == "done"
        assert net.path_of("abcd") == ("a-spare", "b-spare", "c", "d")
        assert net.tables_agree()
        if ended:
            break
    assert 20 < moment < 999


def test_a_restart_without_state_adopts_the_rules():
    net = Network(line())
    net.store.rows.clear()
    net.restart()
    net.run(3)
    assert (net.sent, net.flows["abc"].working, len(net.flows)) == ([], True, 2)


def test_a_release_waits_until_it_can_be_stored():
    net = Network(line())
    retirement = net.retire("b")
    net.store.full = True
    net.run(5)
    assert (net.path_of("abc"), net.released) == (("a", "b-spare", "c"), set())
    net.store.full = False
    net.run(0.2)
    assert retirement.state == "done"


def test_history_is_bounded(monkeypatch):
    monkeypatch.setattr(retirements, "KEPT_RETIREMENTS", 3)
    net = Network(line())
    for _ in range(5):
        net.command(methodcaller("cancel", net.retire("b").id))
    net.run(0.2)
    assert (
        list(net.core.retirements.by_id)
        == list(net.store.load()["retirement"])
        == ["r3", "r4", "r5"]
    )
