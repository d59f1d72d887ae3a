"""What a window has to prove, as it follows from the model at one moment."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from ryu_apps.core.model import LOCAL, Flow, Hop, HostPair, Mesh, State, Uav
from ryu_apps.core.model.messages import Fields, WatchRule
from ryu_apps.core.proof import UnknownError
from ryu_apps.core.proof.handover import Handover, handover_from, whole_handover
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
        times = [handover.changed_at for handover in self.handovers]
        if self.has_standing_traffic:
            times.append(self.standing_at)
        return max(times, default=-math.inf)

    @property
    def witnesses(self) -> list[str]:
        """Return the UAVs at which the flows' new links begin and end."""
        ends = (end for handover in self.handovers for end in handover.ends)
        return list(dict.fromkeys(uav for _, uav in ends))

    def check_covered_by(self, earlier: "Claim", read_at: float) -> None:
        """Prove that readings which were taken for an earlier claim cover this one too."""
        read_links = {handover.flow: handover.new_links for handover in earlier.handovers}
        for handover in self.handovers:
            links = handover.new_links
            has_unread_links = bool(links) and links != read_links.get(handover.flow)
            if handover.changed_at >= read_at or has_unread_links:
                raise UnknownError(f"the path of flow {handover.flow.id} keeps changing")
        if self.has_standing_traffic and self.standing_at > read_at:
            raise UnknownError(STANDING_REMAINS)
        for hop in self.hops.keys() - earlier.hops.keys():
            raise UnknownError(f"{hop.name} has not been checked yet")
        for watch in self.watches.keys() - earlier.watches.keys():
            raise UnknownError(f"{self.watches[watch]} has not been checked yet")


def claim_for_flow(state: State, flow: Flow) -> Claim:
    """Return the claim that a flow has left all its old hops."""
    handover = whole_handover(state.mesh, flow)
    claim = Claim([handover])
    for hop in (*handover.old_hops, *handover.merging_hops):
        _add_hop_of_flow(state.mesh, claim, hop, flow)
    return claim


def claim_for_uav(state: State, uav: Uav) -> Claim:
    """Return the claim that all flows have left a UAV."""
    mesh = state.mesh
    claim = Claim([])
    outgoing = _hops_of_other_rules(mesh, uav)
    outgoing += _add_handovers(state, claim, uav)
    for hop in _tunnel_hops_toward(mesh, uav):
        _add_hop(mesh, claim, hop)
    outgoing += _add_standing(state, claim, uav)
    _add_diverted_flows(state, claim, uav)
    _add_outgoing_hops(state, claim, uav, outgoing)
    return claim


def _add_handovers(state: State, claim: Claim, uav: Uav) -> list[Hop]:
    """Add the flows that have left a UAV. Return the hops on which the UAV has sent them."""
    mesh = state.mesh
    outgoing = []
    # The last to move comes first, so that it is soon clear whether it is too early.
    for flow in reversed(flows_through(state, uav.id)):
        handover = handover_from(mesh, flow, uav.id)
        claim.handovers.append(handover)
        for hop in (*handover.old_hops, *handover.merging_hops):
            if hop.uav == uav.id:
                outgoing.append(hop)
            elif hop.to == uav.id:
                _add_hop(mesh, claim, hop)  # the UAV's own counters show what comes of it
            else:
                _add_hop_of_flow(mesh, claim, hop, flow)
    return outgoing


def _add_diverted_flows(state: State, claim: Claim, uav: Uav) -> None:
    """Add the uplinks of the flows that a foreign rule leads through a UAV.

    A full link could starve such a flow on its way to the UAV, for longer than we watch.
    """
    mesh = state.mesh
    for flow in state.flows.with_rule_on[uav.id]:
        if uav.id in flow.own or not is_led_through(mesh, flow, uav.id):
            continue
        for ingress in flow.ingress:
            uplink = uplink_of(mesh, flow, ingress)
            if uplink:
                _add_hop_of_flow(mesh, claim, uplink, flow)


def _add_outgoing_hops(state: State, claim: Claim, uav: Uav, hops: list[Hop]) -> None:
    """Add hops out of a UAV, with a watch for all that it has relayed over each link."""
    own_addresses = _own_addresses(state, uav.id)
    for hop in dict.fromkeys(hops):
        is_added = _add_hop(state.mesh, claim, hop)
        if is_added and not hop.is_host:
            watch = _watch_at_end(state.mesh, hop, None, but_from=own_addresses)
            claim.watches[watch] = f"what it has relayed over {hop.name}"


def has_no_standing_rules(state: State, uav: Uav) -> bool:
    """Say whether the standing rules lead around a UAV. With force they need not."""
    return _standing_left_at(state, uav) < math.inf


def _standing_left_at(state: State, uav: Uav) -> float:
    if uav.id in state.standing.bypassed:
        return state.standing.bypassed[uav.id]
    return -math.inf if uav.forced else math.inf


def _add_standing(state: State, claim: Claim, uav: Uav) -> list[Hop]:
    """Add that the standing rules have left a UAV. Return the hops on which those may have sent.

    They count only the sum of what they relay, so that may have come and gone by any hop.
    """
    mesh = state.mesh
    claim.standing_at = _standing_left_at(state, uav)
    claim.has_standing_traffic = state.standing.has_relayed_lately(uav.id)
    if not claim.has_standing_traffic:
        return []
    if not has_no_standing_rules(state, uav):
        raise UnknownError(STANDING_REMAINS)
    links = mesh.links_from(uav.id)
    for hop in links:
        _add_hop(mesh, claim, mesh.reverse(hop))
    return links + _uplinks(mesh, uav)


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
    is_added = _add_hop(mesh, claim, hop)
    target = flow.endpoints[1] if flow.endpoints else None
    delivers = hop.is_host and hop.to == target
    if is_added and not delivers:  # a host counts nothing for us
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
    behind = set()
    for flow in state.flows.with_rule_on[uav]:
        if flow.pair and flow.endpoints and flow.endpoints[0] in own:
            behind.add(flow.pair[0])
    return frozenset(own | behind)


def _uplinks(mesh: Mesh, uav: Uav) -> list[Hop]:
    return [host.hop(uav.id) for host in mesh.attached_hosts(uav.id)]


def _hops_of_other_rules(mesh: Mesh, uav: Uav) -> list[Hop]:
    """Return the hops on which the UAV's foreign rules and its used tunnels may have sent."""
    uplinks = _uplinks(mesh, uav)
    all_hops = mesh.links_from(uav.id) + uplinks
    hops = []
    for rule in uav.foreign:
        if rule.ports is None:
            hops += all_hops
        else:
            hops += [hop for hop in all_hops if hop.port in rule.ports]
    for label in sorted(uav.used_tunnels & uav.tunnels.keys()):
        action = uav.tunnels[label].action
        if link := mesh.hop_taken(uav.id, action):
            hops.append(link)
        elif action.host_mac:
            hops += [hop for hop in uplinks if hop.port == action.port]
    return hops


def _tunnel_hops_toward(mesh: Mesh, uav: Uav) -> Iterator[Hop]:
    """Yield the hops of the tunnels that lead through a UAV. A backup may just have used them."""
    relaying = {label for label, rule in uav.tunnels.items() if rule.action.port != LOCAL}
    reached = [(uav.id, relaying)] if relaying else []
    for name, labels in reached:  # which grows as we follow the tunnels backward
        for hop in map(mesh.reverse, mesh.links_from(name)):
            earlier_labels = _labels_leading_over(mesh, hop, labels)
            if earlier_labels and (hop.uav, earlier_labels) not in reached:
                reached.append((hop.uav, earlier_labels))
                yield hop


def _labels_leading_over(mesh: Mesh, hop: Hop, next_labels: set[int]) -> set[int]:
    """Return the labels of the tunnel rules that send over a hop with one of these labels."""
    return {
        label
        for label, rule in mesh.uavs[hop.uav].tunnels.items()
        if rule.next_label in next_labels and mesh.hop_taken(hop.uav, rule.action) == hop
    }
