"""Whether a flow that looks broken is dead. Lost probes do not show that; still counters do."""

from collections.abc import Collection

from ryu_apps.core.moving.tracing import trace
from ryu_apps.core.sensing.markers import Markers
from ryu_apps.core.state.flows import UNKNOWN, Flow
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.audit import Audit

POLL_S = 0.25
RULES_A_POLL = 500


def _witnesses(world: World, flow: Flow) -> Collection[str] | None:
    """The UAVs whose rules would count its packets if it were alive; None if we cannot tell."""
    mesh = world.mesh
    now = trace(mesh, flow, mesh.hosts.get(flow.ends[1]) if flow.ends else None)
    if not now.is_cut and any(mesh.strangers_at(flow.rules, world.now)):
        return None
    known = {u: rule for u, rule in flow.rules.items() if mesh.uavs[u].ready and rule != UNKNOWN}
    delivering = [
        u for u, rule in known.items() if rule.host_mac and rule.port in mesh.uavs[u].ports
    ]
    beyond = [uav for uav in flow.rules if uav not in now.walked]
    if readable := delivering or [uav for uav in beyond if uav in known]:
        return readable
    return None if not now.is_cut and any(mesh.neighbours[uav] for uav in beyond) else ()


def is_dead(world: World, flow: Flow, read_after: float = 0.0) -> bool:
    quiet_s = world.settings.quiet_s
    if flow.working or world.now - flow.broken_at < quiet_s:
        return False
    witnesses = _witnesses(world, flow)
    counters = [flow.counters.get(uav) for uav in witnesses or ()]
    return witnesses is not None and all(
        counter and counter.read_at >= max(read_after, max(counter.since, flow.broken_at) + quiet_s)
        for counter in counters
    )


def may_be_alive(world: World, flow: Flow) -> bool:
    """For a flow that we see no working path of."""
    target = world.mesh.hosts.get(flow.ends[1]) if flow.ends else None
    return not trace(world.mesh, flow, target).is_cut and not is_dead(world, flow)


class Vitals:
    """Reads the counters of broken flows, until they are dead or mended."""

    def __init__(self, world: World, audit: Audit, markers: Markers) -> None:
        self._world, self._audit, self._markers = world, audit, markers
        self._read_at: dict[str, float] = {}
        self._reading: set[str] = set()
        world.clock.every(POLL_S, self._poll)

    def _poll(self) -> None:
        world, departures = self._world, self._world.ledger.departures
        wanted: dict[str, None] = {}
        around: dict[str, None] = {}
        hops: dict[tuple[str, int, bytes], None] = {}
        for flow in world.flows.troubles:
            if flow.rules and not flow.working:
                began = [departures[uav].began_at for uav in flow.holds if uav in departures]
                if not is_dead(world, flow, max(began, default=0.0)):
                    wanted.update(dict.fromkeys(_witnesses(world, flow) or ()))
                    around.update(dict.fromkeys(flow.rules))
                    for uav, rule in flow.rules.items():
                        if rule.hop and not world.mesh.leg_taken(uav, rule):
                            hops[uav, rule.port, rule.hop[:6]] = None
        for uav, port, mac in hops:  # on a radio we can only ask the address that the rule names
            if world.mesh.is_shared((uav, port)):
                self._markers.bounce_off((uav, port), mac)
        for uav in around:  # a switch that has no channel may be carrying them, and would bounce
            for port in sorted(world.mesh.uavs[uav].ports):
                if world.mesh.is_open((uav, port)):
                    self._markers.bounce_off_anything((uav, port))
        budget = RULES_A_POLL
        for uav in sorted(wanted, key=lambda uav: self._read_at.get(uav, 0.0)):
            if budget > 0 and uav not in self._reading:
                budget -= len(world.flows.with_rule_on[uav])
                self._read(uav)

    def _read(self, uav: str) -> None:
        def answered(_: object) -> None:
            self._reading.remove(uav)
            flows = self._world.flows
            flows.review(
                f for f in flows.with_rule_on[uav] if f in flows.troubles and not f.working
            )

        self._read_at[uav] = self._world.now
        self._reading.add(uav)
        self._audit.read(self._world.mesh.uavs[uav], answered)
