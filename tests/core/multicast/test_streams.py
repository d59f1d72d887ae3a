"""Multicast on the fake network, judged by the copies of each packet that the viewers get."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_apps import aliases
from ryu_apps.core import views
from ryu_apps.core.model import Refusal
from ryu_apps.core.multicast import igmp
from ryu_apps.core.multicast.listeners import MOST_GROUPS
from ryu_apps.core.multicast.streams import LEAST_PACKETS
from tests.fakes.datapath import Host
from tests.fakes.multicast import MulticastNetwork, frame_of, report
from tests.fakes.network import MemoryStore
from tests.meshes import GROUP, mesh

# The camera is on a. From b, the relays c and d each lead to the viewers on e and f.
LINKS = "a-b b-c b-d c-e d-e c-f d-f"


def network(flows="", retire="", on_air=False, **options):
    layout = mesh(LINKS, flows, retire)
    radios = layout.nodes if on_air else ()
    return MulticastNetwork(layout, hosts="aefb", radios=radios, slots=radios, **options)


def watched(**options):
    net = network(**options)
    net.join("e")
    net.join("f", version=2)
    net.film("a")
    net.run(3)
    return net


def is_whole(net, viewers="ef", since=0):
    return all(net.copies(uav, since).keys() == {1} for uav in viewers)


def listeners(net):
    return {views.flow_view(net.core, flow)["dst_ip"] for flow in net.flows.values()}


def relay_of(net):
    return next(iter(net.flows.values())).path[2]


def retired(net, *uavs, **options):
    retirement = net.retire(*uavs, **options)
    net.run(30, until=lambda: retirement.state != "running")
    net.run(1)
    return retirement.state


@pytest.mark.parametrize("on_air", [False, True])
def test_the_switches_take_a_stream_over_whole_and_share_its_packets(on_air):
    net = watched(on_air=on_air)
    since = len(net.numbers)
    net.traffic.run_until(net.now + 1)  # with no controller
    assert is_whole(net)
    assert net.copies("b", since).keys() == {0}
    assert [len(net.switches[uav].bundles) for uav in ("a", "b", relay_of(net))] == [2, 2, 0]


def test_a_stream_is_carried_to_its_listeners_alone_while_its_rules_are_set_up():
    net = network()
    net.slow_down_channels(0.1)
    net.join("e")
    net.run(1)
    net.film("a")
    net.run(3)
    assert is_whole(net, "e")
    assert net.copies("b")[1] <= LEAST_PACKETS + 5  # and those of one round trip


@pytest.mark.parametrize("version", [2, 3])
def test_a_join_and_a_leave_take_effect_at_once(version):
    net = watched()
    net.join("b", version=version)
    net.leave("e", version)
    net.run(0.3)
    since = len(net.numbers)
    net.run(1)
    assert is_whole(net, "bf", since)
    assert net.copies("e", since).keys() == {0}
    assert len(net.flows) == 2


def test_a_listener_gets_only_the_sources_that_it_names():
    net = watched()
    for source, copies in (("10.9.9.9", 0), (net.host_on("a").ip, 1)):
        net.join("b", sources=[source])
        net.run(0.3)
        since = len(net.numbers)
        net.run(0.5)
        assert net.copies("b", since).keys() == {copies}


def test_what_nobody_listens_to_stays_off_the_links_and_a_silent_stream_ends():
    net = network(idle_s=4)
    net.film("a")
    net.run(1)
    net.run(6)
    assert all(len(net.viewed[host]) < 25 for host in net.hosts)
    assert net.switches["a"].sources
    assert not net.flows
    net.cameras.clear()
    net.run(9)
    assert not net.switches["a"].sources


def test_discovery_reaches_all_hosts_as_a_broadcast_does():
    for group, period_s in (("224.0.0.251", 0.02), (GROUP, 0.5)):
        net = network()
        net.film("a", period_s, group)
        net.run(4)
        assert is_whole(net, "bef")
        assert not net.switches["a"].sources


def test_a_listener_that_stops_answering_is_dropped_and_one_that_answers_stays():
    net = network(audit_s=30)
    for uav in "ef":
        net.join(uav)
    net.film("a", 0.2)
    net.run(3)
    del net.joined[net.host_on("e"), GROUP]
    net.run(4 * igmp.QUERY_INTERVAL_S)
    assert listeners(net) == {net.host_on("f").ip}


@pytest.mark.parametrize("mode", ["serial", "pipelined"])
@pytest.mark.parametrize("leaving", ["relay", "b", "e", "a", "a b e"])
def test_any_uav_of_a_stream_is_replaced_with_nothing_lost_or_doubled(leaving, mode):
    net = watched(retire=leaving.replace("relay", ""))
    assert retired(net, *leaving.replace("relay", relay_of(net)).split(), mode=mode) == "done"
    assert is_whole(net)
    assert all(flow.working for flow in net.flows.values())


def test_a_camera_whose_uav_was_replaced_can_start_a_stream_again():
    net = watched(retire="a", idle_s=8)
    assert retired(net, "a") == "done"
    net.kill("a")
    net.cameras.clear()
    net.run(20, until=lambda: not net.flows)
    assert not net.flows
    net.film("a")
    net.run(2)
    assert [flow.path[0] for flow in net.flows.values()] == ["a-spare", "a-spare"]


def test_a_stored_flow_gives_way_to_the_scenarios_new_group():
    net = network("a>>e")
    net.core.parts.storage.save_all()
    net.layout = replace(net.layout, flows=[replace(net.layout.flows[0], group="239.9.9.9")])
    net.restart()
    net.run(3)
    assert net.flows["a>>e"].group == "239.9.9.9"
    assert net.flows["a>>e"].working is True


def test_a_retirement_that_would_strand_a_viewer_is_refused():
    net = watched()
    with pytest.raises(Refusal, match=GROUP):
        retired(net, "c", "d")


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_restart_keeps_the_listeners_and_finds_those_who_came_meanwhile(keeps_store):
    net = watched(on_air=True)
    names = set(net.flows)
    net.core.parts.storage.save_all()
    net.store = net.store if keeps_store else MemoryStore()
    net.restart()
    net.join("b")
    net.run(6)
    assert is_whole(net)
    assert listeners(net) == {net.host_on(uav).ip for uav in "bef"}
    assert names < set(net.flows)
    assert retired(net, relay_of(net)) == "done"
    assert is_whole(net)


@pytest.mark.parametrize("keeps_store", [True, False])
def test_a_listener_that_left_during_a_restart_loses_its_flow(keeps_store):
    net = watched(audit_s=30)
    net.core.parts.storage.save_all()
    net.store = net.store if keeps_store else MemoryStore()
    net.restart()
    net.leave("e")
    net.run(4 * igmp.QUERY_INTERVAL_S, until=lambda: 0 < len(net.switches["a"].table) < 2)
    net.run(1)
    assert listeners(net) == {net.host_on("f").ip}
    assert is_whole(net, "f")


def test_a_crash_of_a_streams_relay_costs_a_moment_with_no_controller():
    net = watched(on_air=True)
    net.kill(relay_of(net))
    net.traffic.run_until(net.now + 2)
    for uav in "ef":
        assert net.copies(uav).keys() == {0, 1}
        assert net.copies(uav)[0] <= 16


def test_a_scenarios_viewers_need_no_join_and_outlast_idleness_a_reboot_and_a_restart():
    net = network("a>>e a>>f", idle_s=2)
    net.run(8)
    net.core.parts.storage.save_all()
    net.wipe("a")
    net.restart()
    net.run(5)
    assert {name: flow.working for name, flow in net.flows.items()} == {"a>>e": True, "a>>f": True}
    net.film("a")
    net.run(1)
    assert is_whole(net)
    assert not net.viewed[net.host_on("b").ip]


def test_a_host_that_joins_without_end_is_warned_and_harms_nobody():
    net = watched()
    for number in range(MOST_GROUPS + 50):
        net.join("e", f"239.2.{number // 256}.{number % 256}")
    net.join("b")
    net.run(2)
    warnings = [one.text for one in net.notices if one.kind == "limit"]
    assert len(warnings) == 1
    assert net.host_on("e").ip in warnings[0]
    assert is_whole(net)
    assert net.host_on("b").ip in listeners(net)


STEPS = st.sampled_from(["join", "leave", "restart", "stall", "a", "b", "c", "e", "cancel"])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(STEPS, st.sampled_from([0.01, 0.1, 0.7, 2.5])), max_size=8))
def test_no_sequence_loses_or_doubles_a_packet(steps):
    net = watched(retire="a b e", on_air=True)
    for step, seconds in steps:
        if step == "join" or (step == "leave" and (net.host_on("b"), GROUP) in net.joined):
            getattr(net, step)("b")
        elif step == "restart" and not net.core.state.retirements.open:
            net.restart()
        elif step == "stall":
            net.stall_heartbeats("b", "c", 1)
        elif step == "cancel":
            for retirement in list(net.core.state.retirements.open):
                net.command(lambda commands, one=retirement: commands.cancel(one.id))
        elif (
            step in net.switches
            and net.state(step) == "active"
            and not net.core.state.recovery.is_on
        ):
            net.retire(step)
        net.run(seconds)
    net.run(15, until=lambda: not net.core.state.retirements.open)
    net.run(1)
    assert is_whole(net)
    assert max(net.copies("b")) <= 1
    assert {one.state for one in net.core.state.retirements.by_id.values()} <= {"done", "cancelled"}


@given(st.binary(max_size=60))
def test_any_igmp_is_read_or_refused(data):
    host = type("Host", (), {"ip": "10.0.0.1", "mac": bytes(6)})
    whole = report(GROUP, igmp.Mode.ALLOW, ["10.0.0.2"])
    for payload in (data, whole[: len(data)], b"\x22\0\0\0" + data):
        payload = igmp.with_checksum(payload[:2] + b"\0\0" + payload[4:], 2)
        records = igmp.read_report(frame_of(host, GROUP, 2, payload))
        assert records is None or all(len(one.sources) * 4 < len(payload) for one in records)


@given(st.integers(0, aliases.STREAMS - 1), st.integers(0, aliases.LISTENERS - 1))
def test_an_alias_gives_its_numbers_back(stream, listener):
    alias = aliases.alias_of(stream, listener)
    assert aliases.is_alias(alias) is True
    assert aliases.numbers_of(alias) == (stream, listener)
    assert not any(map(aliases.is_alias, ["24.1.1.1", "239.255.255.255", "248.0.0.0", "25.0.0.1"]))


def hub_with_three_viewers():
    """Each host on f's port keeps silent once it has heard another's report."""
    net = network()
    first = net.host_on("f")
    others = [Host(f"10.0.0.{n}", bytes([2, 0, 0, 0, 0, n])) for n in (8, 9)]
    for host in others:
        net.hosts[host.ip] = host
        net.plug(host, "f", first.uplinks[0][1])
    net.join("f", version=2)
    net.film("a")
    net.run(2)
    return net, first, others


def copies_at(net, host, since):
    return {net.viewed[host.ip][number] for number in net.numbers[since:-3]}


@pytest.mark.parametrize("keeps_store", [True, False])
def test_viewers_of_version_2_that_keep_silent_get_each_packet_once(keeps_store):
    net, first, others = hub_with_three_viewers()
    since = len(net.numbers)
    net.send_igmp(others[0], report(GROUP, igmp.Mode.IS_EXCLUDE, version=2))
    net.run(1)
    if not keeps_store:
        net.store.rows.clear()
    net.restart()
    net.run(8)
    assert [copies_at(net, host, since) for host in (first, *others)] == [{1}] * 3
    assert len(net.flows) == 1


def test_a_port_keeps_its_stream_until_its_last_viewer_of_version_2_has_left():
    net, _, (second, _) = hub_with_three_viewers()
    since = len(net.numbers)
    net.joined[second, GROUP] = report(GROUP, igmp.Mode.IS_EXCLUDE, version=2)
    net.leave("f", version=2)
    net.run(2)
    assert copies_at(net, second, since) == {1}
    del net.joined[second, GROUP]
    net.send_igmp(second, report(GROUP, igmp.Mode.TO_INCLUDE, version=2))
    net.run(1)
    assert not net.flows
