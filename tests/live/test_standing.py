"""Standing routes and the broadcast tree on real switches, judged by the hosts' sockets."""

import re
import time
from contextlib import suppress

import pytest

from tests.live.numbered import Numbered
from tests.meshes import mesh
from tests.programs import needs_ryu
from topologies.emulation.in_band import address_of
from topologies.scenario import Conditions
from uavctl.errors import JobFailed
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
EVERYONE = "255.255.255.255"


def standing_rules(bed, uav):
    text = bed.mesh.ofctl(uav, "dump-flows", "--no-stats")
    return sorted(line for line in text.splitlines() if "cookie=0x554156488" in line)


def wait_until_standing(bed):
    def are_in_place():
        with suppress(JobFailed):  # while it recovers
            return bed.get("/v1/health")["standing"] == "in place"

    wait_for(are_in_place, "the standing rules")


def allow_broadcast(bed, hosts):
    for host in hosts:
        bed.run(host, "ip", "route", "replace", "default", "dev", "br0")


def deepen_radio_queues(bed):
    """A starved process ends its pause in a burst, and `Numbered` would count the overflow."""
    if bed.mesh.medium == "wifi":
        ways = [way for a, b in bed.mesh.layout.links for way in ((a, b), (b, a))]
        bed.mesh.set_conditions(dict.fromkeys(ways, Conditions(queue_packets=5000)))


def test_drones_talk_and_broadcast_without_the_ground_station_and_lose_nothing_on_its_return(
    testbed,
):
    bed = testbed(mesh("a-b a-c b-d c-d b-e c-f", "ab"), medium="wifi", control="in-band")
    deepen_radio_queues(bed)
    wait_until_standing(bed)
    e, f = (address_of(bed.mesh.bridges[uav]) for uav in "ef")
    bed.run("e", "ip", "route", "replace", "default", "dev", bed.mesh.bridges["e"])
    before = {uav: standing_rules(bed, uav) for uav in "bcdef"}
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.mesh.set_radio("a", False)
    with (
        Numbered(bed.mesh, "e", f, ["f"], 50, 1400) as there,
        Numbered(bed.mesh, "f", e, ["e"], 50) as back,
        Numbered(bed.mesh, "e", EVERYONE, [*"bcdf"], 50) as to_all,
    ):
        time.sleep(2)
        bed.mesh.set_radio("a", True)
        bed.controller.start()
        bed.controller.wait_until_up()
        wait_for(lambda: bed.paths().get(f"{e}-{f}") and bed.paths().get(f"{f}-{e}"), "the flows")
        wait_until_standing(bed)
        time.sleep(1)
    assert [stream.faults() for stream in (there, back, to_all)] == [{}, {}, {}]
    assert {uav: standing_rules(bed, uav) for uav in before} == before


@pytest.mark.parametrize(
    ("medium", "framework"), [("wires", "os-ken"), pytest.param("wifi", "ryu", marks=needs_ryu)]
)
def test_a_broadcast_reaches_each_host_once_while_its_relay_and_its_hosts_uavs_leave(
    testbed, medium, framework
):
    layout = mesh("a-b b-c b-d a-e e-f f-d", "abc abd", "a b c")
    bed = testbed(layout, medium=medium, framework=framework)
    a, c, d = map(bed.host_of, "acd")
    allow_broadcast(bed, [a, d])
    deepen_radio_queues(bed)
    wait_until_standing(bed)
    with (
        Numbered(bed.mesh, a, EVERYONE, [c, d]) as from_a,
        Numbered(bed.mesh, d, "224.0.0.1", [a, c]) as from_d,
    ):
        time.sleep(0.5)
        assert bed.retire().state == "done"
        time.sleep(1)
    assert from_a.faults() == {}
    assert from_d.faults() == {}


def test_a_host_that_floods_is_limited_and_named(testbed):
    bed = testbed(mesh("a-b b-c", "abc"), audit_s=1)
    a, c = map(bed.host_of, "ac")
    allow_broadcast(bed, [a])
    wait_until_standing(bed)
    began_at = time.monotonic()
    with Numbered(bed.mesh, a, EVERYONE, [c], rate=1500) as flood:
        wait_for(lambda: "broadcast_limit" in str(bed.get("/v1/alerts")), "the alert")
        time.sleep(1)
    most = 200 * (time.monotonic() - began_at + 1)
    assert 200 < len(flood.copies[c]) <= most < flood.sent / 2


def test_the_audit_brings_back_each_kind_of_standing_rule(testbed):
    bed = testbed(mesh("a-b b-c", "ab bc"), medium="wifi", audit_s=0.3)
    wait_until_standing(bed)
    before = standing_rules(bed, "b")
    tables = sorted({int(number) for number in re.findall(r" table=(\d+)", "".join(before))})
    for kind in ("table=0,cookie=0x80000000/0x80000000", *(f"table={n}" for n in (*tables, 113))):
        bed.mesh.ofctl("b", "del-flows", kind)
        wait_for(lambda: len(standing_rules(bed, "b")) >= len(before), f"the rules with {kind}", 10)
    wait_for(lambda: "table=113" in bed.mesh.ofctl("b", "dump-flows", "table=113"), "the counters")
    assert len(tables) >= 10
