import pytest

from ryu_apps.core import packets, views
from ryu_apps.core.model import messages as m
from tests.fakes.network import Network
from tests.meshes import diamond, line, mesh


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [(lambda n: n.set_link("b", "c", False), 0.001), (lambda n: n.kill("b"), 1)],
)
def test_a_dead_link_or_uav_is_routed_around(fault, seconds):
    net = Network(diamond(), lag_s=0)
    fault(net)
    net.run(seconds)
    assert net.path_of("abc") == tuple("adc")
    assert net.path_of("cba") == tuple("cda")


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
    assert net.sent == []
    assert net.path_of("abc") == tuple("abc")
    assert len(net.core.state.mesh.peers) == 8


def test_late_barrier_replies_do_not_count_as_lost_probes():
    """The controller is slow to read: all that the switches report waits for three seconds."""
    net = Network(diamond(), barrier_timeout_s=5)
    channels = net.core.parts.channels.by_uav
    net.run(2, until=lambda: any(isinstance(one, m.PacketOut) for one in net.switches["a"].inbox))
    for _ in range(60):
        for switch in net.switches.values():
            while switch.inbox:
                net.to_switch(switch)
        net.advance(0.05)
    assert any(isinstance(one, m.PacketIn) for one in net.switches["a"].outbox)
    assert min(channel.waiting_s(net.now) for channel in channels.values()) > 1.5
    net.run(3)
    assert [link["loss_percent"] for link in views.link_views(net.core)] == [0] * 4
    assert [notice for notice in net.notices if notice.kind == "link_down"] == []


@pytest.mark.parametrize(
    ("change", "makes_link"),
    [
        ({}, True),
        ({"secret": b"a guess"}, False),
        ({"age_s": 11}, False),
        ({"source": bytes.fromhex("020000000009")}, False),
        ({"ways": 1}, False),
    ],
    ids=["tunnelled both ways", "forged", "replayed", "from another address", "one way"],
)
def test_only_fresh_signed_probes_that_cross_both_ways_make_a_link(change, makes_link):
    """Two hosts that pass each other's frames on unchanged are a tunnel, and so a link."""
    net = Network(line())
    hosts = list(net.hosts.values())
    for here, there in [hosts, hosts[::-1]][: change.get("ways")] * 2:
        switch, port = there.uplinks[0]
        probe = packets.Probe(switch.dpid, port, net.now - change.get("age_s", 0))
        secret = change.get("secret", net.secret)
        source = change.get("source", switch.macs[port])
        net.from_host(here, b"", packets.probe_frame(probe, secret, False, source))
        net.deliver_all()
    assert ("c" in net.core.state.mesh.neighbours["a"]) == makes_link


def test_a_uav_that_has_left_is_not_remembered_at_its_old_place():
    net = Network(mesh("a-b", "ab", "a"))
    net.retire("a")
    net.run(3)
    net.kill("a")
    net.run(0.01)
    known = net.core.state.mesh
    assert known.hosts_on["a"] == {}
    assert known.neighbours["a"] == {}
    assert not [end for end in known.trunks if end[0] == "a"]


def test_hosts_that_leaked_onto_link_ports_are_taken_off_them():
    net = Network(line())
    net.store.rows.clear()
    net.restart()
    for switch in net.switches.values():
        net.connect(switch)
        for port, _ in switch.links():
            for host in net.hosts.values():
                leak = packets.Arp(True, host.mac, host.ip, "10.0.0.99")
                net.feed(m.PacketIn(switch.conn, port, packets.arp_frame(leak, packets.BROADCAST)))
    known = net.core.state.mesh
    assert known.hosts_on["b"]
    net.running.clear()
    net.run(15)
    for host in net.hosts.values():
        net.arp(host, host.ip)
    net.run(4)
    assert len(known.peers) == 8
    assert known.hosts_on["b"] == {}
    assert {fate for fate, _ in net.fates_of(("10.0.0.1", "10.0.0.2"))} == {"arrives"}
    assert net.core.state.outbox.counts["fail_mode"]


@pytest.mark.parametrize("slow", ["d", "c"])
@pytest.mark.parametrize("is_dead", [False, True])
@pytest.mark.parametrize("radios", ["", "abcd"], ids=["cables", "air"])
def test_markers_whose_reports_are_held_up_do_not_count_as_lost(radios, is_dead, slow):
    """A channel that is always slow stalls for longer than a link's test lasts."""
    net = Network(diamond(), radios=radios, barrier_timeout_s=30)
    feed = net.feed
    delay_s = 1.5

    def feed_late(event):
        if getattr(event, "conn", None) == net.switches[slow].conn:
            net.traffic.at(net.now + delay_s, feed, event)
        else:
            feed(event)

    net.feed = feed_late
    net.run(30)
    delay_s = 5
    net.run(1.6)
    known = net.core.state.mesh
    hop = known.hop_between("d", "c")  # no flow's packets can vouch for it
    net.impair("d", "c", loss=1)
    net.command(lambda _: net.core.parts.switch_events.liveness.after_lost_probe(hop))
    net.run(0.04)  # in which only the first marker is sent
    net.impair("d", "c", loss=1 if is_dead else 0)
    net.run(30, until=lambda: known.is_silent(hop) or not known.has_hop(hop))
    assert (known.is_silent(hop) or not known.has_hop(hop)) is is_dead
    net.run(30)
    assert known.has_hop(hop) is not is_dead


def test_a_link_that_works_one_way_is_given_up():
    net = Network(diamond())
    net.impair("a", "b", both_ways=False, loss=1)
    net.run(3.8)
    assert net.path_of("abc") == tuple("adc")
    assert "b" not in net.core.state.mesh.neighbours["a"]


@pytest.mark.parametrize("is_request", [True, False])
def test_arp_that_another_app_forwards_over_a_link_moves_no_host(is_request):
    net = Network(line(spares="none"))
    host = net.hosts["10.0.0.1"]
    relay = net.switches["b"]
    for port, _ in relay.links():
        leak = packets.Arp(is_request, host.mac, host.ip, "10.0.0.2")
        net.feed(m.PacketIn(relay.conn, port, packets.arp_frame(leak, packets.BROADCAST)))
    net.run(0.05)
    assert list(net.core.state.mesh.hosts[host.ip].ports) == ["a"]
    assert relay.sharing == {}
