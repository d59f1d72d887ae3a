"""Control through the mesh, on real switches that ran the onboarding script."""

import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common as mav

from ryu_apps.core.settings import Settings
from tests.live.probes import finish_traffic
from tests.meshes import line, mesh
from tests.programs import ISOLATED, ROOT, needs_ryu
from topologies.emulation.in_band import address_of
from topologies.in_band import LEARNED_COOKIE, LIFELINE_DSCP, LIFELINE_PRIORITY
from topologies.scenario import Conditions
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
RATE = 200


def uavs(bed):
    return {uav["id"]: uav for uav in bed.client.get("/v1/uavs")["uavs"]}


def sockets(bed, names):
    """Of the switches' own ends, so that a reconnection shows whatever the controller says."""
    listing = "ss", "-Htn", "state", "established", "dport", "=", ":6653"
    return {name: bed.mesh.run(name, *listing).split()[2:] for name in names}


@pytest.mark.parametrize(
    ("medium", "framework", "control"),
    [
        pytest.param("wifi", "ryu", "in-band", marks=needs_ryu),
        ("wires", "os-ken", ["c", "d", "b-spare"]),
    ],
    ids=["wifi", "wires, with b out of band"],
)
def test_a_relay_leaves_and_those_behind_it_do_not_reconnect(testbed, medium, framework, control):
    layout = mesh("a-b b-c c-d", "abcd dcba", "b", link_conditions=[{"mtu_bytes": 1240}])
    bed = testbed(layout, framework=framework, medium=medium, control=control)
    bed.start_traffic(RATE)
    before = sockets(bed, "cd")
    assert uavs(bed)["d"]["control_path"] == list("dcba")
    assert all(before.values())
    outcome = bed.retire().document
    assert outcome["state"] == "done"
    assert "d-control-up" in outcome["plan"]["order"]
    assert finish_traffic(bed).lost == 0
    assert sockets(bed, "cd") == before
    assert uavs(bed)["d"]["control_path"] == ["d", "c", "b-spare", "a"]
    bed.start_traffic(RATE)
    assert bed.retire(uavs=["c"], wait_for_spare=True).state == "done"  # its spare flies in
    assert finish_traffic(bed).lost == 0
    assert sockets(bed, "d") == {"d": before["d"]}
    assert "Traceback" not in bed.controller.log.read_text()


def test_switches_behind_a_dead_relay_are_back_within_five_seconds(testbed):
    bed = testbed(mesh("a-b b-c c-d d-e e-f f-a", "cde edc"), medium="wifi", control="in-band")
    bed.start_traffic(RATE)
    # d keeps the side of the ring on which it joined.
    _, near, relay, _ = uavs(bed)["d"]["control_path"]
    bed.mesh.switch_off(relay)
    time.sleep(5)
    hops = bed.client.get("/v1/trace", source="c", destination="e")["hops"]
    # A trace reads each table, and notes one that does not come.
    assert [(hop["uav"], hop["notes"]) for hop in hops] == [(name, []) for name in "cde"]
    other_side = {"c": "cdefa", "e": "edcba"}[near]
    assert uavs(bed)[near]["control_path"] == list(other_side)
    assert finish_traffic(bed).lost == 0


@pytest.mark.parametrize("control", ["in-band", "out-of-band"])
@pytest.mark.slow
def test_flows_outlast_their_arp_entries_while_the_controller_is_dead(testbed, control):
    bed = testbed(line(), medium="wifi", control=control, drain_ms=1500)
    for host in bed.mesh.hosts:
        setting = "/proc/sys/net/ipv4/neigh/br0"
        script = f"cd {setting}; echo 500 > base_reachable_time_ms; echo 0 > delay_first_probe_time"
        bed.mesh.run(host, "sh", "-ec", f"{script}; echo 100 > retrans_time_ms")
    bed.start_traffic(RATE)
    wait_for(lambda: all("arp_spa=10.0.0." in bed.mesh.ofctl(u, "dump-flows") for u in "ac"), "ARP")
    name = bed.client.post("/v1/retirements", {"uavs": ["b"]})["id"]
    bed.controller.process.kill()
    bed.controller.process.wait()
    time.sleep(2)
    bed.mesh.run(next(iter(bed.mesh.hosts)), "ip", "neigh", "flush", "all")
    time.sleep(2)
    bed.controller.start()
    bed.controller.wait_until_up()
    assert bed.client.outcome(name)["state"] == "done"
    assert finish_traffic(bed).lost == 0


@pytest.mark.slow
def test_video_that_fills_a_link_costs_no_channel_and_a_stall_only_delays(testbed):
    bed = testbed(mesh("a-b b-c c-d", "dcba", "c"), medium="wifi", control="in-band")
    before = sockets(bed, "bd")
    bed.mesh.set_conditions({("b", "a"): Conditions(rate_mbit_s=0.5, queue_packets=50)})
    bed.start_traffic(700)  # about one and a half times what that link carries
    time.sleep(12)
    delivery = bed.stop_traffic()
    assert delivery.dropped_by_links > 1000
    assert sockets(bed, "bd") == before
    bed.mesh.set_conditions({("b", "a"): Conditions(delay_ms=1000)})
    bed.start_traffic(RATE)
    outcome = bed.retire().document
    assert outcome["state"] == "done"
    least_trips = 5  # of a second each: the rules change, and the counters are read
    assert outcome["released"][0]["time_ms"] > 1000 * (Settings().proof_s + least_trips)
    assert finish_traffic(bed).lost == 0
    assert sockets(bed, "bd") == before


@pytest.mark.slow
def test_packets_that_take_a_lifeline_are_not_missed_on_the_new_way(testbed):
    """Its two rules stay here. They end d's packets at c-spare, the next hop of the new way."""
    bed = testbed(mesh("a-b b-c c-d", "dcba", "c"), medium="wifi", control="in-band")
    here, helper = (
        bed.run(uav, "cat", f"/sys/class/net/{bed.mesh.bridges[uav]}-eth1/address").strip()
        for uav in ("d", "c-spare")
    )
    # The rules of the lifeline by which d joined may still be there, so these outrank them.
    rule = f"cookie={LEARNED_COOKIE},priority={LIFELINE_PRIORITY + 1},tcp,tp_dst=6653"
    report = f"dl_dst={helper},ip_dscp={LIFELINE_DSCP},actions=controller"
    send = f"mod_dl_src:{here},mod_dl_dst:{helper},set_field:{LIFELINE_DSCP}->ip_dscp,output:1"
    bed.mesh.ofctl("c-spare", "add-flow", f"{rule},{report}")
    bed.mesh.ofctl("d", "add-flow", f"{rule},in_port=LOCAL,actions={send}")
    assert bed.retire().blocked == {}
    reporting = f"cookie={LEARNED_COOKIE}/-1,tcp,dl_dst={helper}"
    assert re.search("n_packets=[1-9]", bed.mesh.ofctl("c-spare", "dump-flows", reporting))


@pytest.mark.slow
def test_a_switch_keeps_a_channel_that_is_silent_for_twelve_seconds(testbed):
    """Left to itself, Open vSwitch hangs up after ten."""
    bed = testbed(mesh("a-b"), medium="wifi", control="in-band")
    before = sockets(bed, "b")
    bed.controller.process.send_signal(signal.SIGSTOP)
    time.sleep(12)
    after = sockets(bed, "b")
    bed.controller.process.send_signal(signal.SIGCONT)
    assert after == before != {"b": []}


def test_return_to_launch_reaches_each_uav_over_the_mesh(testbed):
    """c lies behind b, and both leave. The ground station's end is bridged to the controller."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    layout = mesh("a-b b-c a-d", "ad", spares="none")
    bed = testbed(layout, medium="wifi", control="in-band", mavlink=port, return_to_launch=True)
    bed.crew.switches_off = False
    told = []
    done = threading.Event()

    def fly(name, system):
        ground = address_of(bed.mesh.bridges["a"]), 14550 + system
        with (
            bed.mesh.socket(name, socket.AF_INET, socket.SOCK_DGRAM) as radio,
            bed.mesh.socket("a", socket.AF_INET, socket.SOCK_DGRAM) as station,
            socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as inner,
        ):
            station.bind(ground)
            inner.connect(("127.0.0.1", port))
            link = mav.MAVLink(None, system, 1)
            peer = None
            beat = mav.MAVLink_heartbeat_message(2, 3, 129, 4, mav.MAV_STATE_ACTIVE, 3)
            while not done.wait(0.1):
                radio.sendto(beat.pack(link), ground)
                for data, peer in drain(station):  # noqa: B007
                    inner.send(data)
                for data, _ in drain(inner):
                    station.sendto(data, peer)
                for message in (link.decode(bytearray(data)) for data, _ in drain(radio)):
                    if getattr(message, "command", 0) == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                        told.append(name)
                        ack = mav.MAVLink_command_ack_message(message.command, 0)
                        radio.sendto(ack.pack(link), ground)

    pilots = [threading.Thread(target=fly, args=one) for one in (("b", 2), ("c", 3))]
    try:
        for pilot in pilots:
            pilot.start()
        time.sleep(1)
        outcome = bed.retire(uavs=["b", "c"]).document
        wait_for(lambda: "b: return to launch accepted" in bed.controller.log.read_text(), "b", 9)
    finally:
        done.set()
    assert outcome["state"] == "done"
    assert list(dict.fromkeys(told)) == ["c", "b"]


def drain(connection):
    while True:
        try:
            yield connection.recvfrom(2048, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return


@needs_ryu
@pytest.mark.parametrize("security", ["plain", "tls"])
@pytest.mark.slow
def test_the_guide_for_real_drones_runs_as_written(security):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        command = [*ISOLATED, sys.executable, "-m", "tests.live.bare_machines", folder, security]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=90)
        log = "".join(path.read_text() for path in Path(folder).glob("controller.log"))
    assert done.returncode == 0, done.stdout + done.stderr + log
    assert done.stdout.count(" 0% packet loss") == 2
    assert "Safe to switch off: s2" in done.stderr
    assert "s4 would lose its way to the controller" in done.stderr


@pytest.mark.slow
def test_a_switch_that_misses_the_controllers_death_is_told_after_the_restart(testbed):
    bed = testbed(mesh("a-b b-c", ground="a"), medium="wifi", control="in-band")
    time.sleep(1)  # for the store
    bed.controller.process.send_signal(signal.SIGSTOP)
    bed.mesh.ofctl("a", "del-flows", f"ip,nw_dst={address_of(bed.mesh.bridges['c'])}")
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.controller.start()
    bed.controller.wait_until_up()
    wait_for(lambda: all(uav["connected"] for uav in bed.get("/v1/uavs")["uavs"]), "c", 20)


@pytest.mark.slow
def test_a_drone_that_comes_back_beside_another_neighbour_has_its_old_channel_reset(testbed):
    """Left to itself, its switch would send to its old neighbour until it gave up, after 30 s."""
    layout = mesh("a-b b-c b-d c-d")
    bed = testbed(layout, medium="wifi", control="in-band")
    bed.mesh.set_conditions(dict.fromkeys([("c", "d"), ("d", "c")], Conditions(loss_percent=100)))
    bed.mesh.set_conditions(dict.fromkeys([("b", "d"), ("d", "b")], Conditions(loss_percent=100)))
    wait_for(lambda: not uavs(bed)["d"]["connected"], "its channel to close")
    before = sockets(bed, "d")
    bed.mesh.set_conditions(dict.fromkeys([("c", "d"), ("d", "c")], Conditions()))
    wait_for(lambda: uavs(bed)["d"]["control_path"] == list("dcba"), "its return")
    assert before["d"], "the switch had not given its old connection up by itself"
    assert "no response to inactivity probe" not in (bed.mesh.folder / "s4.log").read_text()
