"""Multicast on real switches, judged by the packets that each viewer's socket gets."""

import re
import time

import pytest

from tests.live.numbered import Numbered
from tests.meshes import GROUP, mesh
from topologies.layout import lay_out
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
LINKS = "a-b b-c b-d c-e d-e c-f d-f"


def flows(bed):
    return bed.get("/v1/flows?rules=false")["flows"]


def frames_sent(bed, uav):
    rows = bed.run(uav, "cat", "/proc/net/dev").splitlines()
    return next(int(row.split()[10]) for row in rows if "-eth1:" in row)


def test_viewers_share_a_stream_and_keep_it_across_a_retirement_and_a_crash(testbed):
    layout = mesh(f"{LINKS} b-g g-e g-f", "a>>e a>>f", heartbeat_ms=150)
    bed = testbed(layout, medium="wifi", control="in-band")
    bed.start_traffic(100, [1500])
    assert bed.retire([bed.paths()["a>>e"][2]]).state == "done"
    wait_for(
        lambda: all(len(flow["backups"]) > 1 for flow in flows(bed) if flow["group"]), "backups"
    )
    time.sleep(2)  # a new BFD session is slow at first
    way = bed.client.get("/v1/trace", source="a", destination="f", group=GROUP)
    assert way["flow"] == "a>>f"
    assert way["arrives"] is True
    relay = bed.paths()["a>>e"][2]
    bed.controller.process.kill()
    before = frames_sent(bed, "a")
    time.sleep(2)
    assert frames_sent(bed, "a") - before < 1.5 * 200
    delivery = bed.stop_traffic()
    assert delivery.lost == 0
    assert delivery.duplicated == 0

    source, *viewers = map(bed.host_of, "aef")
    bed.mesh.start_traffic({ip: (source, ip, GROUP) for ip in viewers}, 100, [1500])
    time.sleep(0.2)
    bed.crash(relay)
    time.sleep(2)
    crash = bed.mesh.stop_traffic()
    assert 0 < crash.longest_loss < 100
    assert crash.duplicated == 0


def test_a_stream_of_fragmented_datagrams_is_bundled_and_handed_over(testbed):
    bed = testbed(mesh(LINKS, "a>>e a>>f", "b"))
    source, *viewers = map(bed.host_of, "aef")
    bed.run(source, "ip", "route", "replace", "default", "dev", "br0")
    with Numbered(bed.mesh, source, GROUP, [(ip, "br0") for ip in viewers], 20, 4000) as stream:
        assert bed.retire().state == "done"
        time.sleep(1)
    assert stream.faults() == {}


def test_every_rule_can_be_printed_and_read_back(testbed):
    """As Open vSwitch's own scripts do on a reload."""
    layout = mesh("a-b b-c c-d c-e b-f f-c", "a>>d a>>e d>e", heartbeat_ms=300)
    bed = testbed(layout, medium="wifi", control="in-band")
    bed.start_traffic(100)
    wait_for(lambda: any(flow["backups"] for flow in flows(bed)), "backups")
    for uav in "abc":
        printed = bed.mesh.ofctl(uav, "dump-flows", "--no-stats", "--no-names")
        (file := bed.mesh.folder / "rules").write_text(printed)
        read = bed.run(uav, "ovs-ofctl", "-O", "OpenFlow14", "parse-flows", str(file))
        assert read.count(" ADD ") == len(printed.splitlines()) > 30


def test_a_host_with_an_uplink_joins_groups_in_the_mesh(testbed):
    bed = testbed(mesh("a-b", "ab"), medium="wifi", control="in-band")
    uplink = "ip link add up0 up type veth peer name up1; ip link set up1 up"
    bed.run("a", "sh", "-ec", f"{uplink}; ip route add default dev up0")
    assert "dev up0" not in bed.run("a", "ip", "route", "get", GROUP)


def test_the_audit_brings_back_each_kind_of_rule_for_multicast_and_failover(testbed):
    layout = mesh("a-b b-c c-d c-e b-f f-c", "a>>d a>>e", heartbeat_ms=300)
    bed = testbed(layout, medium="wifi", audit_s=0.5)

    def fixed_rules():
        text = bed.mesh.ofctl("b", "dump-flows", "--no-stats")
        return {line for line in text.splitlines() if re.search(r"=0x554156480000000[ef]", line)}

    wait_for(lambda: any("table=103, priority=1," in line for line in fixed_rules()), "a bundle")
    count = len(fixed_rules())
    kinds = "udp", "table=0,cookie=0x554156480000000e/-1", "table=102", "table=103,ip,reg5=2"
    for kind in kinds:
        bed.mesh.ofctl("b", "del-flows", kind)
        wait_for(lambda: len(fixed_rules()) >= count, f"the rules with {kind}", 15)
    wait_for(lambda: all(flow["state"] == "up" for flow in flows(bed)), "the flows")
    bed.start_traffic(100)
    assert bed.stop_traffic().lost == 0


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_the_cameras_own_uav_and_a_viewers_are_replaced(testbed, framework):
    bed = testbed(mesh(LINKS, "a>>e a>>f", "a b e"), framework=framework)
    bed.start_traffic(100)
    assert bed.retire().state == "done"
    time.sleep(1)
    delivery = bed.stop_traffic()
    assert delivery.lost == 0
    assert delivery.duplicated == 0
    assert bed.paths()["a>>e"][::3] == ["a-spare", "e-spare"]


@pytest.mark.slow
def test_linux_hosts_join_leave_and_are_found_after_a_restart(testbed):
    # Twenty viewers are more than one bundle holds, and than a switch has lookups for one packet.
    layout = mesh(LINKS, "a>e")
    viewers = [{"id": f"v{n}", "src": "a", "dst": "f"} for n in range(20)]
    scenario = layout.scenario.model_validate(layout.scenario.to_data() | {"flows": viewers})
    bed = testbed(lay_out(scenario), state_dir="")
    source, *viewers = bed.mesh.hosts
    bed.run(viewers[0], "sh", "-c", "echo 2 > /proc/sys/net/ipv4/conf/all/force_igmp_version")

    def listeners():
        return {flow["dst_ip"] for flow in flows(bed) if flow["group"] and flow["state"] == "up"}

    bed.controller.process.kill()
    bed.controller.process.wait()
    stream = {ip: (source, ip, GROUP) for ip in viewers}
    bed.mesh.start_traffic(stream, 20)
    time.sleep(2)  # in which the hosts repeat their joins, unheard
    bed.controller.start()
    bed.controller.wait_until_up()
    wait_for(lambda: listeners() == set(viewers), "the listeners")
    bed.mesh.stop_traffic()
    wait_for(lambda: not listeners(), "the leaves", 5)

    bed.mesh.start_traffic({ip: (source, ip, "239.1.1.2") for ip in viewers}, 20)
    wait_for(lambda: listeners() == set(viewers), "the joins", 5)
    relay = next(flow["path"][2] for flow in flows(bed) if flow["group"])
    assert bed.retire([relay]).state == "done"
    time.sleep(1)
    delivery = bed.mesh.stop_traffic()
    assert delivery.lost == 0
    assert delivery.duplicated == 0
