"""What a window has to prove, as it follows from the model at one moment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ryu_apps.core.model import LOCAL, Flow, Hop, HostPair, Mesh, State, Uav
from ryu_apps.core.model.messages import Fields, WatchRule
from ryu_apps.core.proof import UnknownError
from ryu_apps.core.proof.handover import Handover, handover_of
from ryu_apps.core.proof.route import any_released, uavs_of, uplink_of
from ryu_apps.core.switches.foreign_rules import is_led_through
from ryu_apps.core.switches.watches import Watch

STANDING_REMAINS = "the standing routes or the broadcast tree still lead through it"


@dataclass
class Claim:
    """The claim that these hops are empty, and that the handovers' new hops carry their flows."""

    handovers: list[Handover]
    hops: dict[Hop, None] = field(default_factory=dict)
    watches: dict[Watch, str] = field(default_factory=dict)  # each with its packets, in words
    standing_at: float = -math.inf  # since when the standing rules lead around the UAV
    has_standing_traffic: bool = False

    @property
    def changed_at(self) -> float:
        """Return the time from which no rule sends a packet onto an old hop."""
        times = [one.changed_at for one in self.handovers]
        if self.has_standing_traffic:
            times.append(self.standing_at)
        return max(times, default=-math.inf)

    @property
    def witnesses(self) -> list[str]:
        """Return the UAVs at which the flows' new links begin and end."""
        ends = (uav for one in self.handovers for _, uav in one.ends)
        return list(dict.fromkeys(ends))

    def check_covered_by(self, earlier: "Claim", read_at: float) -> None:
        """Prove that readings which were taken for an earlier claim cover this one too."""
        new_links = {one.flow: one.new_links for one in earlier.handovers}
        for one in self.handovers:
            if one.changed_at >= read_at or one.new_links not in ([], new_links.get(one.flow)):
                raise UnknownError(f"the path of flow {one.flow.id} keeps changing")
        if self.has_standing_traffic and self.standing_at > read_at:
            raise UnknownError(STANDING_REMAINS)
        for hop in self.hops.keys() - earlier.hops.keys():
            raise UnknownError(f"{hop.name} has not been checked yet")
        for watch in self.watches.keys() - earlier.watches.keys():
            raise UnknownError(f"{self.watches[watch]} has not been checked yet")


def claim_for_flow(state: State, flow: Flow) -> Claim:
    """Return the claim that a flow has left all its old hops."""
    handover = handover_of(state.mesh, flow, None)
    claim = Claim([handover])
    for hop in (*handover.old_hops, *handover.merging_hops):
        _add_hop_of_flow(state.mesh, claim, hop, flow)
    return claim


def claim_for_uav(state: State, uav: Uav) -> Claim:
    """Return the claim that all flows have left a UAV."""
    mesh = state.mesh
    claim = Claim([])
    sent_on = list(_hops_of_other_rules(mesh, uav))
    # The last to move comes first, so that it is soon clear whether it is too early.
    for flow in reversed(flows_through(state, uav.id)):
        handover = handover_of(mesh, flow, uav.id)
        claim.handovers.append(handover)
        for hop in (*handover.old_hops, *handover.merging_hops):
            if hop.uav == uav.id:
                sent_on.append(hop)
            elif hop.to == uav.id:
                _add_hop(mesh, claim, hop)  # the UAV's own counters show what comes of it
            else:
                _add_hop_of_flow(mesh, claim, hop, flow)
    for hop in _tunnel_hops_toward(mesh, uav):
        _add_hop(mesh, claim, hop)
    sent_on += _add_standing(state, claim, uav)
    # A full link could starve a flow that a foreign rule leads here, for longer than we watch.
    for flow in state.flows.with_rule_on[uav.id]:
        if uav.id not in flow.own and is_led_through(mesh, flow, uav.id):
            for uplink in filter(None, (uplink_of(mesh, flow, one) for one in flow.ingress)):
                _add_hop_of_flow(mesh, claim, uplink, flow)
    own_addresses = _own_addresses(state, uav.id)
    for hop in dict.fromkeys(sent_on):
        if _add_hop(mesh, claim, hop) and not hop.is_host:
            watch = _watch_at_end(mesh, hop, None, own_addresses)
            claim.watches[watch] = f"what it has relayed over {hop.name}"
    return claim


def standing_left_at(state: State, uav: Uav) -> float:
    """Return since when the standing rules lead around a UAV. With force they need not."""
    return state.standing.bypassed.get(uav.id, -math.inf if uav.forced else math.inf)


def _add_standing(state: State, claim: Claim, uav: Uav) -> list[Hop]:
    """Add that the standing rules have left a UAV. Return the hops on which those may have sent.

    They count only the sum of what they relay, so that may have come and gone by any hop.
    """
    mesh = state.mesh
    claim.standing_at = standing_left_at(state, uav)
    claim.has_standing_traffic = state.standing.has_relayed_lately(uav.id)
    if not claim.has_standing_traffic:
        return []
    if claim.standing_at == math.inf:
        raise UnknownError(STANDING_REMAINS)
    links = mesh.links_from(uav.id)
    for hop in links:
        _add_hop(mesh, claim, mesh.reverse(hop))
    return [*links, *(host.hop(uav.id) for host in mesh.attached_hosts(uav.id))]


def flows_through(state: State, uav: str) -> list[Flow]:
    """Return the flows whose packets may reach a UAV.

    A flow of a released UAV is about to end, and counts only while its path leads here.
    """
    flows = state.flows.holders[uav]
    return [flow for flow in flows if uav in flow.path or not any_released(state.mesh, flow.own)]


def _add_hop(mesh: Mesh, claim: Claim, hop: Hop) -> bool:
    """Add a hop, unless it is gone, or a release has dealt with it. Say whether it was added."""
    is_out_of_reach = hop.is_host and mesh.is_out_of_reach(hop.uav)
    if any_released(mesh, uavs_of(hop)) or is_out_of_reach or not mesh.has_hop(hop):
        return False
    claim.hops[hop] = None
    return True


def _add_hop_of_flow(mesh: Mesh, claim: Claim, hop: Hop, flow: Flow) -> None:
    delivers = hop.is_host and flow.endpoints is not None and hop.to == flow.endpoints[1]
    if _add_hop(mesh, claim, hop) and not delivers:  # a host counts nothing for us
        watch = _watch_at_end(mesh, hop, flow.pair)
        claim.watches[watch] = f"flow {flow.id} over {hop.name}"


def _watch_at_end(
    mesh: Mesh, hop: Hop, pair: HostPair | None, but_from: frozenset[str] = frozenset()
) -> Watch:
    """Return the watch for what comes out of a link, or up from a host."""
    if hop.is_host:
        iface = hop.iface
        sender = mesh.hosts[hop.to].mac
    else:
        iface = mesh.reverse(hop).iface
        sender = mesh.mac_of(hop.iface)
    fields: Fields = (("in_port", iface[1]),)
    if mesh.is_shared(iface):
        fields += (("eth_src", sender.hex(":")), ("eth_dst", mesh.mac_of(iface).hex(":")))
    return Watch(iface[0], WatchRule(pair, fields, but_from))


def _own_addresses(state: State, uav: str) -> frozenset[str]:
    """Return the source addresses of what the UAV's own computer sends, as a gateway too."""
    own = {host.ip for host in state.mesh.hosts_at((uav, LOCAL))}
    flows = state.flows.with_rule_on[uav]
    behind = {f.pair[0] for f in flows if f.pair and f.endpoints and f.endpoints[0] in own}
    return frozenset(own | behind)


def _hops_of_other_rules(mesh: Mesh, uav: Uav) -> Iterator[Hop]:
    """Yield the hops on which the UAV's foreign rules and its used tunnels may have sent."""
    links = mesh.links_from(uav.id)
    uplinks = [host.hop(uav.id) for host in mesh.attached_hosts(uav.id)]
    for rule in uav.foreign:
        yield from (hop for hop in links + uplinks if rule.ports is None or hop.port in rule.ports)
    for label in sorted(uav.used_tunnels & uav.tunnels.keys()):
        action = uav.tunnels[label].action
        if hop := mesh.hop_taken(uav.id, action):
            yield hop
        elif action.host_mac:
            yield from (hop for hop in uplinks if hop.port == action.port)


def _tunnel_hops_toward(mesh: Mesh, uav: Uav) -> Iterator[Hop]:
    """Yield the hops of the tunnels that lead through a UAV. A backup may just have used them."""
    reached = [(uav.id, {n for n, rule in uav.tunnels.items() if rule.action.port != LOCAL})]
    for name, labels in reached:  # which grows as we go
        for hop in map(mesh.reverse, mesh.links_from(name) if labels else ()):
            rules = mesh.uavs[hop.uav].tunnels.items()
            leading = {n: rule.action for n, rule in rules if rule.next_label in labels}
            before = {n for n, action in leading.items() if mesh.hop_taken(hop.uav, action) == hop}
            if before and (hop.uav, before) not in reached:
                reached.append((hop.uav, before))
                yield hop
