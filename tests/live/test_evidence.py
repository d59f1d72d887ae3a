"""Releases on real switches with bad links. Each UAV is cut off at its release."""

import time
from itertools import pairwise

import pytest

from tests.live.probes import finish_traffic, paths
from tests.meshes import diamond, line, mesh
from tests.programs import needs_ryu
from topologies.emulation.relay import Delays
from topologies.scenario import Conditions
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
RATE = 400
# The test packets take 106 bytes, so this link sends 150 a second and queues half a second of them.
FULL = Conditions(rate_mbit_s=0.1272, queue_packets=75)
# Markers overtake the data in these, and 1.2 s of it outlasts the counters' lag.
PRIORITY = Conditions(rate_mbit_s=0.1272, queue_packets=180, queueing="priority")
FAIR = PRIORITY.model_copy(update={"queueing": "fair"})
SILENT = Conditions(loss_percent=100)


@pytest.mark.parametrize(
    ("mode", "medium", "way", "conditions"),
    [
        ("pipelined", "wires", "ab", PRIORITY),
        ("serial", "wifi", "bc", FAIR),
        ("serial", "wires", "ab", Conditions(delay_ms=400, loss_percent=20)),
    ],
)
def test_the_old_way_is_empty_at_the_release(testbed, mode, medium, way, conditions):
    bed = testbed(line(), medium=medium)
    bed.start_traffic(2 * RATE)
    bed.mesh.set_conditions({tuple(way): conditions})
    time.sleep(2)
    (release,) = bed.retire(mode=mode).document["released"]
    delivery = finish_traffic(bed)
    assert delivery.lost == 0
    assert delivery.dropped_by_links > 0
    assert {"from": way[0], "to": way[1]} in release["evidence"]["old_way"]


def test_a_release_names_the_hops_that_were_used_and_leaves_no_watch_behind(testbed):
    bed = testbed(mesh("a-b b-c", "abc", "b"))
    bed.start_traffic(RATE)
    (release,) = bed.retire().document["released"]
    seen = release["evidence"]
    assert seen["new_way"] == [{"from": "a", "to": "b-spare"}, {"from": "b-spare", "to": "c"}]
    assert seen["flows_seen"] == 1
    assert finish_traffic(bed).lost == 0
    assert "reg7" not in bed.mesh.ofctl("c", "dump-flows")


def test_the_counting_rules_and_groups_of_938d651_are_cleared_away(testbed):
    bed = testbed(mesh("a-b", "ab"))
    flow = "ip,nw_src=10.0.0.1,nw_dst=10.0.0.2"
    cookie = "cookie=0x554156480000000a"
    bed.start_traffic(RATE)
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.mesh.ofctl("a", "add-group", "group_id=0x5541,type=select,bucket=resubmit(,202)")
    bed.mesh.ofctl("a", "add-group", "group_id=0x5542,type=all,bucket=resubmit(,201)")
    for rule in (
        f"table=202,cookie=0x554156480000010a,{flow},actions=",
        f"table=201,{cookie},{flow},actions=group:0x5541",
        f"priority=65535,{cookie},reg7=0,{flow},actions=load:1->reg7,resubmit(,0),resubmit(,201)",
    ):
        bed.mesh.ofctl("a", "add-flow", rule)
    bed.controller.start()
    wait_for(lambda: "group_id" not in bed.mesh.ofctl("a", "dump-groups"), "the groups to go", 20)
    assert "0a, " not in bed.mesh.ofctl("a", "dump-flows")
    assert finish_traffic(bed).lost == 0


@pytest.mark.parametrize(
    ("medium", "framework"), [pytest.param("wires", "ryu", marks=needs_ryu), ("wifi", "os-ken")]
)
def test_a_way_that_passes_markers_but_not_the_flow_is_not_taken(testbed, medium, framework):
    bed = testbed(mesh("a-b b-c", "abc", "b"), None, framework, medium=medium, patience_s=0.5)
    bed.start_traffic(100, [100] * 19 + [1401])
    bed.mesh.set_conditions({("b-spare", "c"): Conditions(mtu_bytes=1400)})
    (block,) = bed.retire().document["blocked"]
    assert "the link from b-spare to c passes no frame of over 1414 bytes" in block["reason"]
    bed.mesh.set_conditions({("b-spare", "c"): Conditions(mtu_bytes=1401)})
    for match, leads_nowhere in (("udp,tp_dst=7411", False), ("ip", True)):
        bed.mesh.add_foreign_rule("b-spare", match, leads_nowhere)
        (block,) = bed.retire().document["blocked"]
        assert "the rule on b-spare with table=0,priority=32768,cookie=0xf0" in block["reason"]
        bed.mesh.delete_foreign_rules("b-spare")
    for match in (
        "udp,tp_dst=53",
        "tcp,tcp_flags=+syn",
        "ip,ip_frag=later",
        "dl_vlan=7",
        "ip,nw_dst=10.9.9.9",
        "dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,ip",
    ):
        bed.mesh.add_foreign_rule("b-spare", match)
    assert bed.retire().state == "done"
    assert finish_traffic(bed).lost == 0


@pytest.mark.parametrize(("rate", "reconnects"), [(100, True), (1, False)])
def test_a_flow_that_a_filter_below_the_switch_drops_returns(testbed, rate, reconnects):
    bed = testbed(mesh("a-b b-c", "abc", "b"), patience_s=2)
    bed.start_traffic(rate)
    (interface,) = bed.mesh.interfaces("b-spare", "c")
    drop = "egress protocol ip u32 match u32 0 0 action mirred egress redirect dev lo"
    bed.mesh.run("b-spare", "sh", "-ec", f"tc filter add dev {interface} {drop}")
    name = bed.client.post("/v1/retirements", {"uavs": ["b"]})["id"]
    if reconnects:
        wait_for(lambda: "b-spare" in paths(bed)["abc"], "the move")
        bed.mesh.set_channel_fault("a", "down")
        bed.mesh.set_channel_fault("a", "")
    (block,) = bed.client.outcome(name)["blocked"]
    assert "none of its packets got through the link from b-spare to c" in block["reason"]
    assert 0 < finish_traffic(bed).lost < 10 * rate
    bed.start_traffic(100)
    assert finish_traffic(bed).lost == 0
    assert paths(bed)["abc"] == list("abc")


def test_a_relay_in_a_part_that_the_controller_cannot_hear_is_not_released(testbed):
    bed = testbed(mesh("g-a a-b b-c", "abc"), quiet_s=1)
    bed.start_traffic(100)
    for uav in "abc":
        bed.mesh.set_channel_fault(uav, "down")
    bed.mesh.set_conditions({("a", "g"): SILENT, ("g", "a"): SILENT})
    wait_for(lambda: not bed.client.get("/v1/links")["links"], "the links to go", 10)
    time.sleep(2)  # for which the flow has had no counter to read
    status, body = bed.client.exchange("POST", "/v1/retirements", {"uavs": ["b"]})[:2]
    assert status == 409
    assert b"b cannot be reached" in body
    assert finish_traffic(bed).lost == 0


@pytest.mark.slow
def test_the_old_way_is_empty_on_slow_control_channels(testbed):
    delay_ms = 35
    bed = testbed(mesh("a-b b-c c-d d-e e-f", "abcdef", "a b c d e f"), Delays(round_trip_ms=40))
    bed.start_traffic(RATE)
    bed.mesh.set_conditions(dict.fromkeys(pairwise("abcdef"), Conditions(delay_ms=delay_ms)))
    time.sleep(1.5)  # one heartbeat of each switch
    releases = {one["uav"]: one for one in bed.retire().document["released"]}
    assert finish_traffic(bed).lost == 0
    assert len(releases["f"]["evidence"]["old_way"]) == 7


def test_what_a_link_holds_when_its_uav_is_cut_off_counts_as_lost(testbed):
    bed = testbed(line(link_conditions=[{"between": ["b", "c"], "delay_ms": 300}]))
    bed.start_traffic(RATE)
    bed.mesh._traffic.call("stop_sending")
    bed.mesh.switch_off("b")
    delivery = bed.stop_traffic()
    assert delivery.lost > 80
    assert delivery.dropped_by_links == 0


def test_a_silent_spare_link_is_not_taken(testbed):
    bed = testbed(diamond(retire="b"))
    bed.start_traffic(RATE)
    bed.mesh.set_conditions({("b-spare", "c"): SILENT})
    assert bed.retire().state == "done"
    delivery = finish_traffic(bed)
    assert delivery.lost == 0
    assert delivery.dropped_by_links == 0
    assert paths(bed)["abc"] == list("adc")


def test_a_host_that_no_longer_hears_the_spare_holds_its_uav(testbed):
    bed = testbed(mesh("a-b", "ab", "b"), patience_s=1)
    bed.start_traffic(RATE)
    bed.mesh.set_conditions({("b-spare", "10.0.0.2"): SILENT})
    (block,) = bed.retire().document["blocked"]
    delivery = finish_traffic(bed)
    assert "host 10.0.0.2 does not answer through b-spare" in block["reason"]
    assert delivery.lost == 0
    assert delivery.dropped_by_links == 0


def test_the_only_relay_behind_a_full_link_is_refused(testbed):
    bed = testbed(line(spares="none"))
    bed.start_traffic(2000)
    bed.mesh.set_conditions({("a", "b"): FULL, ("b", "a"): FULL})
    for _ in range(14):
        time.sleep(0.5)
        assert bed.client.exchange("POST", "/v1/retirements", {"uavs": ["b"]})[0] == 409
    assert len(bed.client.get("/v1/links")["links"]) == 2


@pytest.mark.parametrize("mode", ["serial", "pipelined"])
def test_a_foreign_rule_holds_the_uav_until_it_goes(testbed, mode):
    bed = testbed(diamond(), patience_s=1, quiet_s=1)
    port = bed.mesh.interfaces("a", "b")[0].rpartition("eth")[2]
    rule = "priority=2000,udp,nw_dst=10.0.0.0/24"
    bed.mesh.ofctl("a", "add-flow", f"{rule},in_port=3,actions=output:{port}")
    bed.start_traffic(8)
    (block,) = bed.retire(uavs=["b"], mode=mode).document["blocked"]
    assert "the rule on a with table=0,priority=2000,cookie=0x0" in block["reason"]
    assert "ipv4_dst=10.0.0.0/255.255.255.0" in block["reason"]
    bed.mesh.ofctl("a", "del-flows", "udp")
    assert bed.retire(uavs=["b"], mode=mode).state == "done"
    assert finish_traffic(bed).lost == 0
    assert bed.client.metrics()["uav_relayed_packets_total"] == 0


def test_a_port_that_does_not_forward_is_not_used(testbed):
    bed = testbed(diamond(retire="b"))
    bed.start_traffic(RATE)
    bed.mesh.ofctl("b-spare", "mod-port", *bed.mesh.interfaces("b-spare", "c"), "no-forward")
    wait_for(lambda: len(bed.client.get("/v1/links")["links"]) == 5, "the link to go", 1)
    assert bed.retire().state == "done"
    assert finish_traffic(bed).lost == 0
