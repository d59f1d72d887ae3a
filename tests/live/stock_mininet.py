"""A user's own topology on stock Mininet, with no scenario. Run as process 1 of new namespaces."""

import json
import os
import subprocess
import sys
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topolib import TorusTopo

from tests.programs import MANAGERS, make_certificate
from topologies.emulation.ovs import environment
from uavctl.client import Client
from uavctl.testbed.controller import wait_for

folder, framework = Path(sys.argv[1]), sys.argv[2]
os.environ.update(environment(folder), UAV_FRAMEWORK=framework)
(ours, our_key), (theirs, their_key) = (
    make_certificate(folder, name) for name in ("controller", "switch")
)
set_up = f"""mount -t sysfs sysfs /sys; ip link set lo up; ovsdb-tool create
ovsdb-server --remote=punix:{folder}/db.sock --detach; ovs-vsctl --no-wait init
ovs-vsctl --no-wait set-ssl {their_key} {theirs} {ours}; ovs-vswitchd --detach"""
subprocess.run(["sh", "-ec", set_up], check=True)
tls = ["--ctl-cert", ours, "--ctl-privkey", our_key, "--ca-certs", theirs]
subprocess.Popen([*MANAGERS[framework], "ryu_apps.handover", *tls], stdout=sys.stderr)
client = Client("127.0.0.1:8080")
wait_for(lambda: ":1F90 " in Path("/proc/net/tcp").read_text(), "the controller")

Mininet.inited = True
network = Mininet(
    TorusTopo(3, 3),
    switch=lambda name, **options: OVSSwitch(name, datapath="user", **options),
    controller=RemoteController("c0", ip="127.0.0.1", port=6653, protocol="ssl"),
)
network.start()
wait_for(lambda: len(client.get("/v1/links")["links"]) == 18, "the links", 20)
lost_percent = network.pingAll(timeout="2")
report = {"lost_percent": lost_percent, **client.get("/v1/uavs"), **client.get("/v1/flows")}
print(
    json.dumps(
        report | {"retire": client.exchange("POST", "/v1/retirements", {"uavs": ["s257"]})[0]}
    )
)
sys.stdout.flush()
os._exit(0)
