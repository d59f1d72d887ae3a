"""A vehicle that behaves as ArduPilot does, a real MAVProxy, and the controller, on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from pymavlink.dialects.v20 import common as mav

from tests.fakes.autopilot import battery, heartbeat
from tests.meshes import line
from tests.programs import BIN
from topologies.addresses import free_port


@pytest.mark.parametrize(
    ("theirs", "ours", "mode", "verdict"),
    [
        ("udp", "udpin", 5, "accepted"),
        ("tcpin", "tcp", 9, "withheld: it is landing already"),
        ("udpin", "udpout", 5, "accepted"),
    ],
)
def test_through_mavproxy(start, tmp_path, theirs, ours, mode, verdict):
    master = ("127.0.0.1", free_port(socket.SOCK_DGRAM))
    out = f"127.0.0.1:{free_port(socket.SOCK_STREAM if ours == 'tcp' else socket.SOCK_DGRAM)}"
    command = [sys.executable, BIN / "mavproxy.py", f"--master=udpin:127.0.0.1:{master[1]}"]
    command += [f"--out={theirs}:{out}", "--daemon", "--non-interactive", "--streamrate=-1"]
    command += ["--mav20", "--default-modules=link", f"--state-basedir={tmp_path}"]
    quiet = {"stdout": subprocess.DEVNULL, "cwd": tmp_path, "env": {"HOME": str(tmp_path)}}
    with (
        subprocess.Popen(command, **quiet) as proxy,
        socket.socket(type=socket.SOCK_DGRAM) as radio,
    ):
        try:
            controller = start(
                line(), mavlink=f"{ours}:{out}", reserve_percent=25, return_to_launch=1
            )
            heard = fly(
                radio, master, mode, lambda: "return to launch" in controller.log.read_text()
            )
        finally:
            proxy.kill()
    assert f"b: return to launch {verdict}" in controller.log.read_text()
    commands = {getattr(one, "command", None) for one in heard} - {None}
    orders = {mav.MAV_CMD_NAV_RETURN_TO_LAUNCH} if verdict == "accepted" else set()
    assert commands == {mav.MAV_CMD_SET_MESSAGE_INTERVAL, *orders}
    beats = {(one.type, one.autopilot) for one in heard if one.get_type() == "HEARTBEAT"}
    assert beats == {(mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID)}


def fly(radio, master, mode, is_over):
    """Sends its battery only once asked, and takes that mode then. Returns what it was sent."""
    link, heard, deadline = mav.MAVLink(None, 2, 1), [], time.monotonic() + 30

    def send(message):
        radio.sendto(message.pack(link), master)
        link.seq = (link.seq + 1) % 256

    radio.settimeout(0.1)
    while not is_over() and time.monotonic() < deadline:
        is_asked = any(getattr(m, "param1", 0) == mav.MAVLINK_MSG_ID_BATTERY_STATUS for m in heard)
        send(heartbeat(mode if is_asked else 5))
        if is_asked:
            send(battery(20 if mode == 5 else 90))
        with suppress(TimeoutError):
            for message in link.parse_buffer(radio.recv(2048)) or ():
                heard += [message] * (message.get_srcSystem() == 254)
                if getattr(message, "command", 0) == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                    send(mav.MAVLink_command_ack_message(message.command, 0))
    return heard
