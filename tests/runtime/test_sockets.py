"""Start-up, TLS, and what arrives on the OpenFlow and MAVLink ports."""

import asyncio
import socket
import ssl
import struct
import subprocess
import sys

import pytest
from pymavlink.dialects.v20 import common as mav

from benchmarks.simulated import Switch
from tests.fakes.autopilot import heartbeat, received, system_status
from tests.meshes import line
from tests.programs import FRAMEWORKS, make_certificate, uavctl, uavctl_json
from topologies.addresses import free_port
from uavctl.testbed.controller import wait_for


@pytest.mark.slow
def test_refusals_at_start(start, tmp_path):
    running = start(line(), state_dir=tmp_path / "state")
    taken = running.client.url.rpartition(":")[2]
    for flags, env, message in [
        (["--wsapi-host", "0.0.0.0"], {}, "set UAV_API_TOKEN"),
        (["--wsapi-port", taken], {}, "change --wsapi-port"),
        (["--ofp-tcp-listen-port", running.openflow[1]], {}, "change --ofp-tcp-listen-port"),
        ([], {"UAV_STATE_DIR": str(tmp_path / "state")}, "another controller"),
        ([], {"UAV_DRAIN_MS": "soon"}, "UAV_DRAIN_MS: must be a valid number"),
        ([], {"UAV_API_KEY": "key.pem"}, "UAV_API_KEY needs UAV_API_CERT"),
        (["nowhere.yaml"], {"UAV_DRAIN": "9"}, "did you mean 'UAV_DRAIN_MS'"),
        (["nowhere.yaml"], {}, "nowhere.yaml: No such file"),
    ]:
        own = [
            "--ofp-listen-host",
            "127.0.0.1",
            "--ofp-tcp-listen-port",
            free_port(),
            "--wsapi-port",
            free_port(),
        ]
        assert message in uavctl("controller", *own, *flags, env=env, status=2).stderr


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_tls_for_rest_and_for_several_switches(start, tmp_path, monkeypatch, framework):
    (certificate, key), switch = (
        make_certificate(tmp_path, name) for name in ("controller", "switch")
    )
    monkeypatch.setenv("SSL_CERT_FILE", certificate)
    tls = ssl.create_default_context()
    tls.load_cert_chain(*switch)
    flags = ["--ctl-cert", certificate, "--ctl-privkey", key, "--ca-certs", switch[0]]
    controller = start(line(), framework, flags, tls, api_cert=certificate, api_key=key)
    uavctl("status", "--url", controller.client.url.replace("https", "http"), status=1)
    with socket.create_connection(controller.openflow) as plain, pytest.raises(OSError):
        stranger = ssl.create_default_context().wrap_socket(plain, server_hostname="127.0.0.1")
        with stranger:
            stranger.recv(8)
    assert uavctl_json("retire", "b", "--url", controller.client.url)["state"] == "done"


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_switch_without_openflow_13_is_turned_away(start, framework):
    controller = start(line(), framework)
    with socket.create_connection(controller.openflow, 10) as old:
        old.sendall(struct.pack("!BBHI", 1, 0, 8, 0))
        assert b"unsupported version" in old.makefile("rb").read()
    assert "unsupported version 0x1" in controller.log.read_text()
    assert controller.client.get("/v1/health")["switches_connected"] == 4


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_malformed_packet_in_does_not_drop_its_switch(start, framework):
    controller = start(line(), framework)
    fleet = controller.fleet
    fleet.loop.call_soon_threadsafe(fleet.switches["a"].send, 10, 0, b"\x01\x02\x03")
    assert uavctl_json("retire", "b", "--url", controller.client.url)["state"] == "done"
    assert fleet.take_tally()["dropped"] == 0


def test_a_second_switch_with_one_dpid_neither_takes_over_nor_reconnects(start):
    controller = start(line())
    fleet = controller.fleet
    twin = Switch(fleet.switches["b"].dpid, fleet)
    asyncio.run_coroutine_threadsafe(
        fleet.loop.create_connection(lambda: twin, *controller.openflow), fleet.loop
    )
    wait_for(
        lambda: "A second switch claims dpid 2" in controller.log.read_text(), "the warning", 5
    )
    assert uavctl_json("retire", "b", "--url", controller.client.url)["state"] == "done"
    assert twin.table == {}
    assert fleet.take_tally()["dropped"] == 0
    fleet.loop.call_soon_threadsafe(twin.transport.abort)


def test_flow_mods_from_templates_are_the_frameworks_own_bytes():
    script = """
from ryu_apps.core.model.messages import *
from ryu_apps.openflow import encoding, templates
pair = ("10.1.2.3", "10.4.5.6")
messages = [RuleMod(1, 5, "delete", pair, None)]
actions = [Action(3), Action(70000, b"abcdef"), Action(2, macs=b"abcdefghijkl")]
messages += [RuleMod(1, 2**31 - 1, kind, pair, a) for kind in ("insert", "modify") for a in actions]
print([templates.encode(message) == encoding.encode(message) for message in messages])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == f"{[True] * 7}\n"


def next_return(radio, keeps_beating=False):
    while True:
        message = mav.MAVLink(None).decode(bytearray(radio.recv(100)))
        if keeps_beating and message.get_type() == "HEARTBEAT":
            radio.send(heartbeat(mavlink1=True).get_msgbuf())
        if getattr(message, "command", 0) == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
            return message


@pytest.mark.parametrize("return_to_launch", [True, False])
def test_mavlink_retires_and_only_then_sends_home(start, return_to_launch):
    port = free_port(socket.SOCK_DGRAM)
    controller = start(
        line(),
        mavlink=port,
        reserve_percent=25,
        confirm_s=0,
        drain_ms=500,
        return_to_launch=return_to_launch,
    )
    client = controller.client
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as radio:
        radio.connect(("127.0.0.1", port))
        radio.settimeout(3)
        radio.send(b"\xfd\xfe noise")
        for percent in [50] * 30 + [24] * 3:
            radio.send(system_status(percent, mavlink1=True).get_msgbuf())
        radio.send(heartbeat(mavlink1=True).get_msgbuf())
        if not return_to_launch:
            wait_for(lambda: client.get("/v1/retirements")["retirements"], "the retirement", 5)
            assert client.outcome("r1")["state"] == "done"
            radio.settimeout(1.5)
            with pytest.raises(TimeoutError):
                next_return(radio)
            return
        first = next_return(radio, keeps_beating=True)
        assert client.get("/v1/uavs")["uavs"][1]["state"] == "released"
        second = next_return(radio, keeps_beating=True)
        assert first.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH
        assert first.target_system == 2
        assert first.confirmation == 0
        assert second.confirmation == 1
        assert first.get_msgbuf()[0] == 0xFE
        radio.send(received(mav.MAVLink_command_ack_message(first.command, 0)).get_msgbuf())
        wait_for(
            lambda: "b: return to launch accepted" in controller.log.read_text(), "the report", 5
        )


def test_replaying_a_log_retires_once(start, tmp_path):
    port = free_port(socket.SOCK_DGRAM)
    client = start(line(), mavlink=port, reserve_percent=25, confirm_s=0).client
    frames = [
        system_status(p, mavlink1=True).get_msgbuf() for p in [99, -1, 0, 60, *range(30, 19, -1)]
    ]
    log = b"".join(
        struct.pack("!Q", n * 1_000_000) + frame + b"?" for n, frame in enumerate(frames)
    )
    (tmp_path / "flight.tlog").write_bytes(log)
    assert uavctl_json("replay", tmp_path / "flight.tlog", "--to", port, "--speed", 10) == {
        "messages_sent": 15
    }
    wait_for(lambda: client.get("/v1/retirements")["retirements"], "the retirement", 5)
    assert client.outcome("r1")["uavs"] == ["b"]
    assert len(client.get("/v1/retirements")["retirements"]) == 1
