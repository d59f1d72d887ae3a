"""A new way that passes markers, but not the flow. The flow's own packets are the judge."""

from itertools import cycle
from unittest.mock import Mock

import pytest

from ryu_apps.core.model.messages import PacketOut
from tests.core.helpers import RELEASE_S, busy, has_sent, modes, rate_of
from tests.fakes.datapath import NOWHERE
from tests.meshes import diamond, line, mesh

SPARE_PATH = "a", "b-spare", "c"
TCP = 6
UDP = 17


def retire(net, uav="b", **options):
    """Return the retirement once it has ended, and the packets that were lost meanwhile."""
    net.traffic.sent.clear()
    net.traffic.arrived.clear()
    retirement = net.retire(uav, **options)
    net.run(30, until=lambda: not retirement.is_open)
    net.run(1)
    return retirement, net.traffic.sent.total() - net.traffic.arrived.total()


def shorten(net, way, longest=1100, needed=1250):
    net.impair(*way.split(), longest=longest, needed=needed)


@modes
@pytest.mark.parametrize("longest", [86, 577, 1249])
@pytest.mark.parametrize("way", ["a b-spare", "b-spare c"])
def test_a_smaller_mtu_is_measured_and_named(mode, longest, way):
    net = busy(mesh("a-b b-c", "abc", "b"))
    shorten(net, way, longest)
    retirement, lost = retire(net, mode=mode)
    assert retirement.state == "failed"
    assert lost == 0
    assert net.path_of("abc") == tuple("abc")
    link = "the link from {} to {}".format(*way.split())
    assert f"{link} passes no frame of over {longest} bytes" in retirement.blocked["b"]


@pytest.mark.parametrize("stall_s", [0.3, 0.45, 0.8, 2])
@pytest.mark.parametrize("uav", SPARE_PATH)
def test_a_control_channel_that_stalls_is_not_taken_for_a_small_mtu(uav, stall_s):
    """Short markers get around such a channel, and so overtake the padded ones."""
    net = busy(mesh("a-b b-c", "abc", "b"), barrier_timeout_s=5)
    ends_at = net.now + stall_s
    net.can_talk = lambda switch: switch.name != uav or net.now > ends_at
    retirement, lost = retire(net)
    assert retirement.state == "done"
    assert lost == 0
    assert not net.flows["abc"].routing.obstacles


@pytest.mark.parametrize(("uav", "host"), [("a", "10.0.0.1"), ("b", "10.0.0.2")])
def test_a_smaller_mtu_on_the_uplink_of_a_host_is_an_obstacle(uav, host):
    net = busy(mesh("a-b", "ab", uav))
    shorten(net, f"{uav}-spare {host}")
    retirement, lost = retire(net, uav)
    assert retirement.state == "failed"
    assert lost == 0
    assert f"between {uav}-spare and host {host} passes no frame" in retirement.blocked[uav]


@pytest.mark.parametrize(
    ("sizes", "state"), [([100, 1100], "done"), ([100] * 49 + [1101], "failed")]
)
def test_a_flows_longest_packet_decides_whether_an_mtu_is_an_obstacle(sizes, state):
    net = busy(line(), None)
    net.traffic.kinds = cycle({"size": size} for size in sizes)
    net.traffic.start(0.02)
    net.run(5)
    shorten(net, "b-spare c", needed=max(sizes))
    retirement, lost = retire(net)
    assert retirement.state == state
    assert lost == 0


def test_a_flow_that_pauses_is_judged_by_the_packets_that_it_has_sent():
    net = busy(line())
    net.run(5)
    net.traffic.period_s = None
    shorten(net, "b-spare c")
    assert retire(net)[0].state == "failed"


def sending_long_packets():
    net = busy(mesh("a-b b-c", "abc", "b"), None)
    for way in ("10.0.0.1 a", "a b", "b c", "c 10.0.0.2"):
        net.impair(*way.split(), longest=9014)
    net.traffic.kinds = cycle([{"size": 4000}])
    net.traffic.start(0.1)
    net.run(5)
    return net


@pytest.mark.parametrize("longest", [1400, 1514, 1515, 2318, 3999])
def test_jumbo_frames_need_a_link_for_them(longest):
    net = sending_long_packets()
    for way in ("a b-spare", "b-spare c"):
        shorten(net, way, longest, needed=4000)
    retirement, lost = retire(net)
    assert f"no frame of over {longest} bytes" in retirement.blocked["b"]
    assert lost == 0


def test_tcp_in_large_pieces_costs_few_padded_markers():
    """Its rule counts packets that are longer than any frame, and its links have the usual MTU."""
    net = sending_long_packets()
    net.traffic.period_s = None
    for way in net.layout.links:
        net.impair(*way, longest=1514)
    net._reach = reach = Mock(wraps=net._reach)
    assert retire(net)[0].state == "done"
    messages = (call.args[0] for call in reach.call_args_list)
    sizes = [len(one.data) for one in messages if isinstance(one, PacketOut)]
    assert sum(sizes) < 100_000, "in band, these bytes cross the mesh"


def test_a_mesh_whose_links_all_have_a_small_mtu_is_not_slowed():
    net = busy(line())
    for way in net.layout.links:
        net.impair(*way, longest=1414)
    retirement, lost = retire(net)
    assert retirement.released["b"] < 1000 * RELEASE_S
    assert lost == 0


@modes
@pytest.mark.parametrize("period_s", [0.02, 0.9, None])
@pytest.mark.parametrize("rule", [{}, {"target": "10.0.0.2"}, {"in_port": 1}])
def test_a_rule_that_drops_the_flow_is_named(mode, period_s, rule):
    net = busy(mesh("a-b b-c", "abc", "b"), period_s)
    net.add_filter("b-spare", **rule)
    retirement, lost = retire(net, mode=mode)
    assert retirement.state == "failed"
    assert lost == 0
    assert net.path_of("abc") == tuple("abc")
    assert "the rule on b-spare with drop" in retirement.blocked["b"]


def test_a_rule_that_drops_only_what_comes_the_new_way_is_named():
    net = busy(mesh("a-b b-c", "abc", "b"))
    (port,) = (port for port, outlet in net.switches["c"].links() if outlet.name == "b-spare")
    net.add_filter("c", in_port=port)
    retirement, lost = retire(net)
    assert "the rule on c with drop" in retirement.blocked["b"]
    assert lost == 0


def test_a_rule_that_leads_the_flow_nowhere_is_named():
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.switches["b-spare"].foreign[net.flows["abc"].pair] = NOWHERE
    retirement, lost = retire(net)
    assert "the rule on b-spare with pair" in retirement.blocked["b"]
    assert lost == 0


@pytest.mark.parametrize(
    ("rule", "protocols", "state"),
    [
        ({"target": "10.0.0.99"}, [UDP], "done"),
        ({"in_port": 7}, [UDP], "done"),
        ({"eth_src": "02:00:00:00:09:09"}, [UDP], "done"),
        ({"ip_proto": TCP}, [UDP], "done"),
        ({"ip_proto": TCP}, [UDP] * 9 + [TCP], "failed"),
    ],
)
def test_a_rule_holds_back_only_the_flows_whose_packets_it_matches(rule, protocols, state):
    net = busy(line())
    net.traffic.kinds = cycle({"ip_proto": number} for number in protocols)
    net.add_filter("b-spare", **rule)
    retirement, lost = retire(net)
    assert retirement.state == state
    assert lost == 0


def test_a_firewall_that_both_paths_have_holds_nothing_back():
    net = busy(line())
    net.traffic.kinds = cycle([{}, {"ip_proto": TCP}])
    for uav in ("b", "b-spare"):
        net.add_filter(uav, ip_proto=TCP)
    assert retire(net)[0].state == "done"
    assert net.path_of("abc") == SPARE_PATH


def test_a_rule_whose_packets_cannot_be_counted_is_an_obstacle():
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.switches["a"].can_watch = False
    net.add_filter("b-spare", ip_proto=TCP)
    assert retire(net)[0].state == "failed"


@pytest.mark.parametrize(
    "spoil", [lambda net: shorten(net, "b-spare c"), lambda net: net.add_filter("b-spare")]
)
def test_a_flow_that_meets_an_obstacle_takes_another_path(spoil):
    net = busy(diamond(retire="b"))
    spoil(net)
    retirement, lost = retire(net)
    assert retirement.state == "done"
    assert lost == 0
    assert net.path_of("abc") == tuple("adc")


def test_a_retry_looks_for_obstacles_again():
    net = busy(line())
    net.add_filter("b-spare")
    retire(net)
    net.switches["b-spare"].filters.clear()
    assert retire(net)[0].state == "done"
    assert net.path_of("abc") == SPARE_PATH


def test_a_restart_does_not_skip_the_search_for_obstacles():
    net = busy(line())
    net.add_filter("b-spare")
    net.retire("b")
    net.restart()
    net.run(15)
    assert net.released == set()
    assert net.excused == set()
    assert net.path_of("abc") == tuple("abc")


def test_force_takes_a_way_with_an_obstacle_and_says_so():
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.traffic.kinds = cycle([{}, {"ip_proto": TCP}])
    net.add_filter("b-spare", ip_proto=TCP)
    retirement, _ = retire(net, force=True)
    assert "flow abc was moved, but the rule on b-spare" in retirement.evidence["b"]["lacked"][0]
    assert rate_of(net, "abc") == 10


def test_a_repair_prefers_a_uav_with_no_rule_that_may_drop_the_flow():
    net = busy(mesh("a-b b-c a-d d-c a-e e-c", "abc"))
    net.add_filter("d")
    net.run(3)
    net.set_link("a", "b", False)
    net.run(0.1)
    assert net.path_of("abc") == tuple("aec")


def test_an_old_link_that_loses_long_markers_excuses_no_new_one():
    net = busy(mesh("a-b b-c", "abc", "b"))
    shorten(net, "b-spare c")
    sizes = net.core.parts.frame_sizes
    longest_of = sizes._longest_of
    sizes._longest_of = lambda hop, tried: longest_of(hop, [99] if hop.to == "b" else tried)
    retirement, lost = retire(net)
    assert retirement.state == "failed"
    assert lost == 0


def test_a_flow_that_loses_its_path_takes_one_with_an_obstacle():
    net = busy(diamond())
    net.traffic.kinds = cycle([{}, {"ip_proto": TCP}])
    net.add_filter("d", ip_proto=TCP)
    retire(net)
    net.set_link("a", "b", False)
    net.run(0.5)
    assert rate_of(net, "abc") == 10


@modes
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("way", ["a b-spare", "b-spare c"])
def test_a_flow_that_is_lost_for_no_visible_cause_returns(mode, restarts, way):
    net = busy(mesh("a-b b-c", "abc", "b"))
    net.impair(*way.split(), drops_data=True)
    net.retire("b", mode=mode)
    net.run(1, until=lambda: has_sent(net, "modify")() and not net.switches["a"].inbox)
    if restarts:
        net.restart()
    net.run(20)
    retirement = net.core.state.retirements.by_id["r1"]
    assert retirement.state == "failed"
    assert net.path_of("abc") == (*"abc",)
    assert rate_of(net, "abc") == 20
    link = "the link from {} to {}".format(*way.split())
    assert f"none of its packets got through {link}" in retirement.blocked["b"]


def test_a_flow_that_was_lost_on_its_new_path_tries_another():
    net = busy(diamond(retire="b"))
    net.impair("b-spare", "c", drops_data=True)
    assert retire(net)[0].state == "done"
    assert net.path_of("abc") == tuple("adc")


def test_no_watch_outlasts_its_retirement():
    net = busy(diamond(retire="b"))
    net.add_filter("b-spare", ip_proto=UDP)
    net.impair("a", "b", loss=0.3)
    retire(net)
    assert net.released == {"b"}
    assert [one.watches for one in net.switches.values()] == [{}] * 5
