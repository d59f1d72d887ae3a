"""Where a flow's packets go, by the rules that we believe are in place."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise

from ryu_apps.core.model import UNKNOWN, Action, Flow, Host, Mesh, Multicast
from ryu_apps.core.model.topology.failover import backup_of, has_failed_over
from ryu_apps.core.packets import group_mac
from ryu_apps.planning.routing import Path


class Fate(Enum):
    """What becomes of the packets that enter at one UAV."""

    ARRIVES = auto()
    FAILED_OVER = auto()  # they arrive by a backup
    UNKNOWN = auto()  # a switch on the way has not told us its rule
    DOUBTFUL = auto()  # it leaves by a port that is up, where we know of no link or host
    CUT = auto()  # a rule is missing or wrong, or a port is down


@dataclass(slots=True)
class Trace:
    """What follows from the fates at all UAVs where a flow may enter."""

    path: Path | None  # only where there is one ingress and every hop is known to work
    reachable: set[str]  # every UAV that a packet may reach
    broken: bool  # as far as we know
    is_cut: bool = False  # for certain
    is_doubtful: bool = False  # it may be alive on a link that we do not know
    walked: Collection[str] = ()  # the UAVs before the break
    likely: Path | None = None  # one that works, if the host sends there
    is_failed_over: bool = False


def target_of(mesh: Mesh, flow: Flow) -> Host | None:
    """Return the host that receives a flow, if it is known."""
    host = mesh.hosts.get(flow.endpoints[1]) if flow.endpoints else None
    if host and flow.has_alias:
        return _as_listener(host, flow.multicast) if flow.multicast else None
    return host


def _as_listener(host: Host, multicast: Multicast) -> Host:
    mac = group_mac(multicast.group) if multicast.is_for_port else None
    return replace(host, group=multicast.group, group_mac=mac)


def source_of(mesh: Mesh, flow: Flow) -> Host | None:
    """Return the host that sends a flow, with only those uplinks that the flow may use."""
    host = mesh.hosts.get(flow.endpoints[0]) if flow.endpoints else None
    if host and flow.multicast:
        uavs = {*flow.multicast.entries, best_entry(mesh, host, flow.multicast.entries)}
        return replace(host, ports={uav: port for uav, port in host.ports.items() if uav in uavs})
    return host


def best_entry(mesh: Mesh, source: Host, entries: Collection[str]) -> str | None:
    """Return the UAV at which a multicast stream should enter. It stays for as long as it can."""

    def badness(name: str) -> tuple[object, ...]:
        uav = mesh.uavs[name]
        is_gone = uav.state == "released" or mesh.is_out_of_reach(name)
        return is_gone, uav.state == "draining", name not in entries, uav.state != "active", name

    return min(source.ports, key=badness, default=None)


def trace(mesh: Mesh, flow: Flow, target: Host | None) -> Trace:
    """Follow a flow's rules from each UAV at which its packets may enter."""
    visited: set[str] = set()
    fates: set[Fate] = set()
    likely = None
    if not flow.ingress:
        fates.add(Fate.DOUBTFUL if flow.rules else Fate.CUT)
    for start in sorted(flow.ingress):
        path, fate = _walk(mesh, flow, start, target)
        if fate is Fate.ARRIVES:
            if len(flow.ingress) == 1 and not flow.adopted:
                return Trace(tuple(path), set(path), broken=False)
            likely = likely or tuple(path)
        visited.update(path)
        fates.add(fate)
    # A dead link may come back and an unknown rule may point anywhere, so every rule counts.
    ahead = (mesh.hop_taken(uav, action) for uav, action in flow.rules.items())
    uses_unknown_link = any(_uses_unknown_link(mesh, *rule) for rule in flow.rules.items())
    return Trace(
        path=None,
        reachable=visited | flow.rules.keys() | {hop.to for hop in ahead if hop},
        broken=not fates <= {Fate.ARRIVES, Fate.FAILED_OVER, Fate.UNKNOWN},
        is_cut=fates == {Fate.CUT} and not flow.adopted,
        is_doubtful=Fate.DOUBTFUL in fates or uses_unknown_link,
        walked=visited,
        likely=likely,
        is_failed_over=Fate.FAILED_OVER in fates,
    )


def _uses_unknown_link(mesh: Mesh, uav: str, action: Action) -> bool:
    """Say whether a rule sends out of a port that is up, on no link that we know."""
    is_up = mesh.uavs[uav].ready and action.port in mesh.uavs[uav].ports
    return is_up and not action.host_mac and mesh.hop_taken(uav, action) is None


def _walk(mesh: Mesh, flow: Flow, uav: str, target: Host | None) -> tuple[list[str], Fate]:
    path = [uav]
    while True:
        action = flow.rules.get(uav)
        is_unread = action is None and not mesh.uavs[uav].seen
        if action is UNKNOWN or is_unread:
            return path, Fate.UNKNOWN if mesh.neighbours[uav] else Fate.DOUBTFUL
        if has_failed_over(mesh, flow, uav) and (tunnel := backup_of(mesh, flow, uav)):
            last = tunnel.path[-1]
            if tunnel.delivers_to(target):
                return [*path, *tunnel.path[1:]], Fate.FAILED_OVER
            if mesh.neighbours[last] and not mesh.uavs[last].seen:
                return [*path, *tunnel.path[1:]], Fate.UNKNOWN
        if action is None or action.port not in mesh.uavs[uav].ports:
            return path, Fate.CUT
        if action.host_mac:
            if target is None:
                return path, Fate.UNKNOWN
            return path, Fate.ARRIVES if action == target.delivery(uav) else Fate.DOUBTFUL
        hop = mesh.hop_taken(uav, action)
        if hop is None or flow.routing.has_lost_packets_on(hop):
            return path, Fate.DOUBTFUL
        if hop.to in path:
            return path, Fate.CUT
        uav = hop.to
        path.append(uav)


def actions_along(
    mesh: Mesh, rules: Mapping[str, Action], path: Path, target: Host
) -> dict[str, Action]:
    """Return the rules of a path. Among parallel links, each of `rules` keeps the one it has."""
    actions = {}
    for uav, following in pairwise(path):
        kept = rules.get(uav)
        if kept and (hop := mesh.hop_taken(uav, kept)) and hop.to == following:
            actions[uav] = kept
        else:
            hop = mesh.hop_between(uav, following)
            actions[uav] = Action(hop.port, macs=mesh.macs_of(hop))
    delivery = target.delivery(path[-1])
    assert delivery
    actions[path[-1]] = delivery
    return actions
