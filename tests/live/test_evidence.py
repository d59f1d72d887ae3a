"""Releases on real switches with bad links. Each UAV is cut off at its release."""

import time
from itertools import pairwise

import pytest

from tests.live.probes import finish_traffic, paths
from tests.meshes import diamond, line, mesh
from topologies.emulation.relay import Delays
from topologies.scenario import Conditions
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
RATE = 400
# The test packets take 106 bytes, so this link sends 150 a second and queues half a second of them.
FULL = Conditions(rate_mbit_s=0.1272, queue_packets=75)
SILENT = Conditions(loss_percent=100)


@pytest.mark.parametrize(
    ("mode", "way", "conditions"),
    [
        ("pipelined", "ab", FULL),
        ("serial", "bc", FULL),
        ("serial", "ab", Conditions(delay_ms=400, loss_percent=20)),
    ],
)
def test_the_old_way_is_empty_at_the_release(testbed, mode, way, conditions):
    bed = testbed(line())
    bed.start_traffic(RATE)
    bed.mesh.set_conditions({tuple(way): conditions})
    time.sleep(2)
    (release,) = bed.retire(mode=mode)["released"]
    delivery = finish_traffic(bed)
    assert (delivery.lost, delivery.dropped_by_links > 0, release["time_ms"] > 400) == (
        0,
        True,
        True,
    )
    assert {"from": way[0], "to": way[1]} in release["evidence"]["old_way"]


@pytest.mark.parametrize("delay_ms", [0, 35])
def test_so_it_is_on_slow_control_channels(testbed, delay_ms):
    bed = testbed(mesh("a-b b-c c-d d-e e-f", "abcdef", "a b c d e f"), Delays(round_trip_ms=40))
    bed.start_traffic(RATE)
    bed.mesh.set_conditions(dict.fromkeys(pairwise("abcdef"), Conditions(delay_ms=delay_ms)))
    time.sleep(1.5)  # one heartbeat of each switch
    releases = {one["uav"]: one for one in bed.retire()["released"]}
    assert (finish_traffic(bed).lost, len(releases["f"]["evidence"]["old_way"])) == (0, 7)
    assert releases["f"]["time_ms"] > 9 * 40 + 30 + 5 * delay_ms


def test_what_a_link_holds_when_its_uav_is_cut_off_counts_as_lost(testbed):
    bed = testbed(line(link_conditions=[{"between": ["b", "c"], "delay_ms": 300}]))
    bed.start_traffic(RATE)
    bed.mesh._traffic.call("stop_sending")
    bed.mesh.switch_off("b")
    delivery = bed.mesh.stop_traffic()
    assert (delivery.lost > 80, delivery.dropped_by_links) == (True, 0)


def test_a_silent_spare_link_is_not_taken(testbed):
    bed = testbed(diamond(retire="b"))
    bed.start_traffic(RATE)
    bed.mesh.set_conditions({("b-spare", "c"): SILENT})
    assert bed.retire()["state"] == "done"
    delivery = finish_traffic(bed)
    assert (delivery.lost, delivery.dropped_by_links, paths(bed)["abc"]) == (0, 0, list("adc"))


def test_a_host_that_no_longer_hears_the_spare_holds_its_uav(testbed):
    bed = testbed(mesh("a-b", "ab", "b"), patience_s=1)
    bed.start_traffic(RATE)
    bed.mesh.set_conditions({("b-spare", "10.0.0.2"): SILENT})
    (block,) = bed.retire()["blocked"]
    delivery = finish_traffic(bed)
    assert "host 10.0.0.2 does not answer through b-spare" in block["reason"]
    assert (delivery.lost, delivery.dropped_by_links) == (0, 0)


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
    bed.start_traffic(8)  # too slow for a short idle check
    (block,) = bed.retire(uavs=["b"], mode=mode)["blocked"]
    assert "the rule on a with table=0,priority=2000,cookie=0x0" in block["reason"]
    assert "ipv4_dst=10.0.0.0/255.255.255.0" in block["reason"]
    bed.mesh.ofctl("a", "del-flows", "udp")
    assert bed.retire(uavs=["b"], mode=mode)["state"] == "done"
    assert finish_traffic(bed).lost == 0
    assert bed.client.metrics()["uav_relayed_packets_total"] == 0


def test_a_port_that_does_not_forward_is_not_used(testbed):
    bed = testbed(diamond(retire="b"))
    bed.start_traffic(RATE)
    bed.mesh.ofctl("b-spare", "mod-port", *bed.mesh.interfaces("b-spare", "c"), "no-forward")
    wait_for(lambda: len(bed.client.get("/v1/links")["links"]) == 5, "the link to go", 1)
    assert (bed.retire()["state"], finish_traffic(bed).lost) == ("done", 0)
