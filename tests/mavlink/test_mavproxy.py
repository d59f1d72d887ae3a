"""A vehicle that behaves as ArduPilot does, a real MAVProxy, and the controller, on loopback."""

import re
import select
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from pymavlink.dialects.v20 import common as mav

from tests.fakes.autopilot import battery, heartbeat, position
from tests.meshes import line
from tests.programs import BIN, ROOT
from topologies.addresses import free_port

GUIDED = 4
LOITER = 5
LAND = 9


def documented_flags():
    (command,) = re.findall(r"mavproxy\.py .*", (ROOT / "docs" / "fleet.md").read_text())
    return [word for word in command.split()[1:] if not word.startswith(("--master", "--out"))]


@pytest.mark.parametrize(
    ("theirs", "ours", "radios", "mode", "verdict"),
    [
        ("udp", "udpin", 2, GUIDED, "accepted"),
        ("tcpin", "tcp", 1, LAND, "withheld: it is landing already"),
        ("udpin", "udpout", 1, LOITER, "withheld: its mode, Loiter, is a pilot's"),
    ],
)
def test_return_to_launch_is_sent_or_withheld_through_mavproxy(
    start, tmp_path, theirs, ours, radios, mode, verdict
):
    masters = [("127.0.0.1", free_port(socket.SOCK_DGRAM)) for _ in range(radios)]
    out = f"127.0.0.1:{free_port(socket.SOCK_STREAM if ours == 'tcp' else socket.SOCK_DGRAM)}"
    command = [sys.executable, BIN / "mavproxy.py", f"--out={theirs}:{out}", *documented_flags()]
    command += [f"--master=udpin:127.0.0.1:{port}" for _, port in masters]
    command += ["--daemon", "--non-interactive", "--mav20", "--default-modules=link"]
    quiet = {"stdout": subprocess.DEVNULL, "cwd": tmp_path, "env": {"HOME": str(tmp_path)}}
    with ExitStack() as stack:
        proxy = stack.enter_context(subprocess.Popen(command, **quiet))
        stack.callback(proxy.kill)
        controller = start(line(), mavlink=f"{ours}:{out}", reserve_percent=25, return_to_launch=1)
        radios = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in masters]
        heard = fly(dict(zip(radios, masters, strict=True)), mode, controller.log)
    log = controller.log.read_text()
    assert f"b: return to launch {verdict}" in log
    assert "share its system id" not in log
    assert "b: battery 1 is low, and is taken for a payload's" in log or mode == LAND
    commands = {getattr(one, "command", None) for one in heard} - {None}
    orders = {mav.MAV_CMD_NAV_RETURN_TO_LAUNCH} if verdict == "accepted" else set()
    assert commands == {mav.MAV_CMD_SET_MESSAGE_INTERVAL, *orders}
    # Nothing may pass for the pilot's station, or change the rates that the pilot has set.
    beats = {(one.type, one.get_srcSystem()) for one in heard if one.get_type() == "HEARTBEAT"}
    assert beats == {(mav.MAV_TYPE_ONBOARD_CONTROLLER, 254)}
    assert "REQUEST_DATA_STREAM" not in {m.get_type() for m in heard if m.get_srcSystem() != 254}
    told = {(one.text, one.get_srcSystem()) for one in heard if one.get_type() == "STATUSTEXT"}
    assert told == {("b is released and free to go", n) for n in (2, 254) if mode == LOITER}


def fly(masters, mode, log):
    """Send the batteries only once asked, and take that mode then. Return what came back."""
    links = {radio: mav.MAVLink(None, 2, 1) for radio in masters}
    for number, link in enumerate(links.values()):
        link.seq = 100 * number
    heard = []
    began = time.monotonic()
    ends_at = began + 30

    def send(message):
        for radio, link in links.items():
            radio.sendto(message.pack(link), masters[radio])
            link.seq = (link.seq + 1) % 256

    while (now := time.monotonic()) < ends_at:
        if "return to launch" in log.read_text():
            ends_at = min(ends_at, now + 1)
        is_asked = any(getattr(m, "param1", 0) == mav.MAVLINK_MSG_ID_BATTERY_STATUS for m in heard)
        send(heartbeat(mode if is_asked else GUIDED))
        send(position(boot_ms=1000 + int(1000 * (now - began))))
        if is_asked:
            send(battery(90 if mode == LAND else 20))
            send(battery(8, number=1))
        for radio in select.select(list(links), [], [], 0.1)[0]:
            for message in links[radio].parse_buffer(radio.recv(2048)) or ():
                heard.append(message)
                if getattr(message, "command", 0) == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH:
                    send(mav.MAVLink_command_ack_message(message.command, 0))
    return heard
