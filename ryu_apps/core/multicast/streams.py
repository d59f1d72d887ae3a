"""The start of a stream: for a busy group, a scenario's flow, or rules found in a table."""

from collections import Counter

from ryu_apps import aliases
from ryu_apps.core.hosts.broadcast import Broadcasts
from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.model import Flow, Host, HostPair, Interface, State
from ryu_apps.core.multicast import igmp
from ryu_apps.core.multicast.listeners import Listeners
from ryu_apps.core.multicast.stream import Stream, stream_of
from ryu_apps.core.packets import Ipv4
from ryu_apps.core.routing.trace import best_entry
from ryu_apps.core.switches.source_rules import SourceRules
from topologies.scenario import is_routed_group

LEAST_PACKETS = 5  # in a second; what is sent more rarely, as for discovery, is broadcast
MOST_STREAMS = 1000
UNCLAIMED_S = 5.0  # for the listener of a flow that was found in the tables to answer


class Streams:
    """The running streams. `on_frame` takes all broadcast and multicast that hosts send."""

    def __init__(
        self,
        state: State,
        rules: SourceRules,
        hosts: HostTracker,
        broadcasts: Broadcasts,
        listeners: Listeners,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._rules = rules
        self._hosts = hosts
        self._broadcasts = broadcasts
        self._listeners = listeners
        self._running: dict[HostPair, Stream] = {}
        self._unclaimed: dict[Flow, float] = {}  # flows of no stream, and since when
        self._heard: Counter[tuple[HostPair, Interface]] = Counter()  # this second

    def reset_rates(self) -> None:
        """Begin a new second."""
        self._heard.clear()

    def on_frame(self, iface: Interface, packet: Ipv4, frame: bytes, is_notice: bool) -> None:
        """Read a report, or have the frame broadcast unless a switch has forwarded it already."""
        pair = (packet.source_ip, packet.target_ip)
        protocol = igmp.protocol_of(frame)
        if protocol == igmp.IGMP and (records := igmp.read_report(frame)) is not None:
            if host := self._hosts.learn_sender(iface, pair[0], packet.source_mac):
                self._listeners.on_report(iface, host, records)
            return
        if protocol == igmp.IGMP and igmp.is_query(frame):
            self._listeners.advertise(iface)
        stream = None
        if protocol == igmp.UDP and is_routed_group(pair[1]):
            stream = self._running.get(pair)
            self._heard[pair, iface] += 1
            if self._heard[pair, iface] == LEAST_PACKETS:
                self._on_busy_group(iface, pair, packet.source_mac)
        if is_notice:
            return
        if stream is None:
            if not self._broadcasts.is_taken_elsewhere(iface, packet.source_mac):
                self._broadcasts.on_frame(iface, frame)
            if packet.source_mac not in self._mesh.hosts_by_mac:  # the tree takes only a host's
                self._hosts.learn_sender(iface, pair[0], packet.source_mac)
        elif iface[0] == stream.entry or not stream.is_forwarded:
            # In band, copies for all hosts would fill the air, and hold up the stream's own rules.
            self._broadcasts.on_frame(iface, frame, list(stream.flows))

    def _on_busy_group(self, iface: Interface, pair: HostPair, mac: bytes) -> None:
        source = self._hosts.learn_sender(iface, pair[0], mac)
        uav = self._mesh.uavs[iface[0]]
        is_new = pair not in self._running and pair not in self._rules.in_place
        if source and is_new and uav.ready and not self._state.recovery.is_on:
            best = best_entry(self._mesh, source, [] if uav.state == "spare" else [uav.id])
            if best == uav.id and uav.state != "released":
                self._start(pair, source, uav.id)

    def _start(
        self, pair: HostPair, source: Host, entry: str, number: int | None = None
    ) -> Stream | None:
        if number is None and (number := self._free_number(pair[0])) is None:
            return None
        parts = self._state, self._rules, self._listeners
        stream = self._running[pair] = Stream(*parts, pair, source.mac, number, entry)
        stream.adopt_flows()
        self._listeners.ask_if_due(group for _, group in self._running)
        self._state.loop.spawn(self._run(stream))
        return stream

    def _free_number(self, source: str) -> int | None:
        used = {number for ip, number in map(stream_of, self._flows.with_alias) if ip == source}
        used |= {stream.number for (ip, _), stream in self._running.items() if ip == source}
        number = next((n for n in range(aliases.STREAMS) if n not in used), None)
        if number is not None and len(self._running) < MOST_STREAMS:
            return number
        most, whose = (aliases.STREAMS, f" from {source}") if number is None else (MOST_STREAMS, "")
        self._state.outbox.warn("limit", f"The limit of {most:,} streams{whose} is reached")
        return None

    async def _run(self, stream: Stream) -> None:
        try:
            await stream.run()
        finally:
            del self._running[stream.pair]

    async def update(self) -> None:
        """Take over what the switches and the scenario have, and ask for the listeners."""
        if self._state.recovery.is_on:
            return
        self._rules.forget_gone()
        for pair in [pair for pair in self._rules.in_place if pair not in self._running]:
            await self._adopt_rules(pair)
        self._update_flows_without_stream()
        for flow in self._hosts.declared_flows.unbound_multicast():
            self._bind(flow)
        self._listeners.ask_if_due(group for _, group in self._running)

    # After a restart

    async def _adopt_rules(self, pair: HostPair) -> None:
        uavs = self._mesh.uavs
        rules = dict(self._rules.in_place.get(pair, {}))
        for name, rule in sorted(rules.items(), key=lambda one: not one[1].sets):
            if not uavs[name].ready or pair in self._running:
                return
            source = self._hosts.learn_sender((name, rule.port), pair[0], rule.host_mac)
            if source and rule.sets and uavs[name].state != "released":
                self._start(pair, source, name, rule.stream)
            elif not source or all(uavs[uav].seen for uav in source.ports):
                await self._rules.set(name, pair, None)

    def _update_flows_without_stream(self) -> None:
        """Find their streams. A flow whose stream or listener does not turn up must end."""
        now = self._state.now
        uavs = self._mesh.uavs
        taken = {flow for stream in self._running.values() for flow in stream.flows.values()}
        lasting = (flow for flow in self._flows.with_alias if not flow.activity.expired)
        left = (flow for flow in lasting if flow not in taken)
        self._unclaimed = {flow: self._unclaimed.get(flow, now) for flow in left}
        wanted = set(map(stream_of, self._unclaimed))
        for (source, _), stream in self._running.items():
            if (source, stream.number) in wanted:
                stream.adopt_flows()
        for flow, since in self._unclaimed.items():
            delivers = any(rule.group for rule in flow.rules.values())
            is_read = delivers and all(uavs[uav].seen for uav in flow.rules)
            is_idle = now - flow.activity.active_at >= self._state.settings.idle_s
            if not flow.learned:
                self._start_again(flow)
            elif is_idle or (is_read and now - since >= UNCLAIMED_S):
                flow.activity.set_expired(True)
                self._flows.review([flow])

    def _start_again(self, declared: Flow) -> None:
        (ip, number) = stream_of(declared)
        group = declared.group
        source = self._mesh.hosts.get(ip)
        entry = source and best_entry(self._mesh, source, declared.path[:1])
        if source and entry and group and (ip, group) not in self._running:
            self._start((ip, group), source, entry, number)

    # A scenario's flows

    def _bind(self, declared: Flow) -> None:
        """Let a flow that fits take the declared one's name, or make one. It needs no IGMP."""
        flow = self._learned_flow_for(declared) or self._add_flow(declared)
        if flow and flow.pair:
            self._flows.bind(declared, flow.pair)

    def _learned_flow_for(self, declared: Flow) -> Flow | None:
        viewers = self._mesh.hosts_on[declared.path[-1]]
        for stream in self._running.values():
            if stream.pair[1] != declared.group or stream.entry != declared.path[0]:
                continue
            for ip, flow in stream.flows.items():
                if flow.learned and ip in viewers:
                    return flow
        return None

    def _add_flow(self, declared: Flow) -> Flow | None:
        hosts = next(self._hosts.declared_flows.hosts_for(declared), None)
        if not (hosts and declared.multicast and self._mesh.uavs[declared.path[0]].ready):
            return None
        pair = (hosts[0], declared.multicast.group)
        source = self._mesh.hosts[hosts[0]]
        stream = self._running.get(pair) or self._start(pair, source, declared.path[0])
        flow = stream.add_flow(hosts[1]) if stream and hosts[1] not in stream.flows else None
        if flow:
            self._flows.set_path(flow, declared.path, False)
        return flow
