import os
import socket
import time
from contextlib import suppress
from pathlib import Path

import pytest

from ryu_apps.core import packets
from tests.live.probes import (
    RATE,
    finish_traffic,
    flow_mods,
    paths,
    rules_in_controller,
    rules_on_switches,
)
from tests.meshes import diamond, line, mesh
from tests.programs import needs_ryu
from topologies.emulation.relay import Delays
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
FOREIGN = "cookie=0x77,priority=0,actions=drop"
# Moments by FlowMods sent: serial sends them one by one, and pipelined in bursts.
MOMENTS = [("serial", n, 0) for n in range(12)] + [("pipelined", 1, ms) for ms in range(0, 280, 35)]


@pytest.mark.parametrize(
    ("mode", "sent", "then_ms", "framework"),
    [
        pytest.param(*moment, "ryu", marks=needs_ryu) if number % 2 else (*moment, "os-ken")
        for number, moment in enumerate(MOMENTS)
    ],
)
def test_kill_9_during_a_retirement(testbed, mode, sent, then_ms, framework):
    bed = testbed(mesh("a-b b-c c-d", "abcd dcba dcb", "a b"), Delays(30, 30, 30), framework)
    bed.mesh.ofctl("c", "add-flow", FOREIGN)
    bed.start_traffic(RATE)
    bed.mesh.record_channels()
    accepted = bed.client.post("/v1/retirements", {"uavs": ["a", "b"], "mode": mode})
    wait_for(lambda: len(list(flow_mods(bed))) >= sent, "the moment", 10)
    time.sleep(then_ms / 1000)
    bed.controller.process.kill()
    bed.controller.process.wait()
    bed.controller.start()
    bed.controller.wait_until_up()
    outcome = bed.client.outcome(accepted["id"])
    assert outcome["state"] == "done"
    assert len(outcome["released"]) == 2
    wait_for(lambda: bed.crew.switched_off == {"a", "b"}, "the cut", 10)
    assert finish_traffic(bed).lost == 0
    wait_for(
        lambda: rules_on_switches(bed) == rules_in_controller(bed), "the tables to be read", 15
    )
    assert "cookie=0x77" in bed.mesh.ofctl("c", "dump-flows")


def set_table_limit(bed, uav, limit):
    bridge = bed.mesh.bridges[uav]
    bed.mesh.run(
        uav,
        *("ovs-vsctl", f"--db=unix:{bed.mesh.folder}/{bridge}.db.sock", "--", "--id=@t", "create"),
        *("Flow_Table", f"flow_limit={limit}", "overflow_policy=refuse"),
        *("--", "set", "Bridge", bridge, "flow_tables=0=@t"),
    )


def test_a_full_table_blocks_and_a_retry_succeeds(testbed):
    bed = testbed(line())
    set_table_limit(bed, "b-spare", 5)
    bed.start_traffic(RATE)
    failed = bed.retire().document
    assert failed["state"] == "failed"
    assert "TABLE_FULL" in failed["blocked"][0]["reason"]
    set_table_limit(bed, "b-spare", 100)
    assert bed.client.outcome(bed.client.post("/v1/retirements/r1/retry")["id"])["state"] == "done"
    assert finish_traffic(bed).lost == 0


def test_an_unanswered_barrier_blocks_and_loses_nothing(testbed):
    bed = testbed(line(), barrier_timeout_s=1)
    bed.start_traffic(RATE)
    bed.mesh.set_channel_fault("b-spare", "no-barriers")
    failed = bed.retire().document
    assert failed["state"] == "failed"
    assert failed["released"] == []
    assert finish_traffic(bed).lost == 0


def test_a_lost_control_channel_loses_nothing(testbed):
    bed = testbed(diamond())
    bed.start_traffic(RATE)
    bed.mesh.set_channel_fault("b", "down")
    time.sleep(5)  # longer than a link outlives its probes
    assert len(bed.client.get("/v1/links")["links"]) == 4
    assert paths(bed)["abc"] == list("abc")
    assert finish_traffic(bed).lost == 0


def test_a_dead_uav_is_routed_around_and_an_emptied_one_is_refilled(testbed):
    bed = testbed(diamond())
    bed.mesh.switch_off("b")
    wait_for(lambda: paths(bed) == {"abc": list("adc"), "cba": list("cda")}, "the detour", 10)
    before = {rule for rule in rules_in_controller(bed) if rule[0] != "b"}
    bed.mesh.switch_on("d", "b")
    wait_for(lambda: len(rules_on_switches(bed)) == len(before), "the rules", 10)
    bed.start_traffic(RATE)


def test_the_audit_repairs_a_real_table(testbed):
    bed = testbed(line(), audit_s=0.5)
    sound = rules_on_switches(bed)
    bed.mesh.ofctl("b", "del-flows")
    stray = "priority=5,udp"
    for match in ("priority=1013,ip,nw_src=10.9.9.9,nw_dst=10.9.9.8", stray):
        bed.mesh.ofctl("a", "add-flow", f"cookie=0x5541564800000001,{match},actions=output:1")

    def is_repaired():
        """Each fault may be found by another audit."""
        return rules_on_switches(bed) == sound and stray not in bed.mesh.ofctl("a", "dump-flows")

    wait_for(is_repaired, "the repair", 10)


def test_a_host_that_floods_and_forges_changes_nothing(testbed):
    bed = testbed(line())
    bed.start_traffic(RATE)
    host = next(iter(bed.mesh.hosts))
    stranger = b"\x02\x00\x00\x00\x00\x01"
    forged = packets.probe_frame(packets.Probe(3, 3, time.time()), b"guess", False)
    question = packets.arp_frame(packets.Arp(True, stranger, host, "10.0.0.2"), packets.BROADCAST)
    with bed.mesh.socket(host, socket.AF_PACKET, socket.SOCK_RAW) as raw:
        for _ in range(1000):
            for frame in (forged, question, question[:30]):
                raw.sendto(frame, ("h1-eth1", 0))
            time.sleep(0.0005)
    assert bed.retire().state == "done"
    assert bed.client.metrics()['uav_errors_total{kind="flood"}'] >= 1
    assert ("a", "c") not in [
        (link["a"], link["b"]) for link in bed.client.get("/v1/links")["links"]
    ]
    assert finish_traffic(bed).lost == 0


def test_a_full_disk_refuses_retirements_and_keeps_traffic_flowing(testbed, tmp_path):
    mount = f'mount -t tmpfs -o size=1m none {tmp_path} && exec "$@"'
    bed = testbed(
        diamond(), wrapper=["unshare", "--mount", "sh", "-c", mount, "sh"], state_dir=tmp_path
    )
    ballast = Path(f"/proc/{bed.controller.process.pid}/root{tmp_path}/ballast")
    with suppress(OSError):
        ballast.write_bytes(os.urandom(1 << 20))
    status, body = bed.client.exchange("POST", "/v1/retirements", {"uavs": ["b"]})
    assert status == 507
    assert b"disk is full" in body
    assert bed.client.exchange("GET", "/v1/health")[0] == 503
    bed.mesh.run("b", "ip", "link", "set", *bed.mesh.interfaces("b", "c"), "down")
    wait_for(lambda: paths(bed) == {"abc": list("adc"), "cba": list("cda")}, "the detour", 5)
    bed.start_traffic(RATE)
    ballast.unlink()
    assert bed.retire(uavs=["b"]).state == "done"
    assert finish_traffic(bed).lost == 0


def test_a_switch_that_stalls_while_it_is_rewired_drops_nothing(testbed):
    bed = testbed(mesh("a-b b-c", "abc", spares="none"))
    bed.start_traffic(RATE)
    bed.mesh.launch("late", 99, "a")
    pid = (bed.mesh.folder / f"{bed.mesh.bridges['b']}.pid").read_text().strip()
    bed.mesh.run("b", "sh", "-ec", f"kill -STOP {pid}; sleep 0.6; kill -CONT {pid}")
    assert finish_traffic(bed).lost == 0
