import hashlib
import os
import socket
import threading
import time
from itertools import groupby, pairwise, product

import pytest

from ryu_apps.core.settings import Settings
from tests.live.probes import (
    RATE,
    finish_traffic,
    flow_mods,
    is_flow_mod_of_a_flow,
    paths,
    rules_in_controller,
    rules_on_switches,
)
from tests.meshes import diamond, example, forty_uavs, line, mesh
from tests.programs import needs_ryu
from topologies.emulation.relay import BARRIER_REQUEST, Delays
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
modes = pytest.mark.parametrize("mode", ["serial", "pipelined"])
PAPER = Delays(5, 10, 5)


@pytest.mark.parametrize(
    ("make", "framework", "mode"),
    [
        *product([example], ["os-ken"], ["serial", "pipelined"]),
        pytest.param(example, "ryu", "serial", marks=needs_ryu),
        pytest.param(forty_uavs, "ryu", "pipelined", marks=[pytest.mark.alone, needs_ryu]),
        pytest.param(forty_uavs, "os-ken", "serial", marks=pytest.mark.alone),
    ],
)
def test_no_packet_is_lost_and_the_tables_agree(testbed, make, framework, mode):
    layout = make()
    bed = testbed(layout, framework=framework)
    bed.start_traffic(RATE)
    assert bed.retire(mode=mode).state == "done"
    wait_for(lambda: bed.crew.switched_off == set(layout.scenario.retire), "the cut", 10)
    delivery = finish_traffic(bed)
    assert delivery.lost == 0
    assert delivery.duplicated == 0
    assert delivery.sent > 200
    assert bed.client.metrics()["uav_relayed_packets_total"] == 0  # so no black hole was hidden
    assert paths(bed) == {
        f.id: [layout.replacements.get(u, u) for u in f.path] for f in layout.flows
    }
    assert rules_on_switches(bed) == rules_in_controller(bed) != set()


@modes
def test_a_detour_that_runs_against_the_old_path_loses_nothing(testbed, mode):
    bed = testbed(mesh("a-b b-c c-d d-e e-f a-d c-f", "abcdef", "b e", spares="none"), PAPER)
    bed.start_traffic(RATE)
    assert bed.retire(mode=mode).state == "done"
    assert finish_traffic(bed).lost == 0
    assert paths(bed) == {"abcdef": list("adcf")}
    assert bed.client.metrics()["uav_relayed_packets_total"] == 0


def test_cutting_a_relay_before_its_release_loses_packets(testbed):
    bed = testbed(line(), Delays(100, 100, 100))
    bed.start_traffic(RATE)
    bed.mesh.switch_off("b")
    bed.retire()
    assert finish_traffic(bed).lost > 100


@pytest.mark.parametrize(
    ("mode", "solver"), [("serial", "auto"), ("serial", "heuristic"), ("paper", "auto")]
)
def test_the_openflow_messages_follow_the_plan(testbed, mode, solver):
    bed = testbed(example(), PAPER)
    names = {(f["src_ip"], f["dst_ip"]): f["id"] for f in bed.client.get("/v1/flows")["flows"]}
    bed.mesh.record_channels()
    order = bed.retire(mode=mode, solver=solver).order
    sent = [(at, kind, names[pair]) for at, _, kind, pair in flow_mods(bed)]
    assert [flow for flow, _ in groupby(f for _, kind, f in sent if kind != "delete")] == order
    if mode == "paper":
        assert [flow for flow, _ in groupby(f for _, _, f in sent)] == order
    else:  # each flow's deletes wait for its own proof, and the proofs end in any order
        moved_at = {flow: at for at, kind, flow in sent if kind == "modify"}
        waits_s = [at - moved_at[flow] for at, kind, flow in sent if kind == "delete"]
        assert min(waits_s) >= Settings().proof_s
    for flow in order:
        relays = 3 if flow == "F1" else 2
        assert [k for _, k, f in sent if f == flow] == ["insert"] * relays + ["modify"] + [
            "delete"
        ] * relays
    # One at a time, each at the paper's pace and followed by its barrier.
    for (at, kind, _), (following, _, _) in pairwise(sent):
        assert following - at >= (0.010 if kind == "modify" else 0.005)
    for uav in bed.mesh.bridges:
        messages = [message for _, to, message in bed.mesh.recorded() if to == uav]
        for message, following in pairwise(messages):
            assert not is_flow_mod_of_a_flow(message) or following[1] == BARRIER_REQUEST


def test_control_latency_is_paid_and_predicted(testbed):
    bed = testbed(line(), Delays(round_trip_ms=100))
    time.sleep(1.5)  # one heartbeat of each switch
    outcome = bed.retire().document
    # tests/core/retirement/test_slow_channels.py explains the seven trips.
    least_ms = 7 * 100 + 1000 * Settings().proof_s
    assert outcome["released"][0]["time_ms"] >= least_ms
    assert outcome["plan"]["predicted"]["pipelined"]["releases"][0]["time_ms"] >= least_ms


@modes
def test_a_tcp_transfer_survives_while_every_uav_is_replaced(testbed, mode):
    bed = testbed(mesh("a-b b-c", "abc", "a b c"))
    client_ip, server_ip = bed.mesh.hosts
    sent = hashlib.sha256()
    received = hashlib.sha256()
    stop = threading.Event()
    with (
        bed.mesh.socket(server_ip, socket.AF_INET, socket.SOCK_STREAM) as server,
        bed.mesh.socket(client_ip, socket.AF_INET, socket.SOCK_STREAM) as client,
    ):
        server.bind((server_ip, 5000))
        server.listen()
        client.settimeout(20)
        client.connect((server_ip, 5000))

        def send():
            while not stop.wait(0.002):
                sent.update(chunk := os.urandom(8000))
                client.sendall(chunk)
            client.shutdown(socket.SHUT_WR)

        def retire():
            try:
                bed.retire(mode=mode)
                wait_for(lambda: len(bed.crew.switched_off) == 3, "the crew")
                time.sleep(0.5)
            finally:
                stop.set()

        for work in (send, retire):
            threading.Thread(target=work, daemon=True).start()
        with server.accept()[0] as connection:
            connection.settimeout(20)
            while data := connection.recv(1 << 16):
                received.update(data)
    assert received.digest() == sent.digest() != hashlib.sha256().digest()
    assert bed.crew.switched_off == {"a", "b", "c"}


def test_a_learned_flow_lasts_as_long_as_its_traffic(testbed):
    bed = testbed(mesh("a-b b-c", "abc"), idle_s=1, audit_s=0.3)
    here, there = bed.mesh.hosts
    assert " 0% packet loss" in bed.mesh.run(here, "ping", "-c", "15", "-i", "0.2", there)
    assert paths(bed) == {"abc": list("abc"), f"{there}-{here}": list("cba")}
    assert bed.client.metrics()['uav_flow_mods_total{kind="delete"}'] == 0
    wait_for(lambda: set(paths(bed)) == {"abc"}, "the idle flow to expire", 10)
    assert len(rules_on_switches(bed)) == 3


@pytest.mark.slow
def test_staged_rules_lose_nothing(testbed):
    bed = testbed(example(), PAPER)
    bed.start_traffic(RATE)
    bed.stage()
    bed.mesh.record_channels()
    assert bed.retire().state == "done"
    assert finish_traffic(bed).lost == 0
    assert "insert" not in {kind for _, _, kind, _ in flow_mods(bed)}


def test_the_crew_launches_spares_on_demand(testbed):
    bed = testbed(diamond(), wait_for_spare=1)
    bed.start_traffic(RATE)
    for uavs in (["a", "b"], ["spare-1"]):
        assert bed.retire(uavs=uavs).state == "done"
    assert finish_traffic(bed).lost == 0
    assert paths(bed)["abc"] == ["spare-3", "spare-2", "c"]
