"""A stream: what one source sends to one group, while the switches carry it.

A host sends multicast to all its uplinks. One of them is the stream's *entry*, and the others drop
it. An uplink may report the packets instead, and the controller then carries them, once.
That is how a stream begins, and how it changes its entry, with no packet lost or doubled.
"""

from ryu_apps import aliases
from ryu_apps.core.model import Flow, Host, HostPair, Multicast, State
from ryu_apps.core.model.messages import SourceRule
from ryu_apps.core.multicast.igmp import ANSWER_S
from ryu_apps.core.multicast.listeners import Listeners
from ryu_apps.core.packets import group_mac
from ryu_apps.core.routing.trace import best_entry
from ryu_apps.core.switches.source_rules import SourceRules
from topologies.scenario import MOST_FLOWS

UPDATE_S = 0.05
FIRST_ANSWERS_S = ANSWER_S + 0.1  # that a new stream waits, if it has no listener yet
SET_UP_S = 2.0  # that it waits at most for its flows


def stream_of(flow: Flow) -> tuple[str, int]:
    """Return a multicast flow's source, and the number of its stream."""
    assert flow.pair
    return flow.pair[0], aliases.numbers_of(flow.pair[1])[0]


class Stream:
    """One stream's flows and source rules. `run` lasts as long as the stream does."""

    def __init__(
        self,
        state: State,
        rules: SourceRules,
        listeners: Listeners,
        pair: HostPair,
        mac: bytes,
        number: int,
        entry: str,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._rules = rules
        self._listeners = listeners
        self._began_at = state.now
        self.pair = pair
        self.mac = mac
        self.number = number
        self.entry = entry
        self._active_at = state.now
        self._entries = frozenset([entry])  # the old one too, while the entry changes
        self.flows: dict[str, Flow] = {}  # by listener

    @property
    def source(self) -> Host | None:
        """Return the host that sends the stream, or the gateway that it comes through."""
        return self._mesh.host_behind(self.pair[0], self.mac)

    @property
    def is_forwarded(self) -> bool:
        """Say whether the entry's switch forwards the stream by itself."""
        rule = self._rules.rule(self.entry, self.pair)
        return bool(rule and rule.sets)

    async def run(self) -> None:
        """Keep the flows and the source rules up to date, and take them away at the end."""
        while (source := self.source) and not self._has_ended(source):
            self._choose_entry(source)
            self._update_flows(source)
            await self._update_rules(source)
            await self._state.loop.sleep(UPDATE_S)
        for uav in list(self._rules.in_place.get(self.pair, ())):
            await self._rules.set(uav, self.pair, None)
        for flow in self.flows.values():
            self._set_wanted(flow, False)

    def _has_ended(self, source: Host) -> bool:
        state = self._state
        flows = self.flows.values()
        if not all(flow.learned for flow in flows):
            return False
        if source.runs_on and self._mesh.has_left(source.runs_on):
            return True
        if self._mesh.uavs[self.entry].ready and self.is_forwarded:
            self._active_at = state.now
            return self._rules.idle_s(self.entry, self.pair) >= state.settings.idle_s
        active_at = max([self._active_at, *(flow.activity.active_at for flow in flows)])
        return state.now - active_at >= state.settings.idle_s

    # Its flows

    def adopt_flows(self) -> None:
        """Take the flows that it had before a restart. A rule that delivers names the listener."""
        for flow in list(self._flows.with_alias):
            if stream_of(flow) == (self.pair[0], self.number) and not flow.activity.expired:
                listener = flow.via[1] if flow.via else self._listener_by_rules(flow)
                if listener and listener not in self.flows:
                    if not flow.via:
                        self._flows.rename(flow, self._name(listener))
                    macs = (rule.host_mac for rule in flow.rules.values())
                    self._listeners.assume(listener, self.pair[1], group_mac(self.pair[1]) in macs)
                    self._take(flow, listener)

    def _listener_by_rules(self, flow: Flow) -> str | None:
        for uav, rule in flow.rules.items():
            hosts = self._mesh.hosts_by_mac.get(rule.host_mac or b"", ())
            if rule.host_mac == group_mac(self.pair[1]):
                hosts = self._mesh.hosts_at((uav, rule.port))
            if hosts:
                return hosts[0].ip
        return None

    def _name(self, listener: str) -> str:
        return "-".join([*self.pair, listener])

    def _take(self, flow: Flow, listener: str) -> None:
        """Make a flow the one that carries this stream to this listener."""
        self.flows[listener] = flow
        if source := self.source:
            self._flows.set_endpoints(flow, (source.ip, listener))
        group = self.pair[1]
        is_for_port = self._listeners.is_for_port(listener, group)
        self._flows.set_multicast(flow, Multicast(group, self._entries, is_for_port))

    def add_flow(self, listener: str) -> Flow | None:
        """Return the flow to this listener. It is added if need be, unless a limit is reached."""
        self.adopt_flows()
        if listener in self.flows:
            return self.flows[listener]
        (source, group) = self.pair
        known = self._flows.by_pair
        pairs = ((source, aliases.alias_of(self.number, n)) for n in range(aliases.LISTENERS))
        pair = next((pair for pair in pairs if pair not in known), None)
        if pair is None or len(self._flows.by_id) >= MOST_FLOWS:
            what = f"{MOST_FLOWS:,} flows" if pair else f"{aliases.LISTENERS} listeners of {group}"
            self._state.outbox.warn("limit", f"The limit of {what} is reached")
            return None
        flow = self._flows.learn(pair, self._name(listener))
        self._take(flow, listener)
        return flow

    def _update_flows(self, source: Host) -> None:
        mesh = self._mesh
        known = self._flows.with_alias
        self.flows = {ip: flow for ip, flow in self.flows.items() if flow in known}
        hosts = filter(None, map(mesh.hosts.get, self._listeners.of(*self.pair)))
        wanted = {host.ip: host for host in hosts if self._needs_flow(host, source)}
        for ip, flow in self.flows.items():
            self._set_wanted(flow, ip in wanted or not flow.learned)
            self._take(flow, ip)
        for ip, host in wanted.items():
            # A switch that has not been read may still hold this listener's flow.
            is_read = any(mesh.uavs[uav].ready for uav in host.ports)
            if ip not in self.flows and is_read and not self.add_flow(ip):
                return

    def _needs_flow(self, listener: Host, source: Host) -> bool:
        hears_it_anyway = not source.ports.items().isdisjoint(listener.ports.items())
        return not (hears_it_anyway or (listener.runs_on and self._mesh.has_left(listener.runs_on)))

    def _set_wanted(self, flow: Flow, is_wanted: bool) -> None:
        if flow.activity.expired == is_wanted:
            flow.activity.set_expired(not is_wanted)
            self._flows.interrupt([flow])

    # Its entry

    def _choose_entry(self, source: Host) -> None:
        """Take a better entry once every working flow has its rules there, and waits for it."""
        best = best_entry(self._mesh, source, [self.entry])
        wanted = (flow for flow in self.flows.values() if not flow.activity.expired)
        working = (flow for flow in wanted if flow.working)
        if best and all(best in flow.ingress for flow in working):
            self.entry = best
            self._entries = self._entries | {best}

    async def _update_rules(self, source: Host) -> None:
        """Change the rules in such an order that just one copy of each packet gets in."""
        pair = self.pair
        rules = self._rules
        ports = dict(source.ports)
        reporting = {uav: SourceRule(ports[uav], source.mac, reports=True) for uav in ports}
        for uav, rule in list(rules.in_place.get(pair, {}).items()):
            is_old_entry = rule.sets and uav != self.entry
            if uav not in ports:
                await rules.set(uav, pair, None)
            elif is_old_entry and not await rules.set(uav, pair, reporting[uav]):
                return
        if self.entry not in ports:
            return
        if not self.is_forwarded:
            is_reported = await rules.set(self.entry, pair, reporting[self.entry])
            if not (is_reported and self._is_set_up()):
                return
        for uav in sorted(ports.keys() - {self.entry}):
            await rules.set(uav, pair, SourceRule(ports[uav], source.mac))
        used = (aliases.numbers_of(flow.pair[1])[1] for flow in self.flows.values() if flow.pair)
        sets = max(used, default=0) // aliases.SET_SIZE + 1
        rule = SourceRule(ports[self.entry], source.mac, self.number, sets)
        if await rules.set(self.entry, pair, rule):
            self._entries = frozenset([self.entry])

    def _is_set_up(self) -> bool:
        """Say whether the listeners have their flows. If none is known, wait for some to answer."""
        age_s = self._state.now - self._began_at
        blockers = self._flows.blockers
        flows = self.flows.values()
        if not all(flow.working or flow in blockers for flow in flows):
            return age_s >= SET_UP_S
        return bool(flows) or age_s >= FIRST_ANSWERS_S
