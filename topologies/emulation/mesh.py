"""The emulated mesh, as seen from outside its namespaces."""

import os
import secrets
import shutil
import signal
import socket
import struct
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import astuple, dataclass, replace
from ipaddress import IPv4Address
from itertools import count, product
from pathlib import Path
from typing import Literal

from topologies.emulation import in_band, ovs, pidfd
from topologies.emulation.delivery import Delivery, Span, sum_up
from topologies.emulation.helper import Helper
from topologies.emulation.link_conditions import LinkConditions
from topologies.emulation.machine import (
    EmulationError,
    favour,
    may_make_taps,
    unshare_command,
    what_is_missing,
)
from topologies.emulation.namespaces import entering, socket_in
from topologies.emulation.ns3.build import simulator
from topologies.emulation.relay import Delays, Sent
from topologies.emulation.sandbox import RADIO_PORT, Wire
from topologies.fields import InputError, suggest
from topologies.flight import GREY_ZONE_DB, INTERFERENCE_DB, margins_db
from topologies.layout import Layout
from topologies.physics import Position
from topologies.scenario import Conditions

Medium = Literal["wires", "wifi", "ns3"]
Control = Literal["out-of-band", "in-band"] | Collection[str]  # or those that alone are in band
MOST_SWITCHES = 250  # each takes two processes
FOLDERS = Path("/tmp/uav-mesh-")  # not TMPDIR, which may be too long for a Unix socket's path


@dataclass(frozen=True)
class Host:
    name: str
    ip: str
    mac: str
    namespace: str


class EmulatedMesh:
    """A context manager. `hosts` says how many each UAV has; by default what the flows need."""

    def __init__(
        self,
        layout: Layout,
        delays: Delays | None = None,
        hosts: dict[str, int] | None = None,
        medium: Medium = "wires",
        control: Control = "out-of-band",
    ) -> None:
        self.layout = layout
        self._delays = delays or Delays()
        self.medium = medium
        self._control = control
        self._has_radios = medium != "wires"
        self._dpids: dict[str, int] = {}
        self.folder = FOLDERS.with_name(FOLDERS.name + secrets.token_hex(4))  # goes with the mesh
        self._host_counts = hosts_for_flows(layout) if hosts is None else hosts
        self.bridges: dict[str, str] = {}  # by UAV
        self.hosts: dict[str, Host] = {}  # by address
        self._wires: list[Wire] = []
        self._pids: dict[str, int] = {}  # of the switches that are on, as seen from inside
        self._posts = {uav: uav for uav in layout.nodes}  # whose place in the layout each has
        self._margins_db: dict[tuple[str, str], float] = {}
        self._wiring = threading.RLock()
        self._stack = ExitStack()

    def __enter__(self) -> "EmulatedMesh":
        if problem := what_is_missing():
            raise EmulationError(problem)
        if self._control != "out-of-band" and not may_make_taps():
            raise EmulationError("control in band needs /dev/net/tun, which you cannot open")
        if len(self.layout.nodes) > MOST_SWITCHES:
            raise EmulationError(f"emulation takes at most {MOST_SWITCHES} UAVs and spares")
        if self.medium == "wires" and any(uav.waypoints for uav in self.layout.scenario.uavs):
            raise InputError(
                "the scenario has waypoints, which cables cannot follow; use --medium wifi"
            )
        if any(node.dpid == 0 for node in self.layout.nodes.values()):
            raise InputError("dpid 0 cannot be emulated: Open vSwitch takes it for no dpid at all")
        program = simulator() if self.medium == "ns3" else None
        with ExitStack() as stack:
            self.folder.mkdir(0o700)
            stack.callback(shutil.rmtree, self.folder, ignore_errors=True)
            self._sandbox = stack.enter_context(
                closing(Helper("topologies.emulation.sandbox", unshare_command()))
            )
            self._relay = stack.enter_context(closing(Helper("topologies.emulation.relay")))
            self._traffic = stack.enter_context(closing(Helper("topologies.emulation.traffic")))
            self._conditions = stack.enter_context(
                closing(LinkConditions(self._sandbox, self._namespace))
            )
            favour(self._relay.process.pid)
            self._sandbox.call("start", self.folder)
            if self._has_radios:
                self._conditions.start_air(self.layout.scenario.radio, program)
            self._build()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _process(self, pid: int) -> str:
        return f"/proc/{self._sandbox.process.pid}/root/proc/{pid}"

    def _namespace(self, name: str) -> str:
        return f"{self._process(self._sandbox.call('pid_of', name))}/ns/net"

    def _name(self, node: str) -> str:
        """In the sandbox, of a UAV or of the host with this address."""
        if node not in self.bridges and node not in self.hosts:
            hint = suggest(node, self.bridges) or "; a host is named by its address, like 10.0.0.1"
            raise InputError(f"no UAV or host is called {node!r}{hint}")
        return self.bridges.get(node) or self.hosts[node].name

    def _build(self) -> None:
        self._add_switches({node.id: node.dpid for node in self.layout.nodes.values()})
        cables = self.layout.links if self.medium == "wires" else []
        pairs = [(self.bridges[a], self.bridges[b]) for a, b in cables]
        homes = [uav for uav in self.layout.nodes for _ in range(self._host_counts.get(uav, 0))]
        spares = self.layout.replacements
        for uav, host in zip(homes, self._add_hosts(len(homes)), strict=True):
            pairs += [(self.bridges[u], host) for u in (uav, spares.get(uav)) if u]
        self._wire(pairs)
        self.move({})
        self.set_conditions(self.layout.conditions)

    def _add_switches(self, dpids: dict[str, int]) -> None:
        for uav in dpids:
            self.bridges[uav] = f"s{len(self.bridges) + 1}"
            self._relay.call(
                "listen", self.bridges[uav], f"{self.folder}/{self.bridges[uav]}.channel"
            )
        self._dpids |= dpids
        bare = [self.bridges[uav] for uav in dpids if self.is_in_band(uav)]
        by_bridge = {self.bridges[uav]: dpid for uav, dpid in dpids.items()}
        self._sandbox.call("add_switches", by_bridge, bare, self.layout.scenario.heartbeat_ms)
        if bare:
            ground = self._namespace(self.bridges[self.layout.ground])
            addresses = {in_band.address_of(bridge): bridge for bridge in bare}
            self._relay.call("listen_in_band", ground, in_band.PORT, addresses)
        if self._has_radios:
            self._conditions.add_radios([self.bridges[uav] for uav in dpids])

    def is_in_band(self, uav: str) -> bool:
        """Say whether a UAV's control channel runs through the mesh."""
        if isinstance(self._control, str):
            return self._control == "in-band"
        return uav in self._control or uav == self.layout.ground

    def _onboard(self, uavs: Iterable[str]) -> None:
        ground = self.bridges[self.layout.ground]
        scripts = {
            self.bridges[uav]: in_band.commands(
                self.folder,
                self.bridges[uav],
                self._dpids[uav],
                ground,
                self._wires_of(uav),
                self._has_radios,
                in_band.heartbeat_ms_of(self.layout),
            )
            for uav in uavs
            if self.is_in_band(uav)
        }
        self._sandbox.call("shell", scripts)

    def _add_hosts(self, number: int) -> list[str]:
        addresses = {
            f"h{n}": (
                str(IPv4Address("10.0.0.0") + n),
                (0x02 << 40 | n).to_bytes(6, "big").hex(":"),
            )
            for n in range(1, number + 1)
        }
        for name, pid in self._sandbox.call("add_hosts", addresses).items():
            ip, mac = addresses[name]
            self.hosts[ip] = Host(name, ip, mac, f"{self._process(pid)}/ns/net")
        return list(addresses)

    def _wire(self, pairs: list[tuple[str, str]]) -> None:
        used = {(name, port) for a, p, b, q in self._wires for name, port in ((a, p), (b, q))}
        used |= {(name, RADIO_PORT) for name in self.bridges.values() if self._has_radios}

        def take_port(name: str) -> int:
            port = next(port for port in count(1) if (name, port) not in used)
            used.add((name, port))
            return port

        wires = [(a, take_port(a), b, take_port(b)) for a, b in pairs]
        self._sandbox.call("wire", wires)
        self._wires = self._wires + wires

    def set_counter_period(self, period_ms: int) -> None:
        """Have all switches update the counters of their rules this often."""
        names = self.bridges.values()
        self._sandbox.call("shell", {n: [ovs.set_counter_period(n, period_ms)] for n in names})

    def connect(self, controller: tuple[str, int]) -> None:
        """Start all switches, and connect them to this controller."""
        self._relay.call("start", controller, astuple(self._delays))
        self.switch_on(*self.bridges)

    def socket(self, ip: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """Open a socket on the host with this address, or on a UAV's own computer."""
        return socket_in(self._namespace(self._name(ip)), family, kind, protocol)

    def announce_hosts(self) -> None:
        """Have each host send a gratuitous ARP, as a real one does when it comes up."""
        for host in self.hosts.values():
            address = IPv4Address(host.ip).packed
            head = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, 1)
            mac = bytes.fromhex(host.mac.replace(":", ""))
            frame = b"\xff" * 6 + mac + head + mac + address + bytes(6) + address
            with self.socket(host.ip, socket.AF_PACKET, socket.SOCK_RAW) as raw:
                raw.sendto(frame, ("br0", 0))

    def run(self, node: str, *command: str) -> str:
        """Run a program on a UAV, or on the host with this address."""
        output: str = self._sandbox.call("run", self._name(node), list(command))
        return output

    def command_prefix(self, node: str) -> list[str]:
        """Return the words that make a command run on a UAV, or on the host with this address."""
        name = self._name(node)
        own = [f"OVS_RUNDIR={self.folder}", f"BRIDGE={name}"] if node in self.bridges else []
        return [*entering(self._process(self._sandbox.call("pid_of", name))), "env", *own]

    def ofctl(self, uav: str, command: str, *arguments: str) -> str:
        """Run `ovs-ofctl` on a UAV's switch, and return its output."""
        return self.run(
            uav, "ovs-ofctl", "-O", "OpenFlow13", command, self.bridges[uav], *arguments
        )

    def add_foreign_rule(self, uav: str, match: str = "ip", leads_nowhere: bool = False) -> None:
        """Add someone else's rule, which drops what it matches or sends it to a missing port."""
        action = "output:4000" if leads_nowhere else "drop"
        self.ofctl(uav, "add-flow", f"cookie=0xf0,{match},actions={action}")

    def delete_foreign_rules(self, uav: str) -> None:
        """Delete the rules that `add_foreign_rule` has added."""
        self.ofctl(uav, "del-flows", "cookie=0xf0/-1")

    def _wires_of(self, uav: str) -> list[Wire]:
        return [wire for wire in self._wires if self.bridges[uav] in (wire[0], wire[2])]

    def interfaces(self, uav: str, toward: str | None = None) -> list[str]:
        """Return a UAV's interfaces, or only those toward one neighbour."""
        bridge = self.bridges[uav]
        return [
            f"{bridge}-eth{p if a == bridge else q}"
            for a, p, b, q in self._wires_of(uav)
            if toward is None or self.bridges[toward] in (a, b)
        ]

    def host_interfaces(self, uav: str) -> dict[str, str]:
        """Return a UAV's interfaces by the address of the host behind each."""
        ips = {host.name: ip for ip, host in self.hosts.items()}
        return {ips[b]: f"{a}-eth{p}" for a, p, b, _ in self._wires_of(uav) if b in ips}

    def host_of(self, uav: str) -> str:
        """Return the address of a UAV's first host."""
        self._name(uav)
        for ip in self.host_interfaces(uav):
            return ip
        raise InputError(f"{uav} has no host; only the ends of the scenario's flows do")

    def set_conditions(self, conditions: Mapping[tuple[str, str], Conditions]) -> None:
        """Set the conditions of directions between UAVs or hosts, even under traffic."""
        with self._wiring:
            wired = {frozenset((a, b)) for a, _, b, _ in self._wires}
            wired |= set(map(frozenset, self._conditions.margins_db))
            for a, b in conditions:
                if frozenset((self._name(a), self._name(b))) not in wired:
                    raise InputError(f"there is no link between {a!r} and {b!r}")
            named = {(self._name(a), self._name(b)): one for (a, b), one in conditions.items()}
            self._conditions.change(named, self._wires)

    def move(self, positions: Mapping[str, Position]) -> None:
        """Move UAVs, and their radio links. A later spare goes with the post it took."""
        if self._has_radios:
            reach_db = INTERFERENCE_DB if self.medium == "ns3" else GREY_ZONE_DB
            with self._wiring:
                self._margins_db = margins_db(self.layout, positions, reach_db)
                self._lay_air()

    def _lay_air(self) -> None:
        at: dict[str, list[str]] = {}
        for uav, post in self._posts.items():
            at.setdefault(post, []).append(self.bridges[uav])
        margins = {
            pair: margin
            for (a, b), margin in self._margins_db.items()
            for pair in product(at.get(a, ()), at.get(b, ()))
        }
        self._conditions.set_margins(margins)

    def take_overhead_s(self) -> dict[str, float]:
        """Return and reset the airtime of all but test packets, by UAV."""
        by_bridge = self._conditions.take_overhead_s()
        return {uav: by_bridge.get(bridge, 0.0) for uav, bridge in self.bridges.items()}

    def switch_on(self, *uavs: str) -> None:
        """Start these switches, or restart them, with empty tables."""
        for uav in uavs:
            self._kill(uav)
            self.set_channel_fault(uav, "")
            self._conditions.set_power(self.bridges[uav], True)
        pids = self._sandbox.call("power_on", [self.bridges[uav] for uav in uavs])
        self._pids |= {uav: pids[self.bridges[uav]] for uav in uavs}
        self._onboard(uavs)

    def switch_off(self, uav: str) -> None:
        """Halt the UAV's switch. Its links stay up and carry nothing, as with a radio.

        Halting is instant. Ending the process takes processor time from the handover around it.
        """
        if uav in self._pids:
            process = os.open(self._process(self._pids[uav]), os.O_DIRECTORY)
            try:
                pidfd.send_signal(process, signal.SIGSTOP)
            finally:
                os.close(process)
        self._conditions.set_power(self.bridges[uav], False)
        if not self.is_in_band(uav):  # there nothing tells the controller
            self.set_channel_fault(uav, "down")

    def set_radio(self, uav: str, is_on: bool) -> None:
        """Switch only a UAV's radio off or on."""
        self._conditions.set_power(self.bridges[uav], is_on)

    def _kill(self, uav: str) -> None:
        if self._pids.pop(uav, None):
            self._sandbox.call("kill", self.bridges[uav])

    def ground(self, uav: str) -> None:
        """End the switch of a UAV that is switched off, and take away its links."""
        with self._wiring:
            self._kill(uav)
            self._posts.pop(uav, None)
            self._conditions.remove(self.bridges[uav])
            wires = self._wires_of(uav)
            self._wires = [wire for wire in self._wires if wire not in wires]
            self._sandbox.call("unwire", self.bridges[uav], wires)

    def launch(self, spare: str, dpid: int, beside: str) -> None:
        """Bring a new or a grounded UAV within reach of all that `beside` reaches."""
        with self._wiring:
            if spare not in self.bridges:
                self._add_switches({spare: dpid})
            others = [
                b if a == self.bridges[beside] else a for a, _, b, _ in self._wires_of(beside)
            ]
            self._wire([(self.bridges[spare], other) for other in others])
            self._posts[spare] = self._posts[beside]
            self._lay_air()
            old = self.bridges[beside]
            new = self.bridges[spare]
            alike = {
                (new if a == old else a, new if b == old else b): conditions
                for (a, b), conditions in self._conditions.now.items()
                if old in (a, b)
            }
            self._conditions.change(alike, self._wires)
            self._onboard(uav for uav in self._pids if self.bridges[uav] in others)
            self.switch_on(spare)

    def set_channel_fault(self, uav: str, fault: str) -> None:
        """Break or mend a UAV's control channel, as `Relay.set_fault` does."""
        self._relay.call("set_fault", self.bridges[uav], fault)

    def record_channels(self) -> None:
        """Begin to record what the controller sends."""
        self._relay.call("record")

    def recorded(self) -> list[Sent]:
        """Return what the controller has sent since `record_channels`, by UAV id."""
        uavs = {bridge: uav for uav, bridge in self.bridges.items()}
        return [Sent(at, uavs[bridge], data) for at, bridge, data in self._relay.call("recorded")]

    def start_traffic(
        self, flows: Mapping[str, tuple[str, ...]], rate: float, sizes: Sequence[int] = ()
    ) -> None:
        """Begin to send test packets on these flows, as `Traffic.start` does."""
        namespaces = {ip: host.namespace for ip, host in self.hosts.items()}
        self._conditions.take_dropped()
        self._take_late_percent()
        self._traffic.call("start", namespaces, flows, rate, sizes)

    def silent_flows(self) -> list[str]:
        """Return the flows of which no packet has arrived yet."""
        names: list[str] = self._traffic.call("silent_flows")
        return names

    def stop_traffic(self, retirements: Sequence[Span] = ()) -> Delivery:
        """Stop sending, and count what arrived. Retirements have run in these spans of time."""
        self._traffic.call("stop_sending")
        self._conditions.wait_until_empty()
        dropped = self._conditions.take_dropped()
        arrivals: dict[int, bytes] = self._traffic.call("stop", dropped)
        dropped |= self._conditions.take_dropped()
        delivery = sum_up(arrivals, self._traffic.call("viewers"), dropped)
        times = self._traffic.call("times", retirements)
        return replace(delivery, simulator_late_percent=self._take_late_percent(), **times)

    def _take_late_percent(self) -> float | None:
        return self._conditions.take_late_percent() if self.medium == "ns3" else None


def hosts_for_flows(layout: Layout) -> dict[str, int]:
    """Choose hosts for flows. Rules match a pair of hosts, so no two flows share one."""
    counts: dict[str, int] = {}
    ends = Counter((flow.path[0], flow.path[-1], flow.group) for flow in layout.flows)
    for (src, dst, _), flows in ends.items():
        counts[src], counts[dst] = counts.get(src, 1), max(counts.get(dst, 1), flows)
    return counts
