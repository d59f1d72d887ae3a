"""For control through the emulated mesh, each switch runs the script of `uavctl onboard`."""

from collections.abc import Iterable
from ipaddress import IPv4Address
from itertools import pairwise
from pathlib import Path

from topologies.emulation import ovs
from topologies.emulation.sandbox import RADIO_PORT, Wire
from topologies.layout import Layout
from topologies.onboarding import Member, script
from topologies.slots import DEFAULT_HEARTBEAT_MS, MOST_HEARTBEAT_MS

PORT = 6653
MOST_HEARTBEATS_A_SECOND = 420  # in the whole mesh
_NETWORK = IPv4Address("10.128.0.0")  # within that of the hosts


def address_of(bridge: str) -> str:
    """Return the control address of a switch."""
    return str(_NETWORK + int(bridge[1:]))


def heartbeat_ms_of(layout: Layout) -> int:
    """Return the scenario's time between heartbeats, or one that two processors can keep up."""
    if layout.scenario.heartbeat_ms is not None:
        return layout.scenario.heartbeat_ms
    in_use = {way for flow in layout.flows for way in pairwise(flow.path)}
    bearable_ms = len(in_use) * 1000 // MOST_HEARTBEATS_A_SECOND
    return min(max(DEFAULT_HEARTBEAT_MS, bearable_ms), MOST_HEARTBEAT_MS)


def commands(
    folder: Path,
    bridge: str,
    dpid: int,
    ground: str,
    wires: Iterable[Wire],
    has_radio: bool,
    heartbeat_ms: int,
) -> list[str]:
    """Return the commands that onboard a switch. Each cable to a switch counts as a radio."""
    ends = [(p, b) if a == bridge else (q, a) for a, p, b, q in wires]
    radios = [RADIO_PORT] * has_radio + [port for port, far in ends if far.startswith("s")]
    member = Member(
        [f"{bridge}-eth{port}" for port in radios],
        f"{address_of(bridge)}/8",
        f"{address_of(ground)}:{PORT}",
        dpid,
        "netdev",
        bridge,
        heartbeat_ms=heartbeat_ms,
    )
    path = folder / f"{bridge}.onboard.sh"
    path.write_text(script(member), encoding="utf-8")
    others = [port for port, _ in ends if port not in radios]
    return [*ovs.onboard(bridge, path), *([ovs.add_ports(bridge, others)] if others else [])]
