"""Stock Mininet in Open vSwitch's default fail mode, with a loop, whose controller comes late."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from mininet.net import Mininet

from tests.live.stock import Switch, controller_client, end_with, start_open_vswitch
from tests.programs import MANAGERS
from uavctl.testbed.controller import wait_for

folder = Path(sys.argv[1])
start_open_vswitch(folder)
network = Mininet(
    switch=partial(Switch, failMode="standalone"),
    controller=None,
)
for number in "123":
    network.addLink(network.addHost(f"h{number}"), network.addSwitch(f"s{number}"))
for a, b in ("12", "23", "31"):
    network.addLink(f"s{a}", f"s{b}")
network.start()
subprocess.Popen([*MANAGERS["os-ken"], "ryu_apps.handover"], stdout=sys.stderr)
client = controller_client()

# One switch is ours while the others still flood, so the hosts' ARP reaches it over its links.
for switch in network.switches:
    switch.vsctl("set-controller", switch, "tcp:127.0.0.1:6653")
    wait_for(switch.connected, "the switch")
    for host in network.hosts:
        host.cmd("ping -c1 -W0.2 10.0.0.99")
wait_for(lambda: len(client.get("/v1/links")["links"]) == 3, "the links", 30)
# A switch that floods is a bridge, so a link is found through it, which dies when it becomes ours.
# That takes seconds to notice, as does a host's silence on a link's port.
wait_for(lambda: network.pingAll(timeout="0.3") == 0, "the recovery", 10)
lost_percent = network.pingAll(timeout="2")
hosts = sorted(client.get("/v1/hosts")["hosts"], key=lambda host: host["ip"])
end_with({"lost_percent": lost_percent, "homes": [host["uavs"] for host in hosts]})
