"""The standing routes to one host, which form a tree toward it.

A switch's route changes only once the whole way ahead of it is in effect. That way does not lead
back to the switch, so no state has a loop, and none loses a packet that the state before it
delivered. A crash or a restart can therefore stop the changes anywhere.
"""

from ryu_apps.core.model import Hop, Host, State
from ryu_apps.core.model.standing.rules import Arrival, NextHop, Route
from ryu_apps.core.standing.installer import Installer
from ryu_apps.core.standing.progress import Progress
from ryu_apps.core.standing.view import Keeping, Role, View, next_hop_of, uplinks_of


class RoutesToHost:
    """The routes that the members of one view should have to one host."""

    def __init__(
        self, state: State, installer: Installer, view: View, host: Host, keeping: Keeping
    ) -> None:
        self._mesh = state.mesh
        self._tables = state.standing.tables
        self._installer = installer
        self._view = view
        self._ip = host.ip
        self._key = Route, host.ip
        self._uplinks = uplinks_of(state.mesh, host)
        self._deliveries = {
            uav: NextHop(port, host.mac)
            for uav, port in self._uplinks.items()
            if view.roles.get(uav) is Role.MEMBER
        }
        in_use = {(uav, self._next_uav(uav) or "") for uav in view.members}
        steps = view.steps_toward(self._deliveries, in_use, keeping)
        # The nearest come first.
        self._hops = {step.uav: state.mesh.hop_between(*step) for step in steps}
        self._next_hops = {uav: next_hop_of(state.mesh, hop) for uav, hop in self._hops.items()}

    def advance(self) -> Progress:
        """Change each route that may change now."""
        progress = Progress()
        in_effect: set[str] = set()
        for uav, next_hop in self._deliveries.items():
            if self._installer.ensure(uav, Route(self._ip, next_hop)):
                in_effect.add(uav)
            else:
                progress.wait([self._next_uav(uav)])
        for uav, hop in self._hops.items():
            route = Route(self._ip, self._next_hops[uav])
            table = self._tables[uav]
            if table.rules.get(self._key) == route and self._key not in table.pending:
                if hop.to in in_effect:
                    in_effect.add(uav)
                continue
            if hop.to in in_effect and self._is_way_ready(hop):
                self._installer.ensure(uav, route)
            progress.wait([self._next_uav(uav), hop.to], but_for=self._own_uav())
        for uav in self._view.members:
            is_wanted = uav in self._hops or uav in self._deliveries
            if is_wanted or self._may_deliver(uav):
                continue
            if not self._installer.ensure_none(uav, self._key):
                progress.wait([self._next_uav(uav)])
        return progress

    def _own_uav(self) -> str | None:
        """Return the UAV whose own computer the host is. Routes to it do not hold that UAV."""
        host = self._mesh.hosts.get(self._ip)
        return host.runs_on if host else None

    def _next_hop(self, uav: str) -> NextHop | None:
        route = self._tables[uav].rules.get(self._key)
        return route.next_hop if isinstance(route, Route) else None

    def _next_uav(self, uav: str) -> str | None:
        """Return the neighbour to which a switch's present route leads."""
        next_hop = self._next_hop(uav)
        following = self._mesh.uav_with_mac(next_hop.to_mac) if next_hop else None
        is_linked = following is not None and self._view.has_link(uav, following)
        return following if is_linked else None

    def _present_way(self, uav: str) -> list[str]:
        way = [uav]
        while (following := self._next_uav(way[-1])) and following not in way:
            way.append(following)
        return way

    def _may_deliver(self, uav: str) -> bool:
        """Say whether a route may still work, through switches whose rules we cannot change."""
        way = self._present_way(uav)
        if any(self._mesh.uavs[relay].state == "released" for relay in way[:-1]):
            return False
        return way[-1] in self._uplinks or not self._mesh.uavs[way[-1]].seen

    def _is_way_ready(self, hop: Hop) -> bool:
        """Say whether the next switch accepts packets, and markers have crossed the new hops."""
        if not self._mesh.has_hop(hop):
            return False
        far_port = self._mesh.reverse(hop).port
        arrival = Arrival(far_port, self._next_hops[hop.uav].to_mac)
        if arrival.key not in self._tables[hop.to].rules:
            return False
        present_way = self._present_way(hop.uav)
        if len(present_way) == 1:  # it has nothing to lose
            return True
        new_hops = [hop]
        while new_hops[-1].to in self._hops and new_hops[-1].to not in present_way:
            new_hops.append(self._hops[new_hops[-1].to])
        return self._installer.have_been_crossed(new_hops)
