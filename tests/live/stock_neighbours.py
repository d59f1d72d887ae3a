"""Beside Ryu's own apps, on stock Mininet switches that the controller dials. Run as process 1."""

import os
import signal
import subprocess
import sys
from pathlib import Path

from mininet.net import Mininet
from mininet.topo import LinearTopo

from tests.live.stock import Switch, controller_client, end_with, start_open_vswitch
from tests.programs import MANAGERS
from uavctl.client import Client
from uavctl.testbed.controller import wait_for

folder = Path(sys.argv[1])
apps = sys.argv[2:]
os.environ.update(UAV_API_TOKEN="a-token-for-this-test")
start_open_vswitch(folder)
network = Mininet(
    LinearTopo(3),
    switch=Switch,
    controller=None,
)
network.start()
for number, switch in enumerate(network.switches):
    switch.vsctl("set-controller", switch, f"ptcp:{7000 + number}:127.0.0.1")
dialled = ",".join(f"127.0.0.1:{7000 + number}" for number in range(3))
flags = ["--observe-links", "--ofp-switch-address-list", dialled]
manager = subprocess.Popen(
    [*MANAGERS["ryu"], "ryu_apps.handover", *apps, *flags], stdout=sys.stderr
)
client = controller_client()
stranger = Client("127.0.0.1:8080", "wrong")
wait_for(lambda: len(client.get("/v1/links")["links"]) >= 2, "the links", 20)
# Ryu's own app sends no more probes if all its first ones are lost, until a port changes.
network["s1"].vsctl("add-port s1 idle -- set Interface idle type=internal")
wait_for(lambda: len(client.get("/v1.0/topology/links")) == 4, "Ryu's own links", 20)
rule = {"dpid": 1, "priority": 77, "match": {"dl_type": 0x9999}}


def curl(path, *headers):
    command = ["curl", "-s", "--noproxy", "*", "-m1", "-o/dev/null", "-w%{http_code}"]
    command += [
        f"-H{one}" for one in (f"Authorization: Bearer {os.environ['UAV_API_TOKEN']}", *headers)
    ]
    return int(subprocess.run([*command, f"127.0.0.1:8080{path}"], capture_output=True).stdout)


def has_rule():
    return "priority=77" in network["s1"].dpctl("dump-flows")


upgrade = ["Connection: Upgrade", "Upgrade: websocket", "Sec-WebSocket-Version: 13"]
report = {
    "lost_percent": network.pingAll(timeout="2"),
    "switches": sorted(client.get("/stats/switches")),
    "no_token": stranger.exchange("POST", "/stats/flowentry/add", rule)[0],
    "other_site": curl("/stats/switches", "Origin: http://elsewhere.invalid"),
    "page": curl("/"),
    "websocket": curl("/v1.0/topology/ws", *upgrade, f"Sec-WebSocket-Key: {'A' * 22}=="),
    "has_refused_rule": has_rule(),
    "with_token": client.exchange("POST", "/stats/flowentry/add", rule)[0],
    "links": len(client.get("/v1/links")["links"]),
}
wait_for(has_rule, "the rule", 5)
manager.send_signal(signal.SIGINT)
end_with(report | {"status": manager.wait(10)})
