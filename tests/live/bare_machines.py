"""The page "On real drones" on cables, with none of our harness. Runs as process 1 of namespaces.

What needs Wi-Fi or systemd is left to tests/wifi.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.programs import BIN, ROOT, make_certificate

MACHINES = (1, 2, 3, 4)
folder = Path(sys.argv[1])
uses_tls = sys.argv[2] == "tls"
os.chdir(folder)


def run(script, machine=None):
    inside = ["ip", "netns", "exec", f"m{machine}"] if machine else []
    own = {f"OVS_{name}DIR": f"{folder}/m{machine}" for name in ("RUN", "DB", "LOG")}
    path = f"{BIN}:{os.environ['PATH']}:/usr/sbin:/sbin"
    environment = os.environ | own | {"n": str(machine), "PATH": path}
    subprocess.run([*inside, "sh", "-ec", script], env=environment, check=True)


def snapshot():
    for n in MACHINES:
        settings = " ".join(
            f"/proc/sys/net/ipv4/{one}*" for one in ("conf/wlan0/", "tcp_thin", "tcp_retr")
        )
        radio = f"ip -4 address; ip link show wlan0 | grep ALLMULTI || cat {settings}"
        run(f"(ovs-vsctl list-br; ovs-vsctl get-ssl; {radio}) > now-$n", n)
    return [Path(f"now-{n}").read_text() for n in MACHINES]


run("mount -t tmpfs none /run; ip link add air up type bridge mcast_snooping 0")
for n in MACHINES:
    run(f"""mkdir m{n}; ip netns add m{n}
        ip link add air{n} up master air type veth peer name wlan0 netns m{n}
        ip link set air{n} type bridge_slave isolated {"on" if n in (1, 4) else "off"}""")
    run(
        """ip link set lo up; ovsdb-tool create $OVS_DBDIR/conf.db
        ovsdb-server -vconsole:off --remote=punix:$OVS_RUNDIR/db.sock --detach --pidfile
        ovs-vsctl --no-wait init; ovs-vswitchd -vconsole:off --disable-system --detach --pidfile""",
        n,
    )
before = snapshot()
page = (ROOT / "docs" / "drones.md").read_text()
page = re.sub(r"--wifi ad-hoc --country \w+ --channel \d+", "--datapath netdev", page)
if uses_tls:
    (certificate, key), (own, own_key) = (make_certificate(folder, one) for one in ("c", "s's"))
    switch = f'--private-key "{own_key}" --certificate "{own}" --ca-cert {certificate}'
    controller = f'--ctl-privkey {key} --ctl-cert {certificate} --ca-certs "{own}"'
    page = page.replace("--dpid $n", f"--dpid $n {switch}").replace(" 2> c", f" {controller} 2> c")
for block in re.findall(r"```sh\n(.*?)```", page, re.DOTALL):
    if block.startswith(("# on each Debian", "# on drone 2")):
        continue
    if "UAV_STATE_DIR" in block:  # no controller has answered yet
        run(
            "timeout 20 sh -c 'sh onboard-2.sh | cat'; timeout 20 sh -c 'sh < onboard-2.sh | cat'",
            2,
        )
        run("ovs-ofctl -O OpenFlow13 del-flows uav0; ! sh onboard-2.sh check 2> said", 2)
        run("grep -q 'starting rules are gone' said; sh onboard-2.sh; sh onboard-2.sh check", 2)
    if "retire s3" in block:
        run("ip link set air2 down")
        for n in MACHINES:  # again, under traffic
            run("sh onboard-$n.sh", n)
        run(
            "ping -c 20 -i 0.05 10.77.0.4; ! grep -E 'G s[134] (disconn|does not)' controller.log",
            1,
        )
    for n in MACHINES if block.startswith("# on each") else [1]:
        run(block, n)
assert snapshot() == before
