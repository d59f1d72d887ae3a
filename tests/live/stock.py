"""Stock Mininet in the namespaces of the calling process, with Open vSwitch daemons of its own."""

import json
import os
import subprocess
from functools import partial
from pathlib import Path

from mininet.net import Mininet
from mininet.node import OVSSwitch

from topologies.emulation.ovs import environment
from uavctl.client import Client
from uavctl.testbed.controller import wait_for

Switch = partial(OVSSwitch, datapath="user")


def start_open_vswitch(folder, *settings):
    os.environ.update(environment(folder))
    script = f"""mount -t sysfs sysfs /sys; ip link set lo up; ovsdb-tool create
    ovsdb-server --remote=punix:{folder}/db.sock --detach
    ovs-vsctl --no-wait init "$@"; ovs-vswitchd --detach"""
    subprocess.run(["sh", "-ec", script, "sh", *settings], check=True)
    Mininet.inited = True  # or it raises kernel limits for the whole machine


def controller_client():
    wait_for(lambda: ":1F90 " in Path("/proc/net/tcp").read_text(), "the controller")
    return Client("127.0.0.1:8080")


def end_with(report):
    """As process 1, this ends all others too."""
    print(json.dumps(report), flush=True)
    os._exit(0)
