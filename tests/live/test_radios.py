"""Shared air, moving UAVs and the hosts that drones have, on real switches."""

import socket
import sqlite3
import time
from contextlib import closing, suppress

import pytest

from tests.live.probes import finish_traffic, paths
from tests.meshes import example, forty_uavs, line, mesh
from tests.programs import needs_ryu
from topologies.layout import lay_out
from topologies.scenario import Conditions, Scenario
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
RATE = 400


def overhearing(layout):
    radio = layout.scenario.radio.model_copy(update={"promiscuous": True})
    return lay_out(layout.scenario.model_copy(update={"radio": radio}))


def vsctl(bed, uav, *arguments):
    database = f"--db=unix:{bed.mesh.folder}/{bed.mesh.bridges[uav]}.db.sock"
    return bed.mesh.run(uav, "ovs-vsctl", database, *arguments)


def links(bed):
    return {link["a"] + link["b"]: link for link in bed.client.get("/v1/links")["links"]}


@pytest.mark.parametrize(
    ("make", "framework"),
    [
        pytest.param(lambda: overhearing(example()), "ryu", marks=needs_ryu),
        (lambda: overhearing(example()), "os-ken"),
        pytest.param(forty_uavs, "os-ken", marks=pytest.mark.alone),
    ],
    ids=["example on ryu", "example on os-ken", "40 UAVs"],
)
def test_a_handover_on_shared_air_loses_nothing(testbed, make, framework):
    bed = testbed(make(), framework=framework, medium="wifi")
    bed.start_traffic(RATE)
    assert bed.retire().state == "done"
    delivery = finish_traffic(bed)
    assert delivery.lost == 0
    assert delivery.duplicated == 0
    assert delivery.dropped_by_links == 0
    assert bed.client.metrics()["uav_relayed_packets_total"] == 0


def test_unicast_is_repeated_and_what_the_air_drops_is_counted(testbed):
    bed = testbed(mesh("a-b b-c", "abc"), medium="wifi")
    for percent, least, most in ((30, 0, 2), (80, 50, 130)):  # seven tries: 0.02% and 21%
        bed.mesh.set_conditions({("a", "b"): Conditions(loss_percent=percent)})
        bed.start_traffic(RATE)
        time.sleep(1)
        delivery = bed.stop_traffic()
        assert delivery.lost == 0
        assert least <= delivery.dropped_by_links <= most


@pytest.mark.slow
def test_a_relay_that_flies_away_is_left_before_its_link_breaks(testbed):
    waypoints = [
        {"time_s": 2, "position_m": [30, 5, 50]},
        {"time_s": 8, "position_m": [30, 53, 50]},
    ]
    places = {"a": [0, 0, 50], "b": [30, 5, 50], "c": [60, 0, 50], "d": [30, -20, 50]}
    uavs = [
        {"id": n, "position_m": p, "waypoints": waypoints * (n == "b")} for n, p in places.items()
    ]
    flows = [{"id": "video", "src": "a", "dst": "c", "path": list("abc")}]
    bed = testbed(lay_out(Scenario(uavs=uavs, flows=flows)), medium="wifi")
    bed.start_traffic(RATE)
    assert paths(bed)["video"] == list("abc")
    wait_for(lambda: "ab" not in links(bed), "the link to break", 20)
    delivery = bed.stop_traffic()
    assert delivery.lost == 0
    assert delivery.dropped_by_links == 0
    assert paths(bed)["video"] == list("adc")


def test_radios_cables_and_a_tunnel_make_one_mesh(testbed):
    """a, b and c share the air. A cable leads on to d, and a VXLAN tunnel from there to e."""
    bed = testbed(overhearing(mesh("a-b b-c d-x e-y", "ab ey")), medium="wifi")
    wiring = bed.mesh
    names = bed.mesh.bridges
    wiring._wire([(names["c"], names["d"]), (names["d"], names["e"])])
    for number, (uav, other) in enumerate(("de", "ed"), 1):
        (cable,) = wiring.interfaces(uav, other)
        vsctl(bed, uav, "del-port", cable)
        vsctl(
            bed,
            uav,
            "add-br",
            "under",
            "--",
            "set",
            "Bridge",
            "under",
            "datapath_type=netdev",
            "--",
            "add-port",
            "under",
            cable,
        )
        script = f"ip address add 172.31.0.{number}/24 dev under; ip link set under up; "
        script += f"ip link set {cable} arp off"
        wiring.run(uav, "sh", "-ec", script)
        tunnel = ["type=vxlan", f"options:remote_ip=172.31.0.{3 - number}"]
        vsctl(
            bed, uav, "add-port", names[uav], "tunnel", "--", "set", "Interface", "tunnel", *tunnel
        )

    def is_tunnel_up():
        with suppress(KeyError):
            return not links(bed)["de"]["shared"] and "cd" in links(bed)

    wait_for(is_tunnel_up, "the tunnel", 10)
    near, _, far, _ = wiring.hosts
    assert " 0% packet loss" in wiring.run(near, "ping", "-c", "10", "-i", "0.05", far)
    assert paths(bed)[f"{near}-{far}"] == list("abcde")
    assert links(bed)["ab"]["shared"]


def test_the_drones_own_computer_is_a_host_that_leaves_with_it(testbed):
    bed = testbed(line(), medium="wifi")
    bridge = bed.mesh.bridges["b"]
    peer = next(iter(bed.mesh.hosts))
    script = f"ip address add 10.9.0.2/8 dev {bridge}; ip link set {bridge} up; "
    script += "for f in /proc/sys/net/ipv4/conf/*/arp_ignore; do echo 1 > $f; done"
    bed.mesh.run("b", "sh", "-ec", script)
    assert " 0% packet loss" in bed.mesh.run("b", "ping", "-c", "5", "-i", "0.05", "-w", "5", peer)
    bed.start_traffic(RATE)
    with bed.mesh.socket(peer, socket.AF_INET, socket.SOCK_DGRAM) as ground:
        ground.sendto(b"hello", ("10.9.0.2", 9))
    assert bed.retire().state == "done"
    assert finish_traffic(bed).lost == 0


def test_the_controller_carries_broadcasts_up_to_their_rate_if_no_tree_does(testbed):
    bed = testbed(line(), standing_uavs=0, broadcasts_per_s=100)
    here, there = bed.mesh.hosts
    bed.start_traffic(RATE)
    with (
        bed.mesh.socket(here, socket.AF_INET, socket.SOCK_DGRAM) as sender,
        bed.mesh.socket(there, socket.AF_INET, socket.SOCK_DGRAM) as receiver,
    ):
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        receiver.bind(("", 14550))
        receiver.settimeout(2)
        began = time.monotonic()
        for number in range(40):
            sender.sendto(bytes([number]), ("10.255.255.255", 14550))
            assert receiver.recv(9) == bytes([number])
        for _ in range(1500):
            sender.sendto(b"too many", ("10.255.255.255", 9))
            time.sleep(0.001)
        most = 100 * (time.monotonic() - began + 2)  # with the burst, and a second in queues

    def counted():
        metrics = bed.client.metrics()
        return metrics["uav_broadcasts_total"], metrics["uav_broadcasts_dropped_total"]

    wait_for(lambda: sum(counted()) == 1540, "every broadcast to be counted", 5)
    assert 100 < counted()[0] <= most < 1540
    assert finish_traffic(bed).lost == 0
    assert "meter:" in bed.mesh.ofctl("a", "meter-stats")


def test_the_rules_and_the_state_of_the_first_release_are_adopted(testbed):
    """What commit 5c98f86 left: probes in LLDP, rules with no next hop, no port addresses."""
    bed = testbed(line())
    bed.start_traffic(RATE)  # hosts that have not asked for their peers yet need a controller
    flows = bed.client.get("/v1/flows")["flows"]
    bed.controller.process.terminate()
    bed.controller.process.wait()
    for uav in bed.mesh.bridges:
        for kind in ("rarp", "cookie=0x5541564800000005/-1"):
            bed.mesh.ofctl(uav, "del-flows", kind)
    for flow in flows:
        for rule in (rule for rule in flow["rules"] if rule["uav"] != flow["dst"]):
            match = f"priority=1013,ip,nw_src={flow['src_ip']},nw_dst={flow['dst_ip']}"
            old = f"cookie=0x5541564800000001,{match},actions=output:{rule['port']}"
            bed.mesh.ofctl(rule["uav"], "add-flow", old)
    store = bed.controller.log.with_name("state") / "state.sqlite3"
    with closing(sqlite3.connect(store)) as database, database:
        database.execute(
            "UPDATE records SET body = json_remove(body, '$.macs', '$.via', '$.answers_arp')"
        )
    bed.controller.start()
    bed.controller.wait_until_up()
    wait_for(lambda: bed.client.exchange("GET", "/v1/health")[0] == 200, "the recovery", 15)
    time.sleep(0.5)
    assert not any(count for name, count in bed.client.metrics().items() if "flow_mods" in name)
    assert bed.retire().state == "done"
    assert finish_traffic(bed).lost == 0
