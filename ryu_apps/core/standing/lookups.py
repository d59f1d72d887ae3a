"""The standing rules that need no order, and the deletion of those for hosts that are gone."""

from collections.abc import Iterator

from ryu_apps.core.model import State
from ryu_apps.core.model.standing.rules import (
    Answer,
    Arrival,
    Base,
    Branch,
    Inlet,
    Key,
    Mode,
    NoAnswer,
    ProxyAnswer,
    Route,
    Rule,
)
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.progress import Progress
from ryu_apps.core.standing.view import View


class Lookups:
    """The rules for ports and for ARP that one member of a view should have."""

    def __init__(self, state: State, installer: Installer, view: View, uav: str) -> None:
        self._mesh = state.mesh
        self._table = state.standing.tables[uav]
        self._installer = installer
        self._uav = state.mesh.uavs[uav]
        self._hosts = view.hosts
        self._own_hosts = [host for host in view.hosts if uav in host.ports]
        self._wanted = [*self._port_rules(), *self._host_rules()]
        self._kept = {rule.key for rule in self._wanted} | set(self._keys_of_others())

    def _port_rules(self) -> Iterator[Rule]:
        for port in sorted(self._uav.ports):
            iface = self._uav.id, port
            if iface in self._mesh.trunks:
                yield Arrival(port, self._mesh.mac_of(iface))
            if self._mesh.is_shared(iface) and self._mesh.has_host(iface):
                yield ProxyAnswer(port, self._mesh.mac_of(iface))

    def _host_rules(self) -> Iterator[Rule]:
        for host in self._own_hosts:
            port = host.ports[self._uav.id]
            yield NoAnswer(host.ip, port)
            if self._uav.sharing.get(port):
                yield Inlet(port, host.mac, Mode.REPORT, is_admitted=True)
        for host in self._hosts:
            yield Answer(host.ip, host.mac)

    def _keys_of_others(self) -> Iterator[Key]:
        """Yield the keys of the routes and inlets that other parts look after."""
        for host in self._hosts:
            yield Route, host.ip
        for host in self._own_hosts:
            yield Inlet(host.ports[self._uav.id], host.mac, Mode.REPORT).key

    def advance(self) -> Progress:
        """Install the rules that are missing, and delete those that nobody wants."""
        progress = Progress()
        for rule in self._wanted:
            if not self._installer.ensure(self._uav.id, rule):
                progress.wait()
        for stale in filter(self._does_harm, self._stale_rules()):
            self._installer.ensure_none(self._uav.id, stale.key)
            progress.wait()
        return progress

    def tidy(self) -> bool:
        """Delete the rules that only fill the table, if that is cheap. Say whether any remain."""
        stale = self._stale_rules()
        if self._installer.is_worth_tidying(self._uav.id):
            for rule in stale:
                self._installer.ensure_none(self._uav.id, rule.key)
        return bool(stale)

    def _stale_rules(self) -> list[Rule]:
        rules = filter(None, {**self._table.pending, **self._table.rules}.values())
        unwanted = (rule for rule in rules if rule.key not in self._kept)
        return [rule for rule in unwanted if not isinstance(rule, Base | Branch)]

    def _does_harm(self, stale: Rule) -> bool:
        """Say whether a rule must go at once. Most of those for a host that has gone need not."""
        if isinstance(stale, Route):
            following = self._mesh.uav_with_mac(stale.next_hop.to_mac)
            return following is None or self._mesh.uavs[following].state != "active"
        return not isinstance(stale, Answer)
