"""Whether its new path would carry a working flow, found out before the flow moves.

A new hop may refuse some packets that the present path takes: those above its MTU, or those that a
foreign rule at its end matches. It is an *obstacle* if the flow has such packets, and to learn that
we watch for them where the flow enters the mesh.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ryu_apps.core.model import Flow, Hop, Mesh, Obstacle, State
from ryu_apps.core.model.messages import Fields, ForeignRule, WatchRule
from ryu_apps.core.model.topology.failover import is_bare_channel
from ryu_apps.core.probing.frame_sizes import ETHERNET, JUMBO, FrameSizes
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.routing.path_checks import Hosts, arrival
from ryu_apps.core.switches.watches import Watch


class Ways(NamedTuple):
    """All hops of a flow's present path and of its new one."""

    hosts: Hosts
    old: Sequence[Hop]
    new: Sequence[Hop]


class _Suspect(NamedTuple):
    hop: Hop
    reason: str
    refused: WatchRule | None = None  # the packets that it would not carry, unless that is all


class RuleOnHop(NamedTuple):
    """A foreign rule that a flow meets. With no `fields`, it takes all of the flow."""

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
    """The parts that the search uses."""

    state: State
    sizes: FrameSizes
    readers: Readers

    async def find(self, flow: Flow, ways: Ways, since: int) -> Obstacle | None:
        """Return an obstacle on the new hops, from what is measured after that sequence number."""
        loop = self.state.loop
        taken = [hop for hop in ways.new if hop not in ways.old]
        short_hops = loop.spawn(self._short_hops(flow, ways, taken, since), flow)
        suspects = await self._foreign_rules(flow, ways, taken, since) + await short_hops
        found = next((one for one in suspects if one.refused is None), None)
        if suspects and not found:
            found = await self._first_with_packets(flow, suspects)
        return Obstacle(found.hop, found.reason, loop.now) if found else None

    async def _short_hops(
        self, flow: Flow, ways: Ways, taken: list[Hop], since: int
    ) -> list[_Suspect]:
        """Return the new hop with the least MTU, unless a hop that is left has the same one."""
        if is_bare_channel(self.state.mesh, self.state.flows, flow):
            return []  # its segments are short, and measuring takes much airtime
        mean = _mean_octets(flow)
        most = JUMBO if mean > ETHERNET else ETHERNET
        new = {hop: self.sizes.longest(hop, most, since) for hop in taken}
        longest = {hop: await result or 0 for hop, result in new.items()}
        hop = min(longest, key=longest.__getitem__, default=None)
        if hop is None or longest[hop] == most:
            return []
        if not longest[hop]:
            return [_Suspect(hop, hop.silence)]
        old = [self.sizes.longest(one, most, since) for one in ways.old if one not in ways.new]
        # A smaller one proves nothing, for loss can make an MTU seem smaller than it is.
        if longest[hop] in [await result for result in old]:
            return []
        reason = f"{hop.name} passes no frame of over {longest[hop]} bytes"
        if mean > longest[hop]:
            return [_Suspect(hop, reason)]
        return [_Suspect(hop, reason, WatchRule(flow.pair, longer_than=longest[hop]))]

    async def _foreign_rules(
        self, flow: Flow, ways: Ways, taken: list[Hop], since: int
    ) -> list[_Suspect]:
        """Return the rules that may take the flow on the new hops, and do not on the old ones."""
        mesh = self.state.mesh
        if unread := await self._unread(self._ends(taken, ways.hosts), since):
            its_hops = [hop for hop in taken if unread[0] in (hop.uav, hop.to)]
            return [_Suspect((its_hops or taken)[0], f"the rules of {unread[0]} cannot be read")]
        if not any(any(rules_on(mesh, flow, hop, ways.hosts)) for hop in taken):
            return []
        await self.readers.foreign_scan.refresh(self._ends(ways.old, ways.hosts), since)
        met = {one.effect for hop in ways.old for one in rules_on(mesh, flow, hop, ways.hosts)}
        suspects = []
        for hop in taken:
            for one in rules_on(mesh, flow, hop, ways.hosts):
                if one.effect not in met:
                    suspects.append(_suspect_rule(flow, hop, one))
        return suspects

    async def _unread(self, uavs: list[str], since: int) -> list[str]:
        """Learn the foreign rules of these UAVs, and return those that do not tell in time."""
        loop = self.state.loop
        settings = self.state.settings
        gives_up_at = loop.now + settings.patience_s
        while uavs := await self.readers.foreign_scan.refresh(uavs, since):
            if loop.now >= gives_up_at:
                break
            await loop.sleep(settings.counter_lag_s)
        return uavs

    def _ends(self, hops: Sequence[Hop], hosts: Hosts) -> list[str]:
        mesh = self.state.mesh
        arrivals = (arrival(mesh, hop, hosts) for hop in hops if mesh.has_hop(hop))
        return [uav for uav, _ in filter(None, arrivals)]

    async def _first_with_packets(self, flow: Flow, suspects: list[_Suspect]) -> _Suspect | None:
        """Watch the flow for UAV_QUIET_S. A suspect that cannot be watched for is guilty."""
        loop = self.state.loop
        settings = self.state.settings
        watched = {
            Watch(uav, one.refused): one
            for one in suspects
            for uav in sorted(flow.ingress)
            if one.refused
        }
        user = object()
        self.readers.watches.keep(user, watched)
        try:
            ends_at = math.inf
            while True:
                is_last = loop.now >= ends_at
                counts = await self.readers.read_watches(watched)
                for watch, suspect in watched.items():
                    if watch not in counts or counts[watch][1]:
                        return suspect
                if is_last:
                    return None
                ends_at = min(ends_at, loop.now + settings.quiet_s + settings.counter_lag_s)
                await loop.sleep(min(settings.counter_lag_s, ends_at - loop.now + 1e-6))
        finally:
            self.readers.watches.keep(user, ())


def _suspect_rule(flow: Flow, hop: Hop, found: RuleOnHop) -> _Suspect:
    reason = f"the rule on {found.uav} with {found.rule.name} is not ours, and takes its packets"
    if not found.fields:
        return _Suspect(hop, reason)
    return _Suspect(hop, reason, WatchRule(flow.pair, found.fields))


def _mean_octets(flow: Flow) -> float:
    """Return the mean length of a flow's frames where it enters the mesh, or else 0."""
    counters = [flow.activity.counters.get(uav) for uav in flow.ingress]
    means = [one.octets / one.packets for one in counters if one and one.packets]
    return max(means, default=0)


def rules_on(mesh: Mesh, flow: Flow, hop: Hop, hosts: Hosts) -> Iterator[RuleOnHop]:
    """Yield the foreign rules that may take the flow's packets as they arrive by this hop."""
    found = arrival(mesh, hop, hosts) if mesh.has_hop(hop) else None
    if flow.pair is None or found is None:
        return
    uav, hop_fields = found
    known = dict(hop_fields)
    for rule in mesh.uavs[uav].above_ours:
        fits = all(_admits(value, known[key]) for key, value in rule.fields if key in known)
        if fits and rule.may_match(flow.pair):
            packet_fields = tuple((key, value) for key, value in rule.fields if key not in known)
            yield RuleOnHop(uav, rule, packet_fields)


def _admits(wanted: object, actual: object) -> bool:
    """Say whether a match on a port or a MAC address, which may have a mask, fits this value."""
    if not isinstance(wanted, tuple):
        return wanted == actual
    value, mask = map(_as_number, wanted)
    return _as_number(actual) & mask == value & mask


def _as_number(field: object) -> int:
    return int(str(field).replace(":", "") or "0", 16)
