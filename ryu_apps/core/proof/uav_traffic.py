"""Whether anything but its own traffic passes through a UAV, by anyone's rule."""

from typing import NamedTuple

from ryu_apps.core.model import LOCAL, Count, State, Uav
from ryu_apps.core.model.standing.rules import Counted
from ryu_apps.core.probing.port_stats import read_ports
from ryu_apps.core.proof import RefutedError, UnknownError
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.switches.table_sync import RuleCounts, RuleName

OWN_SLACK = 2  # its own computer's packets are counted later by their rules than by the ports
SEGMENT_OCTETS = 1000  # a rule may count many TCP segments as one packet, and a port counts each
CHATTER_A_SECOND = 2  # on one port: what a drone's own kernel and other apps' probes may send
CALLS = 3  # from each radio to a UAV that is out of reach


class Sample(NamedTuple):
    """What a UAV had counted at one time. One that is known to be down has counted nothing."""

    basis: object  # two samples compare only if they have the same connection and heartbeats
    at: float
    rules: RuleCounts
    ports: dict[int, int]  # packets that it sent, or that we took from it to deliver

    @property
    def is_read(self) -> bool:
        """Say whether the UAV has answered, and is not just known to be down."""
        return self.basis is not None


def why_unreachable(state: State, name: str) -> str | None:
    """Return a reason if a UAV is out of reach, and may be relaying all the same.

    It could relay only for other UAVs. So it is down if they can all be read, and none hears it.
    """
    mesh = state.mesh
    if not mesh.is_out_of_reach(name) or mesh.uavs[name].state == "released":
        return None
    others = [uav for uav in mesh.uavs.values() if uav.id != name]
    for other in others:
        if not other.ready and other.state not in ("spare", "released"):
            return f"{name} cannot be reached, and neither can {other.id}, for which it may relay"
    if not any(other.ready for other in others):
        return f"{name} cannot be reached, and no other UAV can tell whether it is down"
    for uav, port in mesh.unknown_switches_at(mesh.uavs, state.now):
        return f"{name} cannot be reached, and may be the switch on port {port} of {uav}"
    return None


async def take_sample(readers: Readers, uav: Uav) -> Sample:
    """Read the counters of a UAV's rules and ports."""
    state = readers.state
    if reason := why_unreachable(state, uav.id):
        raise UnknownError(reason)
    if state.mesh.is_out_of_reach(uav.id):
        _call(readers, uav)
        return Sample(None, state.now, {}, {})
    channel = readers.channels.by_uav.get(uav.id)
    heartbeats = [slot.toward for slot in uav.slots.values()]
    basis = channel, uav.beacon_ports, heartbeats
    reading_ports = state.loop.spawn(read_ports(readers.channels, uav.id))
    rules = await readers.table_sync.read(uav)
    counts = await reading_ports
    radios_and_cables = uav.ports - {LOCAL}
    if rules is None or counts is None or not radios_and_cables <= counts.keys():
        raise readers.unread(uav.id, "what passes through it")
    counts.pop(LOCAL, None)
    ports = {}
    for port, count in counts.items():
        relayed_by_us = readers.table_miss.relayed_from[uav.id, port]
        ports[port] = count.sent - count.sent_by_us + relayed_by_us
    return Sample(basis, state.now, rules, ports)


def _call(readers: Readers, uav: Uav) -> None:
    """Send bounces to a UAV from every radio. On a cable, keepalives would find it."""
    mesh = readers.state.mesh
    macs = [mac for port, mac in uav.macs.items() if port != LOCAL]
    radios = [(other.id, port) for other in mesh.uavs.values() for port in other.sharing]
    for radio in radios:
        for mac in macs * CALLS:
            readers.probes.send(radio, mac, bounce=True)


def check_samples(state: State, name: str, first: Sample, last: Sample) -> None:
    """Prove that nothing but a UAV's own traffic has passed between two samples."""
    if first.basis != last.basis:
        raise UnknownError(f"{name} has connected anew, or its neighbours have changed")
    own_packets = _check_rules(state, name, first.rules, last.rules)
    allowed = CHATTER_A_SECOND * (last.at - first.at) + OWN_SLACK * own_packets
    for port, total in sorted(last.ports.items()):
        sent = total - first.ports.get(port, 0)
        if sent > allowed:
            hops = state.mesh.hops_at((name, port))
            neighbour = f", to or from {hops[0].to}" if len(hops) == 1 else ""
            raise RefutedError(f"traffic still passes its port {port}{neighbour}")


def _check_rules(state: State, name: str, first: RuleCounts, last: RuleCounts) -> int:
    """Prove that only the rules of a UAV's own traffic have counted. Return what those have."""
    own_pairs = {flow.pair for flow in state.flows.with_rule_on[name] if name in flow.own}
    own_packets = 0
    for rule, total in last.items():
        passed = total.minus(first.get(rule, Count()))
        if rule is Counted.BROADCAST:
            continue  # the other two counters of the standing rules have those packets too
        if rule in own_pairs or rule is Counted.OWN:
            own_packets += max(passed.packets, passed.octets // SEGMENT_OCTETS)
        elif passed.packets:
            raise RefutedError(_passing(rule))
    return own_packets


def _passing(rule: RuleName) -> str:
    if isinstance(rule, Counted):
        return "broadcast, or traffic on a standing route, still passes through it"
    if isinstance(rule, int):
        return "a backup still carries traffic through it"
    if isinstance(rule, str):
        return f"traffic passes through it by its rule with {rule}"
    return f"traffic from {rule[0]} to {rule[1]} still passes through it"
