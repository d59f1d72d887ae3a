"""Process 1 of the mesh's namespaces, which runs Mininet.

When it ends, the kernel ends every process in them and removes every interface.
"""

import os
import resource
import shlex
import shutil
import signal
import subprocess
import warnings
from pathlib import Path
from typing import Any

from topologies.emulation import ovs, port_queues
from topologies.emulation.helper import serve
from topologies.emulation.machine import EmulationError

Wire = tuple[str, int, str, int]  # two nodes, each with its port
RADIO_PORT = 1
ANTENNA = "antenna"
NO_IPV6 = "for f in /proc/sys/net/ipv6/conf/*/disable_ipv6; do echo 1 > $f; done 2>/dev/null; true"


class Sandbox:
    def __init__(self) -> None:
        self.folder = Path()
        self._net: Any = None
        self._bare: set[str] = set()
        self._pids: dict[str, int] = {}  # of the switches that run

    def start(self, folder: Path) -> None:
        """Set up the namespaces, with their files in this folder."""
        self.folder = folder
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))
        os.environ.update(ovs.environment(folder))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from mininet.net import Mininet
            from mininet.node import Switch
        Mininet.inited = True  # or it raises kernel limits for the whole machine
        self._net = Mininet(controller=None, switch=Switch, build=False, inNamespace=True)

    def shell(self, scripts: dict[str, list[str]]) -> None:
        """Run each node's commands, all nodes at once. Any output is an error."""
        for name, commands in scripts.items():
            path = self.folder / f"{name}.sh"  # a terminal takes only short lines
            path.write_text("\n".join(commands))
            self._net[name].sendCmd(f"sh -e {shlex.quote(str(path))}")
        for name, output in [(name, self._net[name].waitOutput()) for name in scripts]:
            if output.strip():
                raise EmulationError(f"{name}: {' '.join(output.split())}")

    def add_switches(
        self, dpids: dict[str, int], bare: list[str], heartbeat_ms: int | None
    ) -> None:
        """Add switches. The onboarding script gives the `bare` ones their bridge and ports."""
        self._bare.update(bare)
        scripts = {name: [NO_IPV6, *ovs.create_database(name)] for name in dpids}
        for name, dpid in dpids.items():
            self._net.addSwitch(name, dpid=f"{dpid:016x}")
            scripts[name] += [] if name in bare else [ovs.create_bridge(name, dpid, heartbeat_ms)]
        self.shell(scripts)

    def _add_ports(self, name: str, ports: list[int]) -> str:
        return "true" if name in self._bare else ovs.add_ports(name, ports)

    def add_hosts(self, addresses: dict[str, tuple[str, str]]) -> dict[str, int]:
        """Add hosts. Their uplinks form a bridge, so they can move between UAVs as they send."""
        pids = {name: self._net.addHost(name, ip=None).pid for name in addresses}
        self.shell(
            {
                name: [
                    NO_IPV6,
                    f"ip link add br0 address {mac} type bridge mcast_snooping 0",
                    "ip link set br0 type bridge ageing_time 100000000",  # or it floods
                    f"ip address add {ip}/8 dev br0",
                    "ip link set br0 up",
                    "ip link set lo up",
                ]
                for name, (ip, mac) in addresses.items()
            }
        )
        return pids

    def _before_rewiring(self) -> None:
        for pid in self._pids.values():  # not only the neighbours: a stall ends in a burst
            port_queues.deepen(pid)

    def wire(self, wires: list[Wire]) -> None:
        """Lay these cables."""
        self._before_rewiring()
        scripts: dict[str, list[str]] = {}
        ports: dict[str, list[int]] = {}
        hooks: dict[str, list[str]] = {}
        for a, p, b, q in wires:
            self._net.addLink(a, b, p, q)
            for name, port in ((a, p), (b, q)):
                hooks.setdefault(name, []).append(f"qdisc add dev {name}-eth{port} clsact\n")
                if name.startswith("s"):
                    ports.setdefault(name, []).append(port)
                    continue
                scripts.setdefault(name, []).extend(
                    [
                        f"ethtool -K {name}-eth{port} tx off >/dev/null",  # or checksums stay blank
                        f"ip link set {name}-eth{port} master br0",
                        f"ip link set {name}-eth{port} type bridge_slave isolated on",
                    ]
                )
        scripts |= {name: [self._add_ports(name, own)] for name, own in ports.items()}
        # A hook for the shaper. Adding it later would drop a packet, and plain cables need none.
        for name, own in hooks.items():
            scripts[name].append(f"printf '{''.join(own)}' | tc -batch - 2>/dev/null || true")
        self.shell(scripts)

    def add_radios(self, macs: dict[str, str]) -> None:
        """Give each of these switches a radio as port 1, with the air at its other end."""
        self.shell(
            {
                name: [
                    f"ip link add {name}-eth{RADIO_PORT} address {mac} up "
                    f"type veth peer name {ANTENNA}",
                    f"ip link set {ANTENNA} arp off up",
                    self._add_ports(name, [RADIO_PORT]),
                ]
                for name, mac in macs.items()
            }
        )

    def unwire(self, switch: str, wires: list[Wire]) -> None:
        """Remove these links of one switch."""
        self._before_rewiring()
        scripts: dict[str, list[str]] = {switch: []}
        for a, p, b, q in wires:
            self._net.links.remove(self._net[a].intfs[p].link)
            for name, port in ((a, p), (b, q)):
                self._net[name].delIntf(self._net[name].intfs[port])
                if name.startswith("s"):
                    scripts.setdefault(name, []).append(ovs.delete_port(name, port))
                if name == switch:
                    scripts[name].append(f"ip link set {name}-eth{port} group 9")
        if wires:
            self.shell(scripts)
            self.shell({switch: ["ip link del group 9"]})  # one wait for the kernel, not one each

    def pid_of(self, node: str) -> int:
        """Return the id of a process in this node's namespace."""
        return int(self._net[node].pid)

    def power_on(self, switches: list[str]) -> dict[str, int]:
        """Start these switches, and return the process id of each."""
        self.shell({name: [ovs.start(name)] for name in switches})
        self._pids |= {name: int((self.folder / f"{name}.pid").read_text()) for name in switches}
        return self._pids

    def kill(self, switch: str) -> None:
        """End a switch's process."""
        pid = self._pids.pop(switch)
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)  # a daemon is the child of process 1

    def run(self, node: str, command: list[str]) -> str:
        """Run a command on a node, and return its output."""
        inside = ["mnexec", "-a", str(self._net[node].pid), *command]
        done = subprocess.run(inside, capture_output=True, text=True)
        if done.returncode:
            raise EmulationError(f"{command[0]} failed: {' '.join(done.stderr.split())}")
        return done.stdout


if __name__ == "__main__":
    sandbox = Sandbox()
    serve(sandbox)
    if sandbox.folder.is_absolute():
        shutil.rmtree(sandbox.folder, ignore_errors=True)
    os._exit(0)
