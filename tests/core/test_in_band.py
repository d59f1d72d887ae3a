"""Control through the mesh, on a fake network that carries the channels itself."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from os_ken.lib.packet.packet_utils import checksum

from ryu_apps.core import views
from ryu_apps.core.sensing.resending import Resending
from ryu_apps.core.state import switch_messages as m
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.switches import segments
from ryu_apps.planning.planner import make_plan
from tests.fakes.in_band import InBandNetwork, segment
from tests.meshes import mesh
from topologies.in_band import LEARNED_S

RING = "a-b b-c c-d d-e e-f f-g g-h h-a"
media = pytest.mark.parametrize("on_air", [False, True])


def network(links, flows="", retire="", on_air=True, **options):
    layout = mesh(links, flows, retire)
    net = InBandNetwork(layout, radios=layout.nodes if on_air else (), **options)
    net.traffic.start(0.1)
    return net


def control_path(net, name):
    return "".join(views.uav_view(net.core, net.core.world.mesh.uavs[name]).control_path)


def channels(net):
    return {name: switch.conn for name, switch in net.switches.items()}


@media
def test_the_mesh_comes_up_outward_from_the_ground(on_air):
    net = network("a-b b-c c-d d-e e-f", on_air=on_air)
    order = [one.data["uav"] for one in net.notices if one.kind == "connected"]
    assert (order, control_path(net, "f")) == (list("abcdef"), "fedcba")


@media
@pytest.mark.parametrize("mode", ["serial", "pipelined"])
def test_control_paths_move_before_the_release_and_the_plan_counts_them(on_air, mode):
    net = network("a-b b-c c-d", retire="b", on_air=on_air)
    before, retirement = channels(net), net.retire("b", mode=mode)
    net.run(4)
    assert (retirement.state, channels(net)) == ("done", before)
    assert sorted(retirement.plan["order"]) == [
        f"{uav}-control-{way}" for uav in "cd" for way in ("down", "up")
    ]
    assert (control_path(net, "d"), control_path(net, "b")) == ("dcb-sparea", "ba")


@pytest.mark.parametrize(("uav", "cut_off"), [("b", "cd"), ("a", "bcd")])
def test_the_only_way_to_the_controller_is_refused(uav, cut_off):
    net = network("a-b b-c c-d")
    sentences = [f"{name} would lose its way to the controller" for name in cut_off]
    with pytest.raises(Refusal) as refusal:
        net.retire(uav)
    net.command(lambda commands: commands.preview(RetireRequest(uavs=[uav], dry_run=True)))
    assert refusal.value.stranded == make_plan(net.jobs[0].snapshot)["stranded"] == sentences


def test_a_uav_behind_another_that_leaves_goes_first_and_can_still_be_told():
    net = network("a-b b-c c-d")
    retirement = net.retire("b", "c", "d")
    for name in "dcb":
        net.run(8, until=lambda name=name: name in net.released)
        net.run(1.9)
        assert (list(retirement.released)[-1], net.can_talk(net.switches[name])) == (name, True)
    net.run(3)
    assert retirement.state == "done"


@media
def test_those_behind_a_dead_relay_are_back_within_five_seconds(on_air):
    net = network(RING, "hgf", on_air=on_air)
    net.kill("b")
    net.run(5)
    assert [name for name in "cdefgh" if not net.can_talk(net.switches[name])] == []
    net.run(5)
    assert (control_path(net, "c"), net.flows["hgf"].pair in net.excused) == ("cdefgha", False)


def test_a_helper_is_not_released_while_a_lifeline_needs_it():
    net = network("a-b a-d b-c d-c")
    net.switches["c"].full = True  # so that it gets no flow's rule, and stays on its lifeline
    net.kill("c")
    net.switches["c"].alive = True
    net.run(12)
    helper = net.core.lifelines.helper_of(net.core.world.mesh.uavs["c"])
    retirement = net.retire(helper)
    net.run(1)
    assert (retirement.released, net.core.lifelines.leaning_on(helper)) == ({}, "c")


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_restart_regains_every_switch(keeps_store):
    net = network(RING, "bcde", "c")
    net.retire("c")
    net.run(0.01)
    net.store.rows = net.store.rows if keeps_store else {}
    net.restart()
    net.run(8)
    assert (net.is_whole(), net.released) == (True, {"c"} if keeps_store else set())


def test_a_switch_with_a_channel_of_its_own_brings_in_those_behind_it():
    net = network("a-b b-c c-d", cabled="b")
    views_ = [views.uav_view(net.core, uav).control for uav in net.core.world.mesh.uavs.values()]
    assert views_ == ["ground-station", "out-of-band", "in-band", "in-band"]
    assert control_path(net, "d") == "dcba"


@given(st.integers(0, 63), st.binary(min_size=8, max_size=8))
def test_a_marked_packet_has_a_right_checksum(dscp, addresses):
    frame = segment((addresses[:4], addresses[4:]), (1, 2), bytes(6), bytes(6))
    header = segments.with_dscp(frame, dscp, b"a" * 6, b"b" * 6)[14:34]
    words = sum(int.from_bytes(header[at : at + 2], "big") for at in range(0, 20, 2))
    assert (header[1] >> 2, words % 0xFFFF) == (dscp, 0)


@given(st.binary(min_size=20, max_size=80))
def test_any_ip_packet_may_be_searched_for_a_segment(packet):
    frame = bytes(12) + b"\x08\x00\x45" + packet[1:2] + len(packet).to_bytes(2, "big") + packet[4:]
    assert segments.read(frame) is None or frame[23] == 6


def test_a_report_of_loss_names_the_data_that_the_switch_must_repeat():
    sent = bytearray(segment(("10.128.0.1", "10.128.0.4"), (6653, 40000), bytes(6), bytes(6)))
    sent[42:46] = (123456789).to_bytes(4, "big")
    report = segments.report_of_loss(bytes(sent), segments.read(sent))
    report = segments.with_dscp(report, 59, bytes(6), bytes(6))
    header, message = report[14:34], report[34:]
    assert (checksum(header), checksum(message)) == (0, 0)
    assert (header[9], header[12:], message[:2]) == (1, sent[26:34], bytes([3, 1]))
    assert message[20:] == sent[30:34] + sent[26:30] + sent[36:38] + sent[34:36] + sent[42:46]


def bare_acknowledgement(sequence):
    return segments.Segment(40000, 6653, sequence, 0, draws_answer=False)


def test_a_switch_is_told_of_each_gap_in_its_data_but_once_a_second():
    tcp, sent = Resending(), segment(("10.128.0.1", "10.128.0.4"), (6653, 9), bytes(6), bytes(6))
    assert tcp.reports_for(bare_acknowledgement(900), 0) == []
    tcp.on_ours(sent, segments.Segment(6653, 40000, 0, 100, draws_answer=True))
    assert tcp.reports_for(bare_acknowledgement(100), 0) == []
    assert tcp.reports_for(bare_acknowledgement(900)._replace(draws_answer=True), 0) == []
    assert tcp.reports_for(bare_acknowledgement(900), 0)[0][-4:] == (100).to_bytes(4, "big")
    tcp.on_ours(sent, segments.Segment(6653, 40000, 0, 500, draws_answer=False))
    assert tcp.reports_for(bare_acknowledgement(900), 0.9) == []
    assert tcp.reports_for(bare_acknowledgement(900), 1)[0][-4:] == (500).to_bytes(4, "big")


def test_a_lifeline_with_no_helper_leaves_the_packets_on_their_flow():
    net = network("a-b b-c")
    for name in "bc":
        net.switches[name].ignores_barriers = True
    net.run(4.5)
    own, ground = net.onboardings["c"], net.switches["a"]
    assert net.is_diverted(own)
    frame = segment(own.pairs[1], (6653, 9), bytes(6), bytes(6))
    net.feed(m.PacketIn(ground.conn, m.LOCAL, frame))
    assert m.PacketOut(ground.conn, 1, ground.table[own.pairs[1]].hop + frame[12:]) in ground.inbox


def test_a_stalled_switch_is_reminded_of_its_helper_while_tcp_backs_off():
    net = network("a-b", barrier_timeout_s=60)
    net.switches["b"].ignores_barriers = True
    net.run(10, until=lambda: net.learned["b"][2] > net.now)
    net.traffic.retransmit = lambda _: None
    net.run(2 * LEARNED_S)
    assert net.learned["b"][2] > net.now


def test_a_channel_gets_more_time_after_two_slow_answers_but_not_after_one():
    net = network("a-b")
    channel, allowed_s = net.core.channels.by_uav["b"], []
    for _ in range(2):
        with net.core.turn(net.now):
            net.core.channels.fence("b", lambda _: None)
            xid = max(channel.batches)
        net.now += 1
        net.core.handle([m.BarrierReply(channel.conn, xid)], net.now)
        allowed_s.append(channel.prompt_s)
    assert allowed_s[0] < 1 < allowed_s[1]
