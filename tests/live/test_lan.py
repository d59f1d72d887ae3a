"""What Linux hosts expect of any LAN, on real switches."""

import socket
import time
from contextlib import suppress

import pytest

from ryu_apps.core import packets
from tests.live.numbered import Numbered
from tests.meshes import GROUP, mesh
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
FAR = "10.99.0.1"


@pytest.fixture
def bed(testbed):
    return testbed(mesh("a-b b-c b-d", "abc abd"))


def add_viewers(bed, host, names):
    """Each is a machine behind the host's bridge, as far as IGMP can tell."""
    for number, name in enumerate(names, 201):
        script = f"""
            ip link add {name} up type veth peer name {name}-port
            ip link set {name}-port up master br0
            ip address add 10.0.0.{number}/32 dev {name}
            cd /proc/sys/net/ipv4/conf
            for one in all {name}; do
              echo 1 > $one/accept_local; echo 1 > $one/arp_ignore; echo 0 > $one/rp_filter
            done
            echo 2 > {name}/force_igmp_version
            echo 100 > {name}/igmpv2_unsolicited_report_interval"""
        bed.run(host, "sh", "-ec", script)
    return [(host, name) for name in names]


def film(bed, viewers):
    """Return a stream whose viewers have joined while the controller was away."""
    camera = bed.host_of("a")
    bed.run(camera, "ip", "route", "replace", "224.0.0.0/4", "dev", "br0")
    bed.controller.process.kill()
    bed.controller.process.wait()
    video = Numbered(bed.mesh, camera, GROUP, viewers, 50)
    time.sleep(0.5)  # in which they repeat their joins
    bed.controller.start()
    bed.controller.wait_until_up()
    wait_for(lambda: bed.controller.log.read_text().count("Took over"), "the controller")
    return video


def test_a_stream_follows_its_hosts_route_to_a_second_gateway(bed):
    source, first, second = map(bed.host_of, "acd")
    for gateway in (first, second):
        bed.run(gateway, "sh", "-ec", f"ip link set lo up; ip address add {FAR}/32 dev lo")
    bed.run(source, "ip", "route", "add", FAR, "via", first)
    with Numbered(bed.mesh, source, FAR, [first, second]) as stream:
        time.sleep(1)
        bed.run(source, "ip", "route", "replace", FAR, "via", second)
        wait_for(lambda: stream.copies[second], "the second gateway", 3)
        turned_at = stream.sent
        time.sleep(0.5)
    assert len(stream.copies[first]) > 50
    assert second not in stream.faults(turned_at)


def test_a_second_host_with_one_address_is_named_and_takes_no_traffic(bed):
    source, holder, rival = map(bed.host_of, "acd")
    bed.run(rival, "ip", "address", "add", f"{holder}/32", "dev", "br0")
    with Numbered(bed.mesh, source, holder, [holder]) as stream:
        bed.start(rival, "ping", "-c3", "-i0.2", "-W1", "-I", holder, source).communicate()
        alerts = bed.get("/v1/alerts")["alerts"]
    assert stream.faults() == {}
    assert [(one["kind"], one["subject"], one["uavs"]) for one in alerts] == [
        ("duplicate_address", holder, ["c", "d"])
    ]


def test_a_probe_is_answered_only_for_an_address_in_use(bed):
    mac = bytes.fromhex("02aa00000001")

    def conflicts(ip):
        with bed.mesh.socket(bed.host_of("a"), socket.AF_PACKET, socket.SOCK_RAW) as raw:
            raw.bind(("br0", packets.ARP))
            raw.settimeout(1)
            probe = packets.Arp(True, mac, packets.NO_ADDRESS, ip)
            raw.send(packets.arp_frame(probe, packets.BROADCAST))
            heard = []
            with suppress(TimeoutError):
                while True:
                    heard.append(packets.parse(raw.recv(100), b""))
        return [arp.sender_mac.hex(":") for arp in heard if ip in (arp.sender_ip, arp.target_ip)]

    bed.run(bed.host_of("a"), "ip", "link", "set", "br0", "promisc", "on")
    holder = bed.mesh.hosts[bed.host_of("c")]
    assert conflicts(holder.ip) == [holder.mac]
    assert conflicts("10.0.0.77") == []


def test_viewers_of_version_2_on_a_hub_all_get_the_video(bed):
    hub = bed.host_of("c")
    bed.run(hub, "ip", "link", "set", "br0", "type", "bridge", "mcast_snooping", "0")
    with film(bed, add_viewers(bed, hub, ["v1", "v2", "v3"])) as video:
        time.sleep(3)
    assert video.faults(since=50) == {}


def test_a_viewer_behind_a_snooping_switch_with_its_own_querier_gets_the_video(bed):
    switch = bed.host_of("c")
    snooping = "mcast_snooping 1 mcast_querier 1 mcast_query_response_interval 10"
    bed.run(switch, "ip", "link", "set", "br0", "type", "bridge", *snooping.split())
    with film(bed, add_viewers(bed, switch, ["v1"])) as video:
        time.sleep(3)
    assert video.faults(since=50) == {}
