"""Machines 1 to 4 in the guest, each a network namespace with a radio and an Open vSwitch.

Machine n has the address 10.77.0.n. The ground station, 1, and drone 4 hear only drones 2 and 3.
"""

import ctypes
import json
import os
import socket
import subprocess
import time
from pathlib import Path

MASKS = {1: 1, 2: 3, 3: 3, 4: 2}  # two radios hear each other if their masks share a bit
GROUND = "10.77.0.1"
CAMERA = "10.77.0.100"
CLONE_NEWNET = 0x40000000
_phys = {}


def say(*words):
    print(f"[{time.monotonic():6.1f}]", *words)


def run(script, on=None, check=True, quiet=True):
    """`on` is a machine's number, or the name of another namespace."""
    name = f"m{on}" if isinstance(on, int) else on
    variables = {"n": str(on)}
    inside = ["nsenter", f"--net=/run/netns/{name}"] if Path(f"/run/netns/{name}").exists() else []
    if inside:
        variables |= {f"OVS_{kind}DIR": f"/run/{name}" for kind in ("RUN", "DB", "LOG")}
    done = subprocess.run(
        [*inside, "sh", "-ec", script],
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE if quiet else None,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert not check or done.returncode == 0, f"on {on}: {script}\n{done.stdout}"
    return done


def wait_for(condition, what, seconds=120):
    """Return the seconds that it took."""
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < seconds, f"timed out: {what}"
        time.sleep(0.5)
    return time.monotonic() - began


def make_machines(outside=None):
    """The machine `outside` is the guest itself, with the Open vSwitch that systemd has started."""
    run("modprobe mac80211_hwsim radios=4; modprobe openvswitch")
    for index, n in enumerate(sorted(MASKS, key=lambda n: n != outside)):
        _phys[n] = Path(f"/sys/class/net/wlan{index}/phy80211/name").read_text().strip()
        if n != outside:
            run(f"mkdir -p /run/m{n}; ip netns add m{n}; iw phy {_phys[n]} set netns name m{n}")
            run(f"ip link set wlan{index} name wlan0; ip link set lo up", n)
            start_switch(n)
        set_in_reach(n, True)


def start_switch(n):
    run(
        """ovsdb-tool create $OVS_DBDIR/conf.db
        ovsdb-server -vconsole:off --remote=punix:$OVS_RUNDIR/db.sock --detach --pidfile
        ovs-vsctl --no-wait init
        ovs-vswitchd -vconsole:off --log-file --detach --pidfile""",
        n,
    )


def set_in_reach(n, is_in_reach):
    mask = Path(f"/sys/kernel/debug/ieee80211/{_phys[n]}/hwsim/group")
    mask.write_text(str(MASKS[n] * is_in_reach))


def mac_of(n):
    return json.loads(run("ip -j link show wlan0", n).stdout)[0]["address"]


def socket_in(namespace, kind):
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as there:
        assert ctypes.CDLL(None).setns(there.fileno(), CLONE_NEWNET) == 0
        opened = socket.socket(socket.AF_INET, kind)
        assert ctypes.CDLL(None).setns(home.fileno(), CLONE_NEWNET) == 0
    return opened


def api(path, body=None):
    data = "" if body is None else json.dumps(body)
    head = f"{'POST' if data else 'GET'} /v1/{path} HTTP/1.0\r\nHost: 127.0.0.1:8080\r\n"
    head += f"Content-Type: application/json\r\nContent-Length: {len(data)}\r\n\r\n"
    with socket_in("m1", socket.SOCK_STREAM) as connection:
        connection.connect(("127.0.0.1", 8080))
        connection.sendall((head + data).encode())
        return json.loads(connection.makefile("rb").read().partition(b"\r\n\r\n")[2])


def all_have_joined():
    try:
        uavs = api("uavs")["uavs"]
    except ConnectionRefusedError:
        return False
    return sum(uav["connected"] and uav["control"] != "lifeline" for uav in uavs) == len(MASKS)


def start_controller():
    command = "UAV_STATE_DIR=$(mktemp -d) ryu-manager ryu_apps.handover >controller.log 2>&1"
    run(f"{command} & echo $! >/run/controller.pid", 1)
    wait_for(all_have_joined, "the switches", 300)
    wait_for(lambda: len(api("links")["links"]) == 5, "the links")
    say("all have joined")


def kill_controller():
    run("kill -9 $(cat /run/controller.pid)")


def add_camera():
    """A host with a cable to drone 4."""
    run("ip netns add camera")
    run("ip link add camera up type veth peer name eth0 netns camera", 4)
    run("ovs-vsctl add-port uav0 camera", 4)
    run(f"ip link set eth0 up; ip address add {CAMERA}/24 dev eth0", "camera")
    wait_for(lambda: not run(f"ping -c 1 -W 1 {GROUND}", "camera", False).returncode, "a ping")
    wait_for(lambda: all(flow["state"] == "up" for flow in api("flows")["flows"]), "its flows")


def relay_of(address):
    flows = api("flows?rules=false")["flows"]
    (path,) = (f["path"] for f in flows if (f["src_ip"], f["dst_ip"]) == (address, GROUND))
    return int(path[1][1:])


def retire(n):
    """Retire a drone, and cut its radio at its release, which is before the retirement ends."""
    last_id = api("history?limit=1")["last_id"]
    answer = api("retirements", {"uavs": [f"s{n}"]})
    while answer.get("state") in ("waiting", "running") and not answer["released"]:
        last_id = api(f"history?limit=1&after={last_id}&wait=30")["last_id"]
        answer = api(f"retirements/{answer['id']}")
    if answer.get("released"):
        set_in_reach(n, False)
    return answer


def bring_back(n):
    """Return the seconds that a drone took to connect again, once the controller had hung up."""
    wait_for(lambda: not all_have_joined(), "the controller to hang up")
    set_in_reach(n, True)
    seconds = wait_for(all_have_joined, f"drone {n}")
    wait_for(lambda: len(api("links")["links"]) == 5, "its links")
    api(f"uavs/s{n}/uncordon", {})
    return seconds


def slow_radio(n, rate):
    """The simulated radios have no airtime, so this makes a fair queue, which drops nothing."""
    run(
        f"""tc qdisc replace dev wlan0 root handle 1: tbf rate {rate} burst 1600 limit 1000000
        tc qdisc add dev wlan0 parent 1:1 fq_codel target 5s interval 10s quantum 300 noecn""",
        n,
    )
