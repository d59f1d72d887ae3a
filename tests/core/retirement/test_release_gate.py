"""Each condition of a release, tried alone, so that no other can cover for it."""

from ryu_apps.core import packets
from ryu_apps.core.model import Action, Hop
from tests.core.helpers import GIVE_UP_S, RELEASE_MS, RELEASE_S, busy
from tests.fakes.network import Network
from tests.meshes import diamond, mesh

UNUSED_PAIR = "10.9.9.1", "10.9.9.2"


def delay_releases(net):
    """Return a list with a reason that holds every UAV, until the test clears it."""
    reasons = ["a lifeline passes through it"]
    net.core.parts.control_paths.why_needed = lambda _: next(iter(reasons), None)
    return reasons


def with_a_foreign_rule_on_d(**settings):
    net = Network(diamond(), **settings)
    net.switches["d"].foreign[UNUSED_PAIR] = Action(1)
    return net


def why_held(net, uav):
    return net.core.parts.departures.why_held(uav)


def test_the_window_goes_on_while_something_else_delays_the_release():
    net = busy(diamond(), 0.005)
    pair = net.flows["abc"].pair
    reasons = delay_releases(net)
    net.pin(pair, "abc", hidden=True)
    net.running.clear()
    net.retire("b")
    net.run(RELEASE_S)
    assert why_held(net, "b") == reasons[0]
    net.running.add(pair)
    net.run(0.3)
    reasons.clear()
    net.run(0.5)
    assert "traffic still passes" in why_held(net, "b")


def test_the_window_begins_again_if_a_flow_has_crossed_the_uav_meanwhile():
    net = Network(diamond())
    retirement = net.retire("d")
    flows = net.core.state.flows
    flow = net.flows["abc"]
    net.run(0.7)
    hop = net.core.state.mesh.hop_between("a", "d")
    net.command(lambda _: (flow.old_paths.add([hop], net.now), flows.review([flow])))
    net.run(4)
    assert retirement.released["d"] >= 700 + RELEASE_MS - 30


def test_no_uav_is_released_while_a_flow_that_has_left_it_waits_for_repair(monkeypatch):
    net = Network(diamond())
    net.retire("b")
    net.run(0.5)
    monkeypatch.setattr(type(net.core.parts.control), "awaits_too_much", True)
    net.command(lambda _: net.core.state.flows.interrupt([net.flows["abc"]]))
    net.run(RELEASE_S)
    assert why_held(net, "b") == "the repair of flow abc may need it"


def test_a_spare_that_loses_its_channel_holds_the_uav():
    net = Network(mesh("a-b b-c", retire="b"))
    reasons = delay_releases(net)
    net.retire("b")
    net.run(RELEASE_S)
    net.set_channel("b-spare", False)
    reasons.clear()
    net.run(1)
    assert not net.released


def test_a_uav_is_not_taken_for_dead_while_an_unknown_switch_answers():
    net = Network(diamond())
    net.kill("d")
    net.run(5)
    net.core.state.mesh.saw_unknown_switch(("a", 2), net.now)
    net.retire("d")
    net.run(RELEASE_S)
    assert "may be the switch on port 2 of a" in why_held(net, "d")


def test_counters_from_two_connections_are_not_compared():
    net = Network(diamond())
    retirement = net.retire("d")
    net.run(1)
    net.hang_up(net.switches["d"])
    net.run(GIVE_UP_S)
    assert retirement.released["d"] > 1000 + 1600


def test_what_a_foreign_rule_has_queued_must_leave_before_the_uav_does():
    net = with_a_foreign_rule_on_d(patience_s=5)
    net.impair("d", "a", both_ways=False, delay_s=2.6)
    retirement = net.retire("d")
    net.run(8)
    assert retirement.released["d"] >= 2600


def test_a_port_whose_counters_are_missing_holds_the_uav():
    net = Network(diamond())
    net.report_port(net.switches["d"], port := net.switches["d"].add_port(), True)
    del net.switches["d"].ports[port]
    net.run(0.01)
    net.retire("d")
    net.run(1.1)
    assert "does not report its counters" in why_held(net, "d")


def test_traffic_that_a_foreign_rule_leads_here_counts_before_it_arrives():
    net = busy(diamond(), patience_s=5)
    pair = net.flows["abc"].pair
    net.pin(pair, "a")
    net.running.clear()
    net.run(1)
    net.retire("b")
    net.run(0.8)
    net.impair("a", "b", both_ways=False, delay_s=1.5)
    net.running.add(pair)
    net.run(1.4)
    assert "flow abc over the uplink between a and host 10.0.0.1 still comes" in why_held(net, "b")


def test_a_marker_that_was_sent_earlier_shows_nothing():
    net = Network(diamond())
    hop = Hop("a", 1, "b")
    markers = net.core.parts.markers
    loop = net.core.state.loop
    net.impair("a", "b", loss=1)
    earlier = loop.next_sequence()
    crossed = net.command(lambda _: markers.cross([hop]))
    net.command(lambda _: markers.on_crossed(hop, earlier))
    assert not crossed.done
    net.run(0.2)
    assert markers.has_crossed(hop, 0)
    assert not markers.has_crossed(hop, 0, within_s=0.1)


def test_a_hosts_answer_counts_only_on_the_port_that_asked():
    net = Network(diamond())
    questions = []
    markers = net.core.parts.markers
    host = net.core.state.mesh.hosts["10.0.0.1"]
    net.traffic.emit = lambda _switch, _port, frame: questions.append(frame)
    crossed = net.command(lambda _: markers.cross([host.hop("a")]))
    net.deliver_all()
    answer = packets.Arp(False, host.mac, host.ip, packets.NO_ADDRESS, questions[-1][22:28])
    net.command(lambda _: markers.on_arp(("b", 1), answer))
    assert not crossed.done
    net.command(lambda _: markers.on_arp(host.hop("a").iface, answer))
    assert crossed.done
