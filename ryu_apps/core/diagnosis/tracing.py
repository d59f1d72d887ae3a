"""The way between two hosts or UAVs, by the tables of the switches on it."""

from dataclasses import dataclass, field
from itertools import pairwise

from ryu_apps.core.diagnosis.delivery import DeliveryCheck
from ryu_apps.core.diagnosis.flow_status import FlowStatus
from ryu_apps.core.diagnosis.words import foreign
from ryu_apps.core.loop import first
from ryu_apps.core.model import UNKNOWN, Action, Flow, Hop, Host, Refusal, State
from ryu_apps.core.model.topology.failover import backup_of, has_failed_over
from ryu_apps.core.routing.obstacles import rules_on
from ryu_apps.core.routing.path_checks import Hosts
from ryu_apps.core.routing.trace import source_of, target_of
from ryu_apps.core.switches.table_sync import TableSync
from topologies.fields import suggest

READ_S = 2.0  # that a trace waits for one table


@dataclass
class Stop:
    """One UAV on the way."""

    uav: str
    onward: Hop | None = None  # to the next UAV or to the host; None where the way ends
    notes: list[str] = field(default_factory=list)


@dataclass
class Way:
    """The result of a trace. `reason` says why it ends short of its destination."""

    flow: Flow | None  # with None, it is the way that a new flow would get
    stops: list[Stop] = field(default_factory=list)
    reason: str | None = None


class _WayEndsError(Exception):
    """The end of a way, short of its destination. The text is the reason."""


class Tracer:
    """The traces that operators ask for."""

    def __init__(
        self, state: State, table_sync: TableSync, status: FlowStatus, delivery: DeliveryCheck
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._table_sync = table_sync
        self._status = status
        self._delivery = delivery

    def _check_names(self, source: str, destination: str) -> None:
        known = [*self._mesh.uavs, *self._mesh.hosts]
        for place, name in (("source", source), ("destination", destination)):
            if name not in known:
                raise Refusal(
                    404, f"{place}: no UAV or host is called {name!r}{suggest(name, known)}"
                )

    def _find_flow(self, source: str, destination: str, group: str | None) -> Flow | None:
        """Return the flow between two hosts or UAVs. Of several, one that is down comes first."""
        sources = self._addresses_of(source)
        targets = self._addresses_of(destination)
        found = []
        for flow in self._state.flows.by_id.values():
            ends = flow.endpoints
            joins_the_hosts = ends is not None and ends[0] in sources and ends[1] in targets
            joins_the_uavs = flow.path[:1] + flow.path[-1:] == (source, destination)
            if flow.group == group and (joins_the_hosts or joins_the_uavs):
                found.append(flow)
        return min(found, key=lambda flow: (not flow.pair, flow.working), default=None)

    def _addresses_of(self, name: str) -> list[str]:
        if name in self._mesh.uavs:
            return list(self._mesh.hosts_on[name])
        return [name]

    async def trace(self, source: str, destination: str, group: str | None = None) -> Way:
        """Return the way of a flow between two ends. A UAV stands for any of its hosts."""
        self._check_names(source, destination)
        flow = self._find_flow(source, destination, group)
        if flow is None or not flow.endpoints:
            way = self._planned(source, destination)
            if group and not way.reason:
                way.reason = (
                    f"{destination} has not joined {group}, or {source} sends no stream to it"
                )
            return way
        way = Way(flow)
        sender = source_of(self._mesh, flow)
        target = target_of(self._mesh, flow)
        try:
            if not (sender and target and sender.ports):
                raise _WayEndsError(self._status.why_unreachable(*flow.endpoints))
            await self._walk(way, flow, (sender, target))
        except _WayEndsError as end:
            cause = None if flow.working else self._status.of(flow).cause
            way.reason = f"{end}; {cause}" if cause and cause != str(end) else str(end)
        return way

    def _planned(self, source: str, destination: str) -> Way:
        mesh = self._mesh
        near, far = (
            [one] if one in mesh.uavs else list(mesh.hosts[one].ports)
            for one in (source, destination)
        )
        for name, uavs in ((source, near), (destination, far)):
            if not uavs:
                return Way(None, reason=f"host {name} is not heard on any UAV")
        path = next(mesh.graph.routes((), near, far, own={*near, *far}), None)
        if path is None:
            reason = self._status.why_apart(near, far) or "no UAVs in service lead there"
            return Way(None, [Stop(near[0])], reason)
        stops = [Stop(a, mesh.hop_between(a, b)) for a, b in pairwise(path)]
        host = mesh.hosts.get(destination)
        return Way(None, [*stops, Stop(path[-1], host.hop(path[-1]) if host else None)])

    async def _walk(self, way: Way, flow: Flow, hosts: Hosts) -> None:
        mesh = self._mesh
        (sender, target) = hosts
        name = min(sender.ports, key=lambda uav: (uav not in flow.ingress, uav not in flow.path))
        hop = sender.hop(name)
        while True:
            if any(stop.uav == name for stop in way.stops):
                raise _WayEndsError(f"its rules lead back to {name}, in a loop")
            way.stops.append(stop := Stop(name))
            loop = self._state.loop
            read = loop.spawn(self._table_sync.read(mesh.uavs[name]), mesh.uavs[name])
            await first(read, loop.sleep(READ_S))
            if not read.done or read.result() is None:
                stop.notes.append("its table cannot be read, so this is what it last held")
            taken = self._by_foreign_rule(stop, flow, hop, hosts)
            if not taken and has_failed_over(mesh, flow, name):
                self._follow_backup(way, flow, target)
                return
            stop.onward = hop = taken or self._by_our_rule(name, flow.rules.get(name), target)
            leak = self._delivery.leak_of(flow)
            if leak and not leak.is_foreign_rule and leak.uav == hop.to:
                raise _WayEndsError(leak.reason)
            if hop.is_host:
                return
            name = hop.to

    def _by_foreign_rule(self, stop: Stop, flow: Flow, came_by: Hop, hosts: Hosts) -> Hop | None:
        """Return the hop on which a foreign rule sends the whole flow."""
        mesh = self._mesh
        leak = self._delivery.leak_of(flow)
        if leak and leak.is_foreign_rule and leak.uav == stop.uav:
            raise _WayEndsError(leak.reason)
        for one in rules_on(mesh, flow, came_by, hosts):
            rule = foreign(one.uav, one.rule)
            ports = one.rule.ports
            if one.fields:
                stop.notes.append(
                    f"{rule} may take some of its packets, and has taken {one.rule.packets} in all"
                )
                continue
            if not one.rule.forwards:
                raise _WayEndsError(f"{rule} drops its packets")
            hops = [hop for port in ports or () for hop in mesh.hops_at((stop.uav, port))]
            if hosts[1].ports.get(stop.uav) in (ports or ()):
                hops.append(hosts[1].hop(stop.uav))
            if len(hops) != 1:
                raise _WayEndsError(f"{rule} takes its packets, and where to is not known")
            stop.notes.append(f"{rule} forwards it")
            return hops[0]
        return None

    def _by_our_rule(self, name: str, action: Action | None, target: Host) -> Hop:
        mesh = self._mesh
        if action is None:
            raise _WayEndsError(f"{name} has no rule for it")
        if action is UNKNOWN:
            raise _WayEndsError(f"the rule on {name} is not known")
        if action.host_mac:
            if action != target.delivery(name):
                raise _WayEndsError(
                    f"{name} delivers it on port {action.port}, where {target.ip} is not"
                )
            return target.hop(name)
        if hop := mesh.hop_taken(name, action):
            return hop
        if far := mesh.uav_addressed_by(action):
            raise _WayEndsError(f"the link from {name} to {far} is down")
        raise _WayEndsError(f"{name} sends it out of port {action.port}, where no link is")

    def _follow_backup(self, way: Way, flow: Flow, target: Host) -> None:
        tunnel = backup_of(self._mesh, flow, way.stops[-1].uav)
        assert tunnel
        way.stops[-1].notes.append("it has failed over to its backup")
        for number, (name, label) in enumerate(zip(tunnel.path, tunnel.labels, strict=True)):
            if number:
                way.stops.append(Stop(name, notes=["in the backup's tunnel"]))
            rule = self._mesh.uavs[name].tunnels.get(label)
            way.stops[-1].onward = self._by_our_rule(name, rule and rule.action, target)
