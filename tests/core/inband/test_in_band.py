"""Control through the mesh, on a fake network that carries the channels itself."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ryu_apps.core import views
from ryu_apps.core.inband import tcp
from ryu_apps.core.model import Refusal, RetireRequest
from ryu_apps.core.model import messages as m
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
    return "".join(views.uav_view(net.core, net.core.state.mesh.uavs[name]).control_path)


def channels(net):
    return {name: switch.conn for name, switch in net.switches.items()}


@media
def test_the_mesh_comes_up_outward_from_the_ground(on_air):
    net = network("a-b b-c c-d d-e e-f", on_air=on_air)
    order = [one.data["uav"] for one in net.notices if one.kind == "connected"]
    assert order == list("abcdef")
    assert control_path(net, "f") == "fedcba"


@media
@pytest.mark.parametrize("mode", ["serial", "pipelined"])
def test_control_paths_move_before_the_release_and_the_plan_counts_them(on_air, mode):
    net = network("a-b b-c c-d", retire="b", on_air=on_air)
    before = channels(net)
    retirement = net.retire("b", mode=mode)
    net.run(4)
    assert retirement.state == "done"
    assert channels(net) == before
    assert sorted(retirement.plan["order"]) == [
        f"{uav}-control-{way}" for uav in "cd" for way in ("down", "up")
    ]
    assert control_path(net, "d") == "dcb-sparea"
    assert control_path(net, "b") == "ba"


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
        assert list(retirement.released)[-1] == name
        assert net.can_talk(net.switches[name]) is True
    net.run(3)
    assert retirement.state == "done"


@media
def test_switches_behind_a_dead_relay_are_back_within_five_seconds(on_air):
    net = network(RING, "hgf", on_air=on_air)
    net.kill("b")
    net.run(5)
    assert [name for name in "cdefgh" if not net.can_talk(net.switches[name])] == []
    net.run(5)
    assert control_path(net, "c") == "cdefgha"
    assert net.flows["hgf"].pair not in net.excused


def test_a_helper_is_not_released_while_a_lifeline_needs_it():
    net = network("a-b a-d b-c d-c")
    net.switches["c"].full = True  # so that it gets no flow's rule, and stays on its lifeline
    net.kill("c")
    net.switches["c"].alive = True
    net.run(12)
    helper = net.core.parts.lifelines.helper_of(net.core.state.mesh.uavs["c"])
    retirement = net.retire(helper)
    net.run(1)
    assert retirement.released == {}
    assert net.core.parts.lifelines.helped_by(helper) == "c"


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_restart_regains_every_switch(keeps_store):
    net = network(RING, "bcde", "c")
    net.retire("c")
    net.run(0.01)
    net.store.rows = net.store.rows if keeps_store else {}
    net.restart()
    net.run(12)  # its traffic crowds the air, so control has the least of its budget
    assert net.is_whole() is True
    assert net.released == ({"c"} if keeps_store else set())


def test_a_switch_with_a_channel_of_its_own_brings_in_those_behind_it():
    net = network("a-b b-c c-d", cabled="b")
    views_ = [views.uav_view(net.core, uav).control for uav in net.core.state.mesh.uavs.values()]
    assert views_ == ["ground-station", "out-of-band", "in-band", "in-band"]
    assert control_path(net, "d") == "dcba"


@given(st.integers(0, 63), st.binary(min_size=8, max_size=8))
def test_a_marked_packet_has_a_right_checksum(dscp, addresses):
    frame = segment((addresses[:4], addresses[4:]), (1, 2), bytes(6), bytes(6))
    header = tcp.with_dscp(frame, dscp, b"a" * 6, b"b" * 6)[14:34]
    words = sum(int.from_bytes(header[at : at + 2], "big") for at in range(0, 20, 2))
    assert header[1] >> 2 == dscp
    assert words % 0xFFFF == 0


@given(
    ports=st.tuples(*[st.integers(0, 65535)] * 2),
    ip_options=st.integers(0, 10),
    tcp_options=st.integers(0, 10),
    flags=st.integers(0, 255),
    payload=st.binary(max_size=3),
    padding=st.binary(max_size=8),
)
def test_a_segment_is_read_whatever_its_options(
    ports, ip_options, tcp_options, flags, payload, padding
):
    header = struct.pack("!HH8xBB6x", *ports, 5 + tcp_options << 4, flags) + bytes(4 * tcp_options)
    length = 20 + 4 * ip_options + len(header) + len(payload)
    ip = struct.pack("!BxH5xB10x", 0x45 + ip_options, length, 6) + bytes(4 * ip_options)
    frame = bytes(12) + b"\x08\x00" + ip + header + payload + padding
    is_syn_or_fin = bool(flags & 3)
    draws_answer = is_syn_or_fin or bool(payload)
    assert tcp.read(frame) == tcp.Segment(*ports, draws_answer, bool(flags & 4), bool(flags & 2))


@pytest.mark.parametrize(
    ("at", "value"),
    [(23, 17), (21, 1), (20, 1), (17, 39), (14, 0x46), (14, 0x44)],
    ids=["UDP", "fragment", "far fragment", "cut short", "long IP header", "short IP header"],
)
def test_only_a_whole_tcp_header_is_a_segment(at, value):
    frame = bytearray(segment(("10.0.0.1", "10.0.0.2"), (1, 2), bytes(6), bytes(6)))
    assert tcp.read(bytes(frame))
    frame[at] = value
    assert tcp.read(bytes(frame)) is None


def test_a_lifeline_with_no_helper_leaves_the_packets_on_their_flow():
    net = network("a-b b-c")
    for name in "bc":
        net.switches[name].ignores_barriers = True
    net.run(4.5)
    own = net.onboardings["c"]
    ground = net.switches["a"]
    assert net.is_diverted(own)
    frame = segment(own.pairs[1], (6653, 9), bytes(6), bytes(6))
    net.feed(m.PacketIn(ground.conn, m.LOCAL, frame))
    assert m.PacketOut(ground.conn, 1, ground.table[own.pairs[1]].macs + frame[12:]) in ground.inbox


def test_a_stalled_switch_is_reminded_of_its_helper_while_tcp_backs_off():
    net = network("a-b", barrier_timeout_s=60)
    net.switches["b"].ignores_barriers = True
    net.run(10, until=lambda: net.learned["b"][2] > net.now)
    net.traffic.retransmit = lambda _: None
    net.run(2 * LEARNED_S)
    assert net.learned["b"][2] > net.now


def test_a_channel_gets_more_time_after_two_slow_answers_but_not_after_one():
    net = network("a-b")
    channel = net.core.parts.channels.by_uav["b"]
    allowed_s = []
    for _ in range(2):
        with net.core.cycle(net.now):
            net.core.parts.channels.barrier("b")
            xid = max(channel.barriers)
        net.core.take_outputs()
        net.now += 1
        net.core.handle([m.BarrierReply(channel.conn, xid)], net.now)
        allowed_s.append(channel.response_limit_s)
    assert allowed_s[0] < 1 < allowed_s[1]
