"""The pause in which a new controller learns the mesh that it finds standing rules for.

Until it knows their links and hosts, it would take those rules for stale, and delete them.
"""

from ryu_apps.core.hosts.tracker import HostTracker
from ryu_apps.core.model import State
from ryu_apps.core.model.standing.rules import Route
from ryu_apps.core.switches.control_plane import ControlPlane

ASK_S = 1.0


class Takeover:
    """The start of one controller."""

    def __init__(self, state: State, control: ControlPlane, hosts: HostTracker) -> None:
        self._state = state
        self._control = control
        self._hosts = hosts
        self._began_at = state.now
        self._looks_at = state.now
        self._is_unexplained = False
        self._tables_read = 0

    def must_wait(self) -> bool:
        """Say whether the standing rules must be left alone for now."""
        state = self._state
        longest_s = state.settings.recovery_s * self._control.limits.recovery_factor
        if state.recovery.is_on:
            return True
        if state.retirements.departures or state.now >= self._began_at + longest_s:
            return False
        tables_read = sum(uav.seen for uav in state.mesh.uavs.values())
        has_news = tables_read != self._tables_read
        if has_news or (self._is_unexplained and state.now >= self._looks_at):
            self._tables_read = tables_read
            self._looks_at = state.now + ASK_S
            self._is_unexplained = self._look_for_unknowns()
        return self._is_unexplained

    def _look_for_unknowns(self) -> bool:
        """Say whether a route leads over an unknown link, or to an unknown host, which is asked."""
        mesh = self._state.mesh
        has_unknowns = False
        for uav, table in self._state.standing.tables.items():
            for route in table.rules.values():
                if not isinstance(route, Route):
                    continue
                next_hop = route.next_hop
                if next_hop.from_mac:
                    has_unknowns |= mesh.uav_with_mac(next_hop.to_mac) not in mesh.neighbours[uav]
                elif route.ip not in mesh.hosts_on[uav]:
                    has_unknowns = True
                    self._hosts.ask_at((uav, next_hop.port), route.ip)
        return has_unknowns
