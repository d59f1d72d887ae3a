"""Taking a host off a UAV that no longer reaches it, or never did."""

from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.members import End, Host, Leg
from ryu_apps.core.state.world import World

STALE_S = 1.0
CONTEST_S = 10.0
ASKED_AT_ONCE = 200


class Uplinks:
    def __init__(self, world: World, markers: Markers) -> None:
        self._world, self._mesh, self._markers = world, world.mesh, markers
        self._contested: dict[End, float] = {}
        world.clock.every(0.25, self._look_at_the_silent)

    def contest(self, end: End) -> None:
        """This port has a link. Its hosts may be there too, or their frames may have leaked."""
        for host in self._mesh.hosts_at(end)[:ASKED_AT_ONCE]:
            self._contested[end] = self._world.now
            self._ask(host.leg(end[0]))

    def check_others(self, host: Host) -> None:
        """It has turned up in a new place. Is it still in the old ones, or has it roamed?"""
        for uav in host.ports:
            if self._mesh.uavs[uav].connected:
                self._ask(host.leg(uav))

    def _ask(self, leg: Leg) -> None:
        self._markers.cross([leg], self._world.clock.moment())

    def _look_at_the_silent(self) -> None:
        now = self._world.now
        self._contested = {e: at for e, at in self._contested.items() if now - at < CONTEST_S}
        for leg, since in list(self._mesh.unanswered.items()):
            if not leg.is_host:
                continue
            host = self._mesh.hosts[leg.to]
            legs = [host.leg(uav) for uav in host.ports]
            if leg.end in self._contested:
                self.detach(host, leg.uav, silent=True)
                self._world.outbox.warn(
                    "fail_mode",
                    f"Hosts' frames have leaked onto a link of {leg.uav}, as they do when a switch "
                    "falls back to flooding; set fail_mode=secure on every switch",
                )
            elif now - since > STALE_S and max(map(self._markers.heard_at, legs)) > now - 1:
                self.detach(host, leg.uav, silent=True)
            elif len(legs) > 1:
                for one in legs:
                    self._ask(one)

    def detach(self, host: Host, uav: str, silent: bool = False) -> None:
        book = self._world.flows
        self._mesh.detach(host, uav)
        flows = book.by_host.get(host.ip, {})
        affected = [flow for flow in flows if uav in flow.holds]
        book.doubt(affected if silent else ())
        book.disturb(affected)
        if not host.ports and not flows:
            self._mesh.forget_host(host)
