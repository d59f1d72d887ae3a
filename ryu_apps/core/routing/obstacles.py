"""This finds out, before a working flow moves, whether its new path would carry it.

A new hop may refuse some packets that the present path takes: those above its MTU, or those that a
foreign rule at its end matches. It is an *obstacle* if the flow has such packets, and to learn that
we count them where the flow enters the mesh.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ryu_apps.core.model import Flow, Hop, Mesh, Obstacle, State
from ryu_apps.core.model.messages import CountingRule, Fields, ForeignRule
from ryu_apps.core.probing.frame_sizes import ETHERNET, JUMBO, FrameSizes
from ryu_apps.core.routing.path_checks import Hosts, arrival
from ryu_apps.core.switches.flow_counters import LAG_S, POLL_S, FlowCounter, FlowCounters
from ryu_apps.core.switches.foreign_scan import ForeignRuleScan


class Ways(NamedTuple):
    """These are all hops of a flow's present path and of its new one."""

    hosts: Hosts
    old: Sequence[Hop]
    new: Sequence[Hop]


class _Suspect(NamedTuple):
    hop: Hop
    reason: str
    refused: CountingRule  # the packets that it would not carry; an empty rule means all


class RuleOnHop(NamedTuple):
    """This is a foreign rule that a flow meets. With no `fields`, it takes all of the flow."""

    uav: str
    rule: ForeignRule
    fields: Fields  # those that depend on the packet, and not on the hop

    @property
    def effect(self) -> object:
        """Return what is equal for two rules that do the same to the same packets."""
        rule = self.rule
        return rule.source, rule.target, self.fields, rule.forwards and (self.uav, rule.name)


@dataclass(frozen=True)
class ObstacleSearch:
    """These are the parts that the search uses."""

    state: State
    sizes: FrameSizes
    foreign_scan: ForeignRuleScan

    async def find(
        self, flow: Flow, ways: Ways, counters: FlowCounters, since: int
    ) -> Obstacle | None:
        """Return an obstacle on the new hops, from what is measured after that sequence number."""
        loop, taken = self.state.loop, [hop for hop in ways.new if hop not in ways.old]
        short_hops = loop.spawn(self._short_hops(flow, ways, taken, since), flow)
        suspects = await self._foreign_rules(flow, ways, taken, since) + await short_hops
        found = next((one for one in suspects if one.refused == CountingRule()), None)
        if suspects and not found:
            found = await self._first_with_packets(flow, suspects, counters)
            counters.clear()
        return Obstacle(found.hop, found.reason, loop.now) if found else None

    async def _short_hops(
        self, flow: Flow, ways: Ways, taken: list[Hop], since: int
    ) -> list[_Suspect]:
        """Return the new hop with the least MTU, unless a hop that is left has the same one."""
        counters = filter(None, map(flow.counters.get, flow.ingress))
        mean = max((one.octets / one.packets for one in counters if one.packets), default=0)
        most = JUMBO if mean > ETHERNET else ETHERNET
        new = {hop: self.sizes.longest(hop, most, since) for hop in taken}
        longest = {hop: await result or 0 for hop, result in new.items()}
        hop = min(longest, key=longest.__getitem__, default=None)
        if hop is None or longest[hop] == most:
            return []
        if not longest[hop]:
            return [_Suspect(hop, hop.silence, CountingRule())]
        old = [self.sizes.longest(one, most, since) for one in ways.old if one not in ways.new]
        # A smaller one proves nothing, for loss can make an MTU seem smaller than it is.
        if longest[hop] in [await result for result in old]:
            return []
        reason = f"{hop.name} passes no frame of over {longest[hop]} bytes"
        too_long = CountingRule(is_outgoing=True, longer_than=longest[hop])
        return [_Suspect(hop, reason, CountingRule() if mean > longest[hop] else too_long)]

    async def _foreign_rules(
        self, flow: Flow, ways: Ways, taken: list[Hop], since: int
    ) -> list[_Suspect]:
        """Return the rules that may take the flow on the new hops, and do not on the old ones."""
        mesh = self.state.mesh
        unread = await self.foreign_scan.refresh(self._ends(taken, ways.hosts), since)
        for hop in taken:
            for uav in set(self._ends([hop], ways.hosts)).intersection(unread):
                if uav not in flow.path and mesh.uavs[uav].ready:
                    return [_Suspect(hop, f"the rules of {uav} cannot be read", CountingRule())]
        if not any(any(rules_on(mesh, flow, hop, ways.hosts)) for hop in taken):
            return []
        await self.foreign_scan.refresh(self._ends(ways.old, ways.hosts), since)
        met = {one.effect for hop in ways.old for one in rules_on(mesh, flow, hop, ways.hosts)}
        return [
            _Suspect(
                hop,
                f"the rule on {one.uav} with {one.rule.name} is not ours, and takes its packets",
                CountingRule(one.fields),
            )
            for hop in taken
            for one in rules_on(mesh, flow, hop, ways.hosts)
            if one.effect not in met
        ]

    def _ends(self, hops: Sequence[Hop], hosts: Hosts) -> list[str]:
        mesh = self.state.mesh
        arrivals = (arrival(mesh, hop, hosts) for hop in hops if mesh.has_hop(hop))
        return [uav for uav, _ in filter(None, arrivals)]

    async def _first_with_packets(
        self, flow: Flow, suspects: list[_Suspect], counters: FlowCounters
    ) -> _Suspect | None:
        """Watch the flow for UAV_QUIET_S. A suspect whose packets cannot be counted is guilty."""
        loop, ingress = self.state.loop, sorted(flow.ingress)
        watched = {FlowCounter(uav, one.refused): one for one in suspects for uav in ingress}
        await counters.add(watched)
        ends_at = loop.now + self.state.settings.quiet_s + LAG_S
        while loop.now < ends_at:
            await loop.sleep(min(POLL_S, ends_at - loop.now + 1e-6))
            samples = await counters.read(watched)
            for counter, suspect in watched.items():
                if counter not in samples or samples[counter].matched.packets:
                    return suspect
        return None


def rules_on(mesh: Mesh, flow: Flow, hop: Hop, hosts: Hosts) -> Iterator[RuleOnHop]:
    """Yield the foreign rules that may take the flow's packets as they arrive by this hop."""
    if flow.pair and mesh.has_hop(hop) and (found := arrival(mesh, hop, hosts)):
        uav, known = found[0], dict(found[1])
        for rule in mesh.uavs[uav].above_ours:
            fits = all(_admits(value, known[key]) for key, value in rule.fields if key in known)
            if fits and rule.may_match(flow.pair):
                yield RuleOnHop(uav, rule, tuple(f for f in rule.fields if f[0] not in known))


def _admits(wanted: object, actual: object) -> bool:
    """Say whether a match on a port or a MAC address, which may have a mask, fits this value."""
    if not isinstance(wanted, tuple):
        return wanted == actual
    value, mask, address = (int(str(one).replace(":", "") or "0", 16) for one in (*wanted, actual))
    return address & mask == value & mask
