"""The decision that a UAV is safe to switch off. Nothing else releases one."""

from collections.abc import Callable
from functools import partial

from ryu_apps.core.state.mesh import Uav
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.channels import Channels


class Gate:
    def __init__(self, world: World, channels: Channels, release: Callable[[Uav], None]) -> None:
        self._mesh, self._flows, self._departures = world.mesh, world.flows, world.ledger.departures
        self._channels, self._release = channels, release
        self._fenced: set[str] = set()

    def why_held(self, name: str) -> str | None:
        """None if nothing depends on this draining UAV."""
        mesh, uav = self._mesh, self._mesh.uavs[name]
        if self._flows.holders[name]:
            return f"flow {next(iter(self._flows.holders[name])).id} still crosses it"
        if self._departures[name].serial and uav.ready and self._flows.with_rule_on[name]:
            return "it still has rules"
        if uav.forced:
            return None
        if not uav.seen and mesh.neighbours[name]:
            return "it has not reconnected, so its rules are unknown"
        for host in mesh.hosts_on[name].values():
            others = [mesh.uavs[other] for other in host.ports if mesh.neighbours[other]]
            if mesh.neighbours[name] and all(o.state in ("draining", "released") for o in others):
                return f"host {host.ip} has no other UAV"
        return None

    def progress(self) -> None:
        if self._flows.to_repair:
            return  # a flow that waits for repair may yet need a draining UAV
        for name in sorted(self._flows.take_vacated() & self._departures.keys() - self._fenced):
            if not self.why_held(name):
                # The barrier shows that the switch has run since the drain, and so has passed on
                # whatever it had queued.
                self._fenced.add(name)
                self._channels.fence(name, partial(self._after_fence, name))

    def _after_fence(self, name: str, _answered: bool) -> None:
        self._fenced.discard(name)
        if name not in self._departures:
            return
        if self._flows.to_repair or self.why_held(name):
            self._flows.reconsider(name)
        else:
            self._release(self._mesh.uavs[name])
