"""What the switches have for failing over by themselves: slots and tunnels."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.flows.flow import Flow
from ryu_apps.core.model.flows.owner import Flows
from ryu_apps.core.model.messages import (
    RULES_A_SLOT,
    Action,
    FailoverRules,
    FixedRules,
    TunnelRule,
)
from ryu_apps.core.model.topology.mesh import Mesh
from ryu_apps.core.model.topology.nodes import Hop, Host, Slot, Uav
from ryu_apps.core.ownership import owned
from ryu_apps.planning.routing import Path


class Tunnel(NamedTuple):
    """Where the rules lead from one label on, as far as we know them."""

    path: Path
    labels: tuple[int, ...]  # on each of those UAVs
    delivery: Action | None  # its last rule, or None if a rule or a link on the way is missing

    def delivers_to(self, host: Host | None) -> bool:
        """Say whether the tunnel is whole, and ends where this host is."""
        return bool(host and self.delivery and self.delivery == host.delivery(self.path[-1]))


def follow_tunnel(mesh: Mesh, name: str, label: int) -> Tunnel:
    """Follow a tunnel by its MAC addresses, for a link that we gave up may still carry it."""
    path = [name]
    labels = [label]
    is_whole = True
    while rule := mesh.uavs[name].tunnels.get(label):
        if rule.action.host_mac:
            return Tunnel(tuple(path), tuple(labels), rule.action if is_whole else None)
        is_whole = is_whole and mesh.hop_taken(name, rule.action) is not None
        following = mesh.uav_addressed_by(rule.action)
        if following is None or following in path:
            break
        name = following
        label = rule.next_label
        path.append(name)
        labels.append(label)
    return Tunnel(tuple(path), tuple(labels), None)


def backup_of(mesh: Mesh, flow: Flow, name: str) -> Tunnel | None:
    """Return the tunnel into which a flow's rule on this UAV would fail over."""
    backup = flow.backups.get(name)
    return follow_tunnel(mesh, name, backup.label) if backup else None


def has_failed_over(mesh: Mesh, flow: Flow, name: str) -> bool:
    """Say whether a flow's rule uses its backup. With no channel, only its link can tell us."""
    uav = mesh.uavs[name]
    backup = flow.backups.get(name)
    if backup is None:
        return False
    slot = uav.slots.get(backup.slot)
    if slot is None or not slot.is_live:
        return True
    return not uav.ready and mesh.hop_taken(name, flow.rules[name]) is None


def slot_of(mesh: Mesh, hop: Hop) -> Slot | None:
    """Return the slot that is assigned to this hop."""
    toward = Action(hop.port, macs=mesh.macs_of(hop))
    return next((slot for slot in mesh.uavs[hop.uav].slots.values() if slot.toward == toward), None)


def is_watched(mesh: Mesh, hop: Hop) -> bool:
    """Say whether heartbeats cross this hop, so that its switch would report their end."""
    slot = slot_of(mesh, hop)
    return slot is not None and slot.is_live


def has_lost_heartbeats(mesh: Mesh, hop: Hop) -> bool:
    """Say whether the heartbeats over this hop have stopped, and have not begun again."""
    slot = slot_of(mesh, hop)
    return slot is not None and slot.has_failed


def is_bare_channel(mesh: Mesh, flows: Flows, flow: Flow) -> bool:
    """Say whether a flow crosses a radio, and carries nothing but a control channel."""
    if flow in flows.with_user_data or not (flow.pair and mesh.is_control(flow.pair)):
        return False
    return any(mesh.is_shared((uav, rule.port)) for uav, rule in flow.rules.items())


def hops_in_use(mesh: Mesh, flows: Flows, name: str) -> set[Hop]:
    """Return the hops on which this UAV's rules send users' flows to other UAVs."""
    carrying = (one for one in flows.with_rule_on[name] if not is_bare_channel(mesh, flows, one))
    passing = (flow for flow in carrying if name in flow.path or not flow.path)
    hops = (mesh.hop_taken(name, flow.rules[name]) for flow in passing)
    return {hop for hop in hops if hop}


@owned
class Failover:
    """The owner of the slots and the tunnel rules of every UAV.

    `version` rises with each change, and so stays 0 in a mesh that has neither.
    """

    _loop: Loop
    version: int = 0

    def take_slots(self, uav: Uav, live: Mapping[int, bool]) -> None:
        """Take the slots of a switch that has just connected. Its table says what they watch."""
        self.version += bool(uav.slots or live)
        uav.slots = {n: Slot(n, is_live, self._loop.now) for n, is_live in live.items()}

    def set_live(self, uav: Uav, number: int, is_live: bool) -> None:
        """Note whether a slot hears heartbeats. The slot may be new."""
        slot = uav.slots.setdefault(number, Slot(number, is_live, self._loop.now))
        slot.has_failed = slot.is_live and not is_live and slot.toward is not None
        slot.is_live = is_live
        slot.changed_at = self._loop.now
        self.version += 1

    def remove_slot(self, uav: Uav, number: int) -> None:
        """Note that a slot's ports are gone."""
        uav.slots.pop(number, None)
        self.version += 1

    def assign(self, uav: Uav, number: int, toward: Action | None) -> None:
        """Note which neighbour a slot's heartbeats go to."""
        if number in uav.slots and uav.slots[number].toward != toward:
            uav.slots[number].toward = toward
            uav.slots[number].has_failed = False
            self.version += 1

    def set_beacon_ports(self, uav: Uav, ports: frozenset[int]) -> None:
        """Note the ports on which a switch sends its beacon and takes tunnels in."""
        self.version += uav.beacon_ports != ports
        uav.beacon_ports = ports

    def set_tunnel(self, uav: Uav, label: int, rule: TunnelRule | None) -> None:
        """Note a tunnel rule, or with None that the switch has none with this label."""
        self.version += uav.tunnels.get(label) != rule
        if rule:
            uav.tunnels[label] = rule
        else:
            uav.tunnels.pop(label, None)

    def adopt(self, uav: Uav, parts: list[FailoverRules], fixed: FixedRules) -> None:
        """Take what a switch's table holds. A rule counts only with the fixed rules it needs."""
        self._adopt_slots(uav, parts)
        whole = (part.beacon_ports for part in parts if part.beacon_needs <= fixed)
        self.set_beacon_ports(uav, frozenset().union(*whole))
        self._adopt_tunnels(uav, parts)

    def _adopt_slots(self, uav: Uav, parts: list[FailoverRules]) -> None:
        """Adopt each slot that has all its rules. Any other counts as free."""
        rules = [rule for part in parts for rule in part.slots]
        found = Counter(number for number, _ in rules)
        sending = {number: toward for number, toward in rules if toward}
        for number in uav.slots:
            is_whole = found[number] == RULES_A_SLOT
            self.assign(uav, number, sending.get(number) if is_whole else None)

    def _adopt_tunnels(self, uav: Uav, parts: list[FailoverRules]) -> None:
        rules = {label: rule for part in parts for label, rule in part.tunnels.items()}
        for label in {**uav.tunnels, **rules}:
            self.set_tunnel(uav, label, rules.get(label))
        counts = (count for part in parts for count in part.tunnel_packets.items())
        uav.used_tunnels = frozenset(label for label, packets in counts if packets)
