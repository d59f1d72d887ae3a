"""Draining relays with OSPF's max-metric, in FRR, on the harness's own mesh and traffic."""

import shutil
import socket
import struct
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

import click

from topologies.emulation.mesh import EmulatedMesh, Medium
from topologies.emulation.namespaces import deepen_queue
from topologies.emulation.traffic import identify
from topologies.layout import Layout
from uavctl.errors import JobFailed

DAEMONS = Path("/usr/lib/frr")
DRAIN = "max-metric router-lsa administrative"
TIMERS = ("timers throttle spf 0 0 0", "timers throttle lsa all 0", "timers lsa min-arrival 0")
# Until it has converged, for with no throttle each new adjacency floods the mesh.
STARTING_TIMERS = ("timers throttle lsa all 5000", "timers lsa min-arrival 0")
_SO_TIMESTAMP = 29
_IPV4 = 0x0800
PATIENCE_S = 180
_COUNTERS = "/proc/net/snmp"
# One message a route, and routes to hosts only. If OSPF's route to a radio neighbour comes first,
# zebra takes that neighbour for a recursive next hop, and leaves routes through it inactive.
_ZEBRA = """no zebra nexthop kernel enable
ip prefix-list hosts seq 1 permit 10.0.0.0/8 le 32
route-map hosts permit 1
 match ip address prefix-list hosts
exit
ip protocol ospf route-map hosts
"""


class Drain(NamedTuple):
    last_packet_ms: float  # across a leaving UAV
    sent: int
    lost: int
    looped: int


def _address(bridge: str) -> str:
    return str(IPv4Address("172.16.0.0") + int(bridge[1:]))


def _start_router(mesh: EmulatedMesh, uav: str) -> None:
    bridge = mesh.bridges[uav]
    is_spare = mesh.layout.nodes[uav].replaces
    peers = [b if a == uav else a for a, b in mesh.layout.links if uav in (a, b)]
    on_air = mesh.medium == "wifi"
    own = _address(bridge)
    ports = (
        [f"{bridge}-eth1"]
        if on_air
        else [port for far in peers for port in mesh.interfaces(uav, far)]
    )
    script = ["cd /proc/sys/net/ipv4; echo 1 > ip_forward; echo 200 > igmp_max_memberships"]
    script += ["for f in conf/*/rp_filter conf/*/*_redirects; do echo 0 > $f; done"]
    script += ["echo 1 > conf/all/accept_local; ip link set lo up"]
    config = ["interface lo", " ip ospf area 0"]
    for port in ports:
        script += [f"ip address add {own}/{16 if on_air else 32} dev {port}"]
        kind = "point-to-multipoint" if on_air else "point-to-point"
        settings = [
            "area 0",
            f"network {kind}",
            "hello-interval 1",
            "dead-interval 20",
            "retransmit-interval 1",
        ]
        settings += [f"cost {101 if is_spare else 100}"]  # so that a spare carries nothing at first
        config += [f"interface {port}", *(f" ip ospf {one}" for one in settings)]
    # Linux keeps one ARP table of 1,024 entries for all namespaces, but for permanent ones.
    for other in mesh.bridges.values() if on_air else ():
        mac = (0x06 << 40 | int(other[1:])).to_bytes(6, "big").hex(":")
        script += [f"ip neigh add {_address(other)} lladdr {mac} dev {ports[0]} nud permanent"]
    for ip, port in mesh.host_interfaces(uav).items():
        script += [f"ip address add {own}/32 dev {port}", f"ip route add {ip} dev {port}"]
        # As a stub network: FRR works out redistributed routes a whole second after the others.
        script += [f"ip address add {ip}/32 dev lo", f"ip route del local {ip} table local"]
        script += [f"echo 1 > conf/{port}/proxy_arp; echo 0 > neigh/{port}/proxy_delay"]
    config += [
        "router ospf",
        f" ospf router-id {own}",
        " maximum-paths 1",
    ]
    folder = mesh.folder / f"{bridge}.frr"
    folder.mkdir()
    config += [f" {one}" for one in STARTING_TIMERS]
    (folder / "ospfd.conf").write_text("\n".join([*config, ""]))
    (folder / "zebra.conf").write_text(_ZEBRA)
    shutil.chown(folder, "frr", "frr")
    for name in ("zebra", "ospfd"):
        files = f"-f {folder}/{name}.conf -i {folder}/{name}.pid -z {folder}/zserv"
        files += f" --vty_socket {folder}"
        script += [f"{DAEMONS}/{name} -d -P 0 {files} >/dev/null 2>&1 </dev/null"]
    mesh.run(uav, "sh", "-ec", "\n".join(script))


def _say(consoles: Collection[socket.socket], command: str) -> None:
    """Straight to the daemons, all at once: starting vtysh would take longer than the drain."""
    for console in consoles:
        console.sendall(command.encode() + b"\0")
    for console in consoles:
        answer = b""
        while answer[-4:-1] != bytes(3):
            answer += console.recv(1 << 16)
        if answer[-1]:
            raise click.ClickException(f"ospfd refused {command!r}: {answer[:-4].decode()}")


def _last_packet_at(taps: list[socket.socket]) -> float:
    last = 0.0
    for tap in taps:
        with suppress(BlockingIOError):
            while True:
                frame, ((_, _, stamp),), _, _ = tap.recvmsg(200, 64, socket.MSG_DONTWAIT)
                seconds, microseconds = struct.unpack("@ll", stamp)
                last = max(last, seconds + microseconds / 1e6) if identify(frame) else last
    return last


def _expired(mesh: EmulatedMesh) -> int:
    """Packets whose time to live ran out in a loop. Linux counts them as header errors."""
    total = 0
    for uav in mesh.bridges:
        names, values = (row.split() for row in mesh.run(uav, "cat", _COUNTERS).splitlines()[:2])
        total += int(values[names.index("InHdrErrors")])
    return total


@contextmanager
def _routed(
    layout: Layout, medium: Medium
) -> Iterator[tuple[EmulatedMesh, dict[str, socket.socket], list[socket.socket]]]:
    if not (DAEMONS / "ospfd").exists():
        raise click.ClickException("FRR is missing: run `apt-get install frr`")
    with EmulatedMesh(layout, medium=medium) as mesh, ExitStack() as stack:
        mesh.folder.chmod(0o711)
        for uav in layout.nodes:
            _start_router(mesh, uav)
        consoles = {}
        taps = []
        for uav, bridge in mesh.bridges.items():
            consoles[uav] = stack.enter_context(socket.socket(socket.AF_UNIX))
            consoles[uav].connect(f"{mesh.folder}/{bridge}.frr/ospfd.vty")
        for uav in layout.scenario.retire:
            tap = mesh.socket(uav, socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_IPV4))
            taps.append(stack.enter_context(tap))
            deepen_queue(tap, 32 << 20)
            tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        for command in ("enable", "configure terminal", "router ospf"):
            _say(consoles.values(), command)
        yield mesh, consoles, taps


def drains(
    layout: Layout, medium: Medium, rate: float, runs: int, window_s: float
) -> Iterator[Drain]:
    """No UAV is cut off, so losses are OSPF's own. Between the runs the UAVs take traffic again."""
    with _routed(layout, medium) as (mesh, consoles, taps):
        hosts = {uav: list(mesh.host_interfaces(uav)) for uav in layout.nodes}
        flows = {f.id: (hosts[f.path[0]][0], hosts[f.path[-1]][0]) for f in layout.flows}

        def settle(quiet_s: float) -> None:
            began_at = lost_at = time.monotonic()
            while time.monotonic() - lost_at < quiet_s:
                if lost_at - began_at > PATIENCE_S:
                    raise JobFailed(f"OSPF still loses packets after {PATIENCE_S} s")
                mesh.start_traffic(flows, rate)
                time.sleep(window_s)
                lost_at = time.monotonic() if mesh.stop_traffic().lost else lost_at

        settle(15)
        for timer in TIMERS:
            _say(consoles.values(), timer)
        leaving = [consoles[uav] for uav in layout.scenario.retire]
        for _ in range(runs):
            settle(window_s)
            expired = _expired(mesh)
            mesh.start_traffic(flows, rate)
            time.sleep(0.3)
            began_at = time.time()
            _say(leaving, DRAIN)
            time.sleep(window_s)
            delivery = mesh.stop_traffic()
            last_ms = (_last_packet_at(taps) - began_at) * 1000
            yield Drain(last_ms, delivery.sent, delivery.lost, _expired(mesh) - expired)
            _say(leaving, f"no {DRAIN}")
