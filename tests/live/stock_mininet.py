"""A user's own topology on stock Mininet, with no scenario. Run as process 1 of new namespaces."""

import os
import subprocess
import sys
from pathlib import Path

from mininet.net import Mininet
from mininet.node import RemoteController
from mininet.topolib import TorusTopo

from tests.live.stock import Switch, controller_client, end_with, start_open_vswitch
from tests.programs import MANAGERS, make_certificate
from uavctl.testbed.controller import wait_for

folder = Path(sys.argv[1])
framework = sys.argv[2]
os.environ.update(UAV_FRAMEWORK=framework)
(ours, our_key), (theirs, their_key) = (
    make_certificate(folder, name) for name in ("controller", "switch")
)
start_open_vswitch(folder, "--", "set-ssl", their_key, theirs, ours)
tls = ["--ctl-cert", ours, "--ctl-privkey", our_key, "--ca-certs", theirs]
subprocess.Popen([*MANAGERS[framework], "ryu_apps.handover", *tls], stdout=sys.stderr)
client = controller_client()

network = Mininet(
    TorusTopo(3, 3),
    switch=Switch,
    controller=RemoteController("c0", ip="127.0.0.1", port=6653, protocol="ssl"),
)
network.start()
wait_for(lambda: len(client.get("/v1/links")["links"]) == 18, "the links", 20)
lost_percent = network.pingAll(timeout="2")
# The pings take the standing routes, and so may end before their flows have rules.
wait_for(
    lambda: sum(flow["state"] == "up" for flow in client.get("/v1/flows")["flows"]) == 72,
    "the flows",
    20,
)
report = {"lost_percent": lost_percent, **client.get("/v1/uavs"), **client.get("/v1/flows")}
end_with(report | {"retire": client.exchange("POST", "/v1/retirements", {"uavs": ["s257"]})[0]})
