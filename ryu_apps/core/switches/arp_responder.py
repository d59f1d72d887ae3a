"""The rules by which switches answer ARP, so that flows outlast a dead controller.

The answers steer no host: one that has several uplinks only has its present belief confirmed.
"""

from collections.abc import Iterable, Iterator

from ryu_apps.core.model import Host, State, Uav
from ryu_apps.core.model.messages import ArpRule, SetArpRule
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane

RULES_A_PERIOD = 400  # that are compared


class ArpResponder:
    """One rule for each host and each peer that it sends to."""

    def __init__(self, state: State, channels: Channels, control: ControlPlane) -> None:
        self._state = state
        self._mesh = state.mesh
        self._channels = channels
        self._control = control
        self._in_place: dict[str, set[ArpRule]] = {}
        self._due: dict[str, None] = {}
        self._versions = (-1, -1)

    def on_table(self, uav: Uav, rules: Iterable[ArpRule]) -> None:
        """Note the ARP rules that a switch's table holds."""
        self._in_place[uav.id] = set(rules)
        self._due[uav.id] = None

    def update(self) -> None:
        """Bring a few switches' rules up to date, unless something more urgent is under way."""
        state = self._state
        is_retiring = any(one.state == "running" for one in state.retirements.open)
        if is_retiring or state.recovery.is_on or self._control.is_congested:
            return
        versions = (self._mesh.version, state.flows.endpoints_version)
        if not self._due and versions != self._versions:
            self._versions = versions
            self._due = dict.fromkeys(self._channels.by_uav)
        compared = changed = 0
        most_changes = self._control.limits.arp_rule_changes
        while self._due and compared < RULES_A_PERIOD and changed < most_changes:
            name = self._due.popitem()[0]
            channel = self._channels.by_uav.get(name)
            if channel and channel.uav.ready and channel.uav.state != "released":
                hosts = self._mesh.hosts_on[name].values()
                wanted = {rule for host in hosts for rule in self._rules_for(channel.uav, host)}
                there = self._in_place.get(name, set())
                self._in_place[name] = wanted
                # Removals go first, for two rules may differ in nothing that they match.
                for rule in [*sorted(there - wanted), *sorted(wanted - there)]:
                    state.outbox.send(SetArpRule(channel.conn, rule, rule in wanted))
                compared += 1 + len(wanted)
                changed += len(there ^ wanted)

    def _rules_for(self, uav: Uav, host: Host) -> Iterator[ArpRule]:
        port = host.ports[uav.id]
        for flow in self._state.flows.by_host.get(host.ip, ()):
            source, target = flow.endpoints or ("", "")
            peer = self._mesh.hosts.get(target)
            if peer and source == host.ip and host.answers_arp and not flow.has_alias:
                is_beside = peer.ports.get(uav.id) == port  # it may well answer by itself
                next_hop_mac = peer.mac
                if is_beside or self._mesh.is_shared((uav.id, port)):
                    next_hop_mac = uav.macs.get(port, peer.mac)
                only_confirms = is_beside or len(host.ports) > 1
                yield ArpRule(port, host.ip, host.mac, peer.ip, next_hop_mac, only_confirms)
