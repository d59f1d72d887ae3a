"""The release gate decides that a UAV is safe to switch off. Nothing else may release one.

What we do not know holds the UAV. Three things must have been seen since it began to drain:

1. The new path carries each flow, as `routing/obstacles.py` and `routing/handover_watch.py` find
   out. Each host of the UAV must have answered a marker through a UAV that stays.
2. The old path is empty. A flow holds the UAV until `handover_watch.py` has shown that.
3. Nothing else passes through it, by anyone's rule, as `idle_check.py` finds out. Control channels
   are flows too, except those that the controller carries itself, by a lifeline. No backup may
   lead through it either, as `failover/protection.py` sees to.

`force` waives the hosts and cuts the idle check short. The evidence then lists what was unmet.
"""

from collections.abc import Iterator
from itertools import chain

from ryu_apps.core.model import Departure, Evidence, Hop, Host, State, Uav
from ryu_apps.core.retirement.idle_check import IdleCheck, Instruments
from ryu_apps.core.switches.foreign_rules import overriding_rule

FORCED_CHECK_S = 0.2
CHECK_LASTS_S = 0.1  # a release that something else delays for longer is checked anew
HOSTS_S = 0.05


class ReleaseGate:
    """There is one gate for each draining UAV."""

    def __init__(self, state: State, instruments: Instruments, uav: Uav) -> None:
        self._state, self._mesh, self._flows = state, state.mesh, state.flows
        self._instruments, self._uav = instruments, uav
        self._check = IdleCheck(state, instruments, uav, self._departure.began)

    @property
    def _departure(self) -> Departure:
        return self._state.retirements.departures[self._uav.id]

    async def wait_until_safe(self) -> Evidence:
        """Wait until the UAV may be released, which must follow at once. Return the evidence."""
        loop = self._state.loop
        with loop.spawn(self._keep_asking_hosts(), self._uav):
            while True:
                await loop.until(self._may_check)
                if await self._check_passes():
                    return self._evidence()

    def _may_check(self) -> bool:
        """A long idle check can run while the old paths empty, and a short one only afterwards."""
        if self._flows.to_repair or not self._flows.are_all_redirected(self._uav.id):
            return False
        return self._check.is_long or not self._held_by_flow()

    async def _check_passes(self) -> bool:
        """Run the idle check until the UAV may go, or until that check no longer counts."""
        loop, check, name = self._state.loop, self._check, self._uav.id
        began_at, times_held = loop.now, self._flows.times_held[name]

        def is_void() -> bool:
            is_stale = check.unmet is None and loop.now - check.passed_at > CHECK_LASTS_S
            was_held = self._flows.times_held[name] != times_held
            return is_stale or was_held or (not check.is_long and self._held_by_flow() is not None)

        def may_go() -> bool:
            # A flow that waits for repair may yet need this UAV.
            if self._flows.to_repair or self._held_by_flow():
                return False
            if self._uav.forced and (check.unmet is None or loop.now - began_at >= FORCED_CHECK_S):
                return True
            return self._idle_unmet() is None and not any(self._other_unmet())

        def is_delayed() -> object:
            return self._held_by_flow() or any(self._other_unmet())

        with loop.spawn(check.run(is_delayed), self._uav):
            if self._uav.forced:  # its short time for the check begins when the flows have gone
                await loop.until(lambda: is_void() or not self._held_by_flow())
                began_at = loop.now
            await loop.until(lambda: is_void() or may_go())
        return not is_void()

    def _evidence(self) -> Evidence:
        retirements, name = self._state.retirements, self._uav.id
        for host in self._hosts():
            retirements.note_new_way([name], self._answered(host)[:1])
        for sentence in filter(None, [*self._other_unmet(), self._idle_unmet()]):
            retirements.note_unmet([name], sentence)
        return self._departure.evidence.complete(self._check.tables_checked, self._check.quiet_s)

    # The conditions. Each gives a sentence while it is unmet.

    def why_held(self) -> str | None:
        """Return the first condition that is unmet."""
        return self._held_by_flow() or next(self._other_unmet(), None) or self._check.unmet

    def _held_by_flow(self) -> str | None:
        uav = self._uav
        if holders := self._flows.holders[uav.id]:
            return f"flow {next(iter(holders)).id} still crosses it"
        # Serial mode deletes first, as the paper does, but not a rule that may be in use.
        if self._departure.serial and uav.ready:
            for flow in self._flows.with_rule_on[uav.id]:
                if uav.id not in flow.own and not overriding_rule(self._mesh, flow):
                    return "it still has rules"
        return None

    def _idle_unmet(self) -> str | None:
        """Excuse a UAV that has no channel and no link, if no unknown switch might be it."""
        if self._uav.connected or self._mesh.neighbours[self._uav.id]:
            return self._check.unmet
        unknown = self._mesh.unknown_switches_at(self._mesh.uavs, self._state.now)
        return self._check.unmet if any(unknown) else None

    def _other_unmet(self) -> Iterator[str]:
        mesh = self._mesh
        for host in self._hosts():
            if not self._answered(host):
                hops = self._other_uplinks(host)
                yield hops[0].silence if hops else f"host {host.ip} has no other UAV"
                break
        # The new path worked when the flows moved. If it has failed since, they may need to return.
        spare = mesh.replacements.get(self._uav.id)
        if spare and not mesh.uavs[spare].connected:
            yield f"its spare {spare} has no control channel"
        elif suspects := self._departure.evidence.new_way & mesh.under_test.keys():
            yield f"{min(suspects).name} may have failed"
        users = self._instruments.control_paths, self._instruments.protection
        yield from filter(None, (one.why_needed(self._uav) for one in users))

    # Hosts

    def _hosts(self) -> list[Host]:
        """Return the hosts that depend on the UAV. One with no link serves none."""
        name = self._uav.id
        return self._mesh.attached_hosts(name) if self._mesh.neighbours[name] else []

    def _other_uplinks(self, host: Host) -> list[Hop]:
        mesh = self._mesh
        staying = (u for u in host.ports if mesh.uavs[u].state not in ("draining", "released"))
        return [host.hop(uav) for uav in staying if mesh.neighbours[uav]]

    def _answered(self, host: Host) -> list[Hop]:
        markers, since = self._instruments.markers, self._departure.began
        hops = (hop for hop in self._other_uplinks(host) if hop not in self._mesh.unanswered)
        return [hop for hop in hops if markers.has_crossed(hop, since)]

    async def _keep_asking_hosts(self) -> None:
        markers = self._instruments.markers
        while True:
            unheard = (host for host in self._hosts() if not self._answered(host))
            for hop in chain.from_iterable(map(self._other_uplinks, unheard)):
                if not markers.is_trying(hop):
                    markers.cross([hop], self._departure.began, within_s=0)
            await self._state.loop.sleep(HOSTS_S)
