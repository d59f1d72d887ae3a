"""The decision that a UAV is safe to switch off. Nothing else releases one.

What we do not know holds the UAV. Three things must have been seen since it began to drain:

1. The new way works. `moving/executor.py` turns no flow onto a leg that no marker has crossed, and
   each host of the UAV must have answered a marker through a UAV that stays.
2. The old way is empty. A flow holds the UAV until markers have followed its last packet.
3. Nothing else passes through it, by anyone's rule. That is the `Watch`. Control channels are
   flows too, but for those that the controller carries itself, by a lifeline.

`force` waives the hosts and cuts the watch short. The evidence then says what it lacked.
"""

from collections.abc import Callable, Iterator

from ryu_apps.core.retiring.watch import Senses, Watch
from ryu_apps.core.sensing.control_flows import control_flows
from ryu_apps.core.state.evidence import Evidence
from ryu_apps.core.state.members import Host, Uav
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.foreign import pin_of

FORCED_WATCH_S = 0.2
WATCH_LASTS_S = 0.1  # a release that something else delays for longer is watched anew


class Gate:
    def __init__(
        self, world: World, senses: Senses, release: Callable[[Uav, Evidence], None]
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._ledger, self._departures = world.ledger, world.ledger.departures
        self._senses, self._release = senses, release
        self._watches: dict[str, Watch] = {}
        self._times_held: dict[str, int] = {}  # as they stood when each watch began

    def open_case(self, uav: Uav) -> None:
        if uav.id not in self._watches:
            since = self._departures[uav.id].began
            self._watches[uav.id] = Watch(
                self._world, self._senses, uav, since, lambda: any(self._other_lacks(uav))
            )
        self._unreached_host(uav)  # which sends the markers
        self._flows.reconsider(uav.id)

    def close_case(self, name: str) -> None:
        self._watches.pop(name).stop()
        self._times_held.pop(name, None)

    def why_held(self, name: str) -> str | None:
        uav = self._mesh.uavs[name]
        lacks = filter(None, self._other_lacks(uav))
        return self._held_by_flow(uav) or next(lacks, None) or self._watches[name].lack

    def _other_lacks(self, uav: Uav) -> Iterator[str | None]:
        """What may be missing, besides the sweeps and the watch."""
        yield self._unreached_host(uav)
        yield self._doubt_of_new_way(uav)
        yield self._control_at_stake(uav)

    def progress(self) -> None:
        for name in sorted(self._flows.take_emptying() & self._watches.keys()):
            self._watches[name].prepare()
        if not self._flows.to_repair:  # a flow that waits for repair may yet need a draining UAV
            for name in sorted(self._flows.take_vacated() & self._watches.keys()):
                self._decide(self._mesh.uavs[name], self._watches[name])

    def _decide(self, uav: Uav, watch: Watch) -> None:
        now, times_held = self._world.now, self._flows.times_held[uav.id]
        if self._held_by_flow(uav):
            watch.stop()
            return
        lacks = list(self._other_lacks(uav))
        if not self._is_gone(uav):
            is_stale = watch.lack is None and now - watch.ended_at > WATCH_LASTS_S
            if watch.began_at is None or is_stale or self._times_held[uav.id] != times_held:
                self._times_held[uav.id] = times_held
                watch.begin()
            lacks.append(watch.lack)
        has_waited = watch.lack is None or now - (watch.began_at or 0.0) >= FORCED_WATCH_S
        if not any(lacks) or (uav.forced and has_waited):
            for lack in filter(None, lacks):
                self._ledger.note_lack([uav.id], lack)
            findings = self._departures[uav.id].findings
            self._release(uav, findings.evidence(watch.tables_checked, watch.quiet_s))

    def _is_gone(self, uav: Uav) -> bool:
        """No channel, no link, and no switch answers anywhere that might be it."""
        strangers = self._mesh.strangers_at(self._mesh.uavs, self._world.now)
        return not (uav.connected or self._mesh.neighbours[uav.id] or any(strangers))

    def _held_by_flow(self, uav: Uav) -> str | None:
        if holders := self._flows.holders[uav.id]:
            return f"flow {next(iter(holders)).id} still crosses it"
        # Serial mode deletes first, as the paper does; but not a rule that may be in use.
        rules = self._flows.with_rule_on[uav.id] if self._departures[uav.id].serial else ()
        if uav.ready and any(
            uav.id not in flow.own and not pin_of(self._mesh, flow) for flow in rules
        ):
            return "it still has rules"
        return None

    def _doubt_of_new_way(self, uav: Uav) -> str | None:
        """It worked when the flows were turned. If it has failed since, they may need to return."""
        mesh, spare = self._mesh, self._mesh.replacements.get(uav.id)
        if spare and not mesh.uavs[spare].connected:
            return f"its spare {spare} has no control channel"
        doubted = self._departures[uav.id].findings.new_way & mesh.on_trial.keys()
        return next(
            (f"the link from {leg.uav} to {leg.to} may have failed" for leg in sorted(doubted)),
            None,
        )

    def _control_at_stake(self, uav: Uav) -> str | None:
        if other := self._senses.lifelines.leaning_on(uav.id):
            return f"the control channel of {other} passes through it"
        for flow in control_flows(self._world, uav):  # markers need it until they have moved
            if flow not in self._flows.troubles and not flow.holds.isdisjoint(self._departures):
                return f"flow {flow.id} is still moving"
        return None

    def _unreached_host(self, uav: Uav) -> str | None:
        hosts = self._mesh.passengers(uav.id) if self._mesh.neighbours[uav.id] else ()
        return next(filter(None, [self._why_unreached(host, uav.id) for host in hosts]), None)

    def _why_unreached(self, host: Host, name: str) -> str | None:
        mesh, markers, since = self._mesh, self._senses.markers, self._departures[name].began
        staying = [u for u in host.ports if mesh.uavs[u].state not in ("draining", "released")]
        legs = [host.leg(uav) for uav in staying if mesh.neighbours[uav]]
        answered = [leg for leg in legs if markers.has_crossed(leg, since)]
        if answered := [leg for leg in answered if leg not in mesh.unanswered]:
            self._ledger.note_new_way([name], answered[:1])
            return None
        for leg in legs:
            if not markers.is_chasing(leg):
                markers.cross([leg], since, lambda _: self._flows.reconsider(name), within_s=0)
        return legs[0].silence if legs else f"host {host.ip} has no other UAV"
