"""Backups on the fake network, judged by where its packets go."""

import pytest

from ryu_apps.core import views
from ryu_apps.core.model import Health
from ryu_apps.core.model import messages as m
from tests.core.helpers import RELEASE_S
from tests.fakes.in_band import InBandNetwork
from tests.fakes.network import Network
from tests.meshes import diamond, mesh
from topologies.slots import NEIGHBOUR_SLOTS

# From b and c, the only way around the next UAV leads back through a.
RING = "a-b b-c c-d d-e e-f f-g g-h h-i i-a"
PERIOD_S = 0.02
media = pytest.mark.parametrize("on_air", [False, True])


def network(layout, on_air=True, without="", kind=Network, **options):
    slots = [name for name in layout.nodes if name not in without]
    net = kind(layout, radios=layout.nodes if on_air else (), slots=slots, **options)
    net.run(2)
    net.traffic.start(PERIOD_S)
    return net


def shown(net, flow):
    return views.flow_view(net.core, net.flows[flow])


def lost(net):
    return sum((net.traffic.sent - net.traffic.arrived).values())


def run_alone(net, seconds):
    """The switches go on, and the controller hears nothing."""
    net.traffic.run_until(net.now + seconds)


@media
@pytest.mark.parametrize("dies", ["b", "c", "d", "a-b", "c-d", "d-e"])
def test_any_hop_fails_over_both_ways_and_the_flow_settles_with_no_further_loss(on_air, dies):
    net = network(mesh(RING, "abcde edcba"), on_air)
    assert [shown(net, flow)["protected"] for flow in net.flows] == [True, True]
    before = lost(net)
    if "-" in dies:
        net.impair(*dies.split("-"), loss=1)
    else:
        net.kill(dies)
    run_alone(net, 0.32)
    after = lost(net)
    assert 0 < after - before <= 2 * 0.32 / PERIOD_S
    net.excused.clear()
    net.run(12)
    assert lost(net) == after
    assert net.flows["abcde"].path == tuple("aihgfe")
    assert net.flows["abcde"].holds == set("aihgfe")
    assert net.tables_agree()


def test_a_settled_flow_is_protected_anew_before_its_old_path_is_flushed():
    net = network(mesh("a-b b-c a-d d-c a-e e-c", "abc"))
    net.kill("b")
    net.run(5, until=lambda: "b" not in net.flows["abc"].path and shown(net, "abc")["protected"])
    assert shown(net, "abc")["backups"][0] == list("aec")
    assert net.flows["abc"].old_paths.hops


def test_control_flows_that_carry_data_fail_over_and_no_switch_reconnects():
    net = network(diamond(), kind=InBandNetwork)
    net.run(2)
    relay = net.flows["c-control-up"].path[1]
    before = net.switches["c"].conn
    net.kill(relay)
    run_alone(net, 0.32)
    assert net.can_talk(net.switches["c"])
    lifelines = net.core.state.outbox.counts["lifeline"]
    net.run(1)
    assert net.core.state.outbox.counts["lifeline"] == lifelines
    net.run(10)
    assert net.switches["c"].conn == before
    assert relay not in net.flows["c-control-up"].path


@media
def test_a_uav_that_only_backups_cross_is_released_once_they_lead_elsewhere(on_air):
    net = network(mesh("a-b b-c a-d d-c a-e e-f f-c", "abc"), on_air)
    assert shown(net, "abc")["backups"][0] == list("adc")
    before = lost(net)
    retirement = net.retire("d")
    net.run(RELEASE_S)
    assert retirement.state == "done"
    assert lost(net) == before
    assert shown(net, "abc")["backups"] == [list("aefc"), list("baefc")]
    net.run(25)
    assert net.switches["d"].tunnels == {}


def test_a_lone_packet_on_its_way_through_a_backup_is_waited_for():
    net = network(mesh("a-b b-c a-d d-e e-c", "abc"), patience_s=5)
    net.traffic.period_s = None
    pair = net.flows["abc"].pair
    net.stall_heartbeats("a", "b", 0.4)
    net.run(0.2)
    net.impair("a", "d", both_ways=False, delay_s=3)
    net.send_packet(*pair)
    net.run(0.4)
    retirement = net.retire("e")
    net.run(10)
    assert retirement.released["e"] > 2600


def test_a_flow_that_has_failed_over_holds_the_uavs_that_it_crosses():
    net = network(diamond())
    net.impair("a", "b", loss=1)
    net.run(0.4)
    assert "d" in net.flows["abc"].holds
    assert shown(net, "abc")["unprotected_because"] == "it has failed over, and runs on a backup"


def test_force_releases_a_uav_that_a_backup_still_needs_and_says_so():
    net = network(diamond())
    net.set_channel("a", False)
    retirement = net.retire("d", force=True)
    net.run(8)
    assert "a backup of flow abc leads through it" in retirement.evidence["d"]["lacked"]


def test_a_backup_on_a_switch_with_no_channel_keeps_its_uav():
    net = network(diamond())
    net.set_channel("a", False)
    retirement = net.retire("d")
    net.run(8)
    assert retirement.blocked == {"d": "a backup of flow abc leads through it"}


@pytest.mark.parametrize(
    ("links", "without", "reason"),
    [
        ("a-b b-c", "", "no other way leads around b"),
        ("a-b b-c a-d d-b", "", "no other way leads around b"),
        ("a-b b-c a-d d-c", "b", "b sends no heartbeats"),
        ("a-b b-c a-d d-c", "abcd", "a sends no heartbeats"),
        ("a-b b-c a-d d-c", "d", "no other way leads around b"),
    ],
)
def test_an_unprotected_flow_says_why_and_is_still_repaired(links, without, reason):
    net = network(mesh(links, "abc"), without=without)
    assert shown(net, "abc")["unprotected_because"] == reason
    if "d-c" in links:
        net.kill("b")
        net.run(5)
        assert net.path_of("abc") == tuple("adc")


def test_a_switch_that_refuses_the_rules_is_named_and_not_asked_without_end():
    net = network(diamond())
    net.switches["a"].full = True
    net.switches["a"].backups.clear()
    net.run(10)
    assert shown(net, "abc")["unprotected_because"].startswith("a refused a rule")
    assert net.core.state.outbox.counts["switch_error"] < 20


def test_among_many_neighbours_only_the_links_in_use_have_heartbeats_and_beacons_watch_the_rest():
    others = "bcdefghi"
    layout = mesh(" ".join(f"a-{name} {name}-z" for name in others), "abz")
    net = network(layout, on_air=True)
    net.run(25)
    assert len(net.switches["a"].live) == 1
    net.impair("a", "i", loss=1)
    net.run(15)
    assert "i" not in net.core.state.mesh.neighbours["a"]
    net.impair("a", "i", loss=0)
    net.run(1)
    assert "i" in net.core.state.mesh.neighbours["a"]


def test_links_beyond_the_slots_are_watched_by_probes():
    others = [f"n{number}" for number in range(NEIGHBOUR_SLOTS + 2)]
    net = network(mesh(" ".join(f"a-{name}" for name in others)), False, kind=InBandNetwork)
    assert len(net.switches["a"].live) == NEIGHBOUR_SLOTS
    for name in others:
        net.impair("a", name, loss=1)
    net.run(15)
    assert net.core.state.mesh.links() == []


@pytest.mark.parametrize("seconds", [0.3, 20])
def test_a_link_whose_heartbeats_stall_stays_and_loses_nothing(seconds):
    net = network(diamond())
    before = lost(net)
    net.stall_heartbeats("a", "b", seconds)
    net.run(0.2)
    assert net.path_of("abc") == tuple("adc")
    net.run(7)
    assert net.path_of("abc") == tuple("abc")
    assert lost(net) == before
    assert "link_down" not in [notice.kind for notice in net.notices]


def test_a_restart_takes_the_backups_over_as_they_are():
    net = network(mesh(RING, "abcde edcba"))
    before = {name: (dict(s.tunnels), dict(s.backups)) for name, s in net.switches.items()}
    net.restart()
    net.run(25)
    assert {name: (s.tunnels, s.backups) for name, s in net.switches.items()} == before
    assert shown(net, "abcde")["protected"]


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_failover_while_the_controller_is_away_is_settled_with_no_loss(keeps_store):
    net = network(diamond())
    net.kill("b")
    run_alone(net, 0.32)
    before = lost(net)
    if not keeps_store:
        net.store.rows.clear()
    net.restart()
    net.run(12)
    assert lost(net) == before
    assert net.flows["abc"].path == tuple("adc")


def test_beacons_give_the_loss_and_a_lossy_link_neither_falls_nor_fades():
    net = network(mesh("a-b b-c", "abc"))
    net.radio_tries = 7
    net.run(10)
    assert [link["loss_percent"] for link in views.link_views(net.core)] == [0, 0]
    net.impair("a", "b", loss=0.3)
    net.run(60)
    link = views.link_views(net.core)[0]
    assert 20 < link["loss_percent"] < 40
    assert not link["fading"]
    assert "link_down" not in [notice.kind for notice in net.notices]


def test_a_flow_leaves_a_link_whose_beacons_fade_while_the_link_is_still_up():
    net = network(mesh("a-b b-c a-d d-e e-c", "abc"))
    net.radio_tries = 7
    net.run(10)
    for step in range(1, 13):
        net.impair("a", "b", loss=step / 16)
        net.run(0.5)
    assert net.path_of("abc") == tuple("adec")
    assert views.link_views(net.core)[0]["fading"]


@pytest.mark.parametrize("seed", range(6))
def test_in_band_a_fade_is_seen_while_most_of_the_data_still_crosses(seed):
    net = network(mesh("a-b b-c a-d d-e e-c a-f", "abc"), kind=InBandNetwork)
    net.radio_tries = 7
    net.traffic.random.seed(seed)
    net.running = {net.flows["abc"].pair}
    net.run(9 + seed * 0.11)
    for step in range(1, 14):
        net.impair("b", "c", loss=step / 16)
        net.run(0.5)
    assert net.core.state.mesh.unsound_links() == {("b", "c"): Health.FADING}


def test_switches_that_watch_their_links_are_sent_less():
    def messages(without):
        net = network(mesh(RING), without=without, kind=InBandNetwork)
        sent = []
        net.traffic.period_s = None
        net.run(35)  # until the backups of the control flows are gone
        take = net._reach
        net._reach = lambda message: (sent.append(message), take(message))
        net.run(20)
        return sum(isinstance(message, m.PacketOut | m.Barrier) for message in sent)

    assert messages("") < messages("abcdefghi") / 3


@pytest.mark.parametrize("without", ["", "abcde"])
def test_a_restart_does_not_wait_for_a_drone_that_has_landed(without):
    layout = mesh("a-b b-c a-d d-c c-e", "abc")
    net = network(layout, without=without, kind=InBandNetwork, recovery_s=10)
    net.kill("e")
    net.restart()
    net.run(4)
    retirement = net.retire("b")
    net.run(6)
    assert retirement.state == "done"


@pytest.mark.parametrize("late", ["b", "b-spare"])
def test_a_restart_waits_for_the_uavs_of_a_retirement_that_was_under_way(late):
    """Left to itself, Open vSwitch tries to connect only every 8 s."""
    net = network(mesh("a-b b-c", "abc", "b"), recovery_s=10)
    name = net.retire("b").id
    net.restart()
    net.set_channel(late, False)
    net.run(8)
    net.set_channel(late, True)
    net.run(10)
    assert net.core.state.retirements.by_id[name].state == "done"


@pytest.mark.parametrize("without", ["", "abcde"])
def test_a_restart_does_not_wait_for_the_links_of_an_earlier_formation(without):
    layout = mesh("a-b b-c c-d d-e a-e e-c c-a b-d", "")
    net = network(layout, without=without, kind=InBandNetwork, recovery_s=10)
    for name in layout.nodes:
        net.wipe(name)
    for link in ("a-b", "c-d", "a-c", "d-e"):
        net.impair(*link.split("-"), loss=1)
    net.restart()
    net.run(10)
    assert net.is_whole()
    assert len(net.core.state.mesh.links()) == 4


def test_a_restart_does_not_wait_for_a_drone_that_forwards_but_does_not_connect():
    net = network(diamond(), recovery_s=60)
    net.set_channel("d", False)
    net.restart()
    net.run(6)
    assert not net.core.state.recovery.is_on


def test_a_released_drone_keeps_no_backup_into_which_it_would_talk_on_its_return():
    net = network(mesh("a-b a-c b-c", ground="a"), kind=InBandNetwork)
    net.run(8, until=lambda: net.switches["b"].backups)
    assert net.switches["b"].backups
    retirement = net.retire("b")
    net.run(10, until=lambda: retirement.released)
    assert list(retirement.released) == ["b"]
    assert net.switches["b"].backups == {}
