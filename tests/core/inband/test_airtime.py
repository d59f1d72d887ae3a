"""What control in band may take of the air: heartbeats, messages, and nothing after a farewell."""

import pytest

from ryu_apps.core import views
from ryu_apps.core.inband.budget import LEAST_FRAMES
from ryu_apps.core.model import messages as m
from tests.fakes.in_band import InBandNetwork
from tests.meshes import diamond, mesh

GRID = "a-b b-c d-e e-f g-h h-i a-d d-g b-e e-h c-f f-i"


def network(layout):
    """No flow carries data until the test puts it into `running`."""
    net = InBandNetwork(layout, radios=layout.nodes, slots=layout.nodes)
    net.radio_tries = 7
    net.running = set()
    net.run(3)
    return net


def send_video(net, flow):
    net.running = {net.flows[flow].pair}
    net.traffic.kinds = iter(lambda: {"size": 1400}, None)
    net.traffic.start(0.02)


def record(net):
    """Return a list that gets the time, the switch and each message from now on."""
    sent = []
    take = net._reach
    names = {switch.conn: name for name, switch in net.switches.items()}
    net._reach = lambda one: (sent.append((net.now, names.get(one.conn), one)), take(one))
    return sent


def links_with_heartbeats(net):
    return sum(bool(toward) for one in net.switches.values() for toward in one.slots.values()) // 2


def test_an_idle_mesh_sends_no_heartbeats_and_says_why():
    net = network(mesh(GRID))
    shown = views.flow_view(net.core, net.flows["i-control-up"])
    assert links_with_heartbeats(net) == 0
    assert shown["unprotected_because"].startswith("it carries only its control channel")


def test_one_packet_starts_no_heartbeats():
    net = network(diamond())
    net.send_packet(*net.flows["c-control-up"].pair)
    net.run(3)
    assert "c-control-up" not in {flow.id for flow in net.core.state.flows.with_user_data}


@pytest.mark.parametrize("period_s", [0.02, 2.0])
def test_a_control_flow_is_protected_for_as_long_as_it_carries_data(period_s):
    net = network(mesh(GRID))
    flow = net.flows["i-control-up"]
    net.running = {flow.pair}
    net.traffic.start(period_s)
    net.run(4)
    for _ in range(20):
        assert views.flow_view(net.core, flow)["protected"]
        net.run(1)
    assert links_with_heartbeats(net) == 4
    net.running = set()
    net.run(12)
    assert links_with_heartbeats(net) == 0


def test_a_restart_leaves_the_backups_of_a_control_flow_with_data_alone():
    net = network(diamond())
    send_video(net, "c-control-up")
    net.run(5)
    sent = record(net)
    net.restart()
    net.run(15)
    assert [one for _, _, one in sent if isinstance(one, m.SetBackup | m.SetSlot)] == []


@pytest.mark.parametrize("is_crowded", [True, False])
def test_a_retirement_on_crowded_air_keeps_to_the_budget(is_crowded):
    net = network(mesh(GRID))
    if is_crowded:
        send_video(net, "i-control-up")
    net.run(8)
    hops = {name: len(net.flows[f"{name}-control-up"].path) - 1 for name in "bcdefghi"}
    sent = record(net)
    retirement = net.retire(net.flows["i-control-up"].path[-2])
    net.run(12)
    asked = [
        (at, hops[to])
        for at, to, one in sent
        if to in hops and isinstance(one, m.Query | m.Barrier)
    ]
    # Each answer is a frame on each hop, and another acknowledges every second one.
    worst = max(sum(1.5 * n for at, n in asked if start <= at < start + 1) for start, _ in asked)
    assert retirement.state == "done"
    assert (worst < 1.2 * LEAST_FRAMES) == is_crowded


def test_a_first_packet_does_not_wait_for_the_budget():
    net = network(mesh("a-b b-c"))
    budget = net.core.parts.budget
    conn = net.switches["c"].conn
    reads = [m.ReadTable(conn, xid) for xid in range(50)]
    assert budget.let_through(reads) == reads
    assert budget.let_through(reads[:1]) == []
    assert budget.let_through([m.PacketOut(conn, 1, b"")]) == [reads[0], m.PacketOut(conn, 1, b"")]


def frames_for(net, name):
    """Return a list that gets each probe that is addressed to this radio from now on."""
    found = []
    emit = net.traffic.emit
    mac = net.switches[name].macs[1]

    def spy(switch, port, load):
        if isinstance(load, bytes) and load[:6] == mac:
            found.append(load)
        emit(switch, port, load)

    net.traffic.emit = spy
    return found


@pytest.mark.parametrize("off_after_s", [0, 6])
def test_nothing_is_sent_to_a_released_radio_after_its_farewell(off_after_s):
    net = network(diamond())
    send_video(net, "c-control-up")
    net.run(5)
    relay = net.flows["c-control-up"].path[1]
    net.retire(relay)
    net.run(15, until=lambda: net.released)
    if not off_after_s:
        net.kill(relay)
    net.run(2.3)
    sent = record(net)
    probes = frames_for(net, relay)
    net.run(off_after_s)
    net.kill(relay)
    net.run(20)
    mac = net.switches[relay].macs[1]
    towards = [one for switch in net.switches.values() for one in switch.slots.values() if one]
    assert [one for _, to, one in sent if to == relay and not isinstance(one, m.Disconnect)] == []
    assert probes == []
    assert [one for one in towards if one.macs[:6] == mac] == []
    assert not net.core.state.mesh.uavs[relay].connected
