"""The one place that decides that a UAV is safe to switch off.

1. Each flow that crossed the UAV has been led around it, and no backup leads through it.
2. One window, as `proof/window.py` explains, then shows that the old hops are empty, that the new
   ones carry the flows, and that nothing else passes through the UAV.
3. Nothing else needs it: no host, no control channel, and no flow whose new link is in doubt.

With `force`, the UAV goes whatever its window shows. The evidence then lists what it lacked.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.inband.control_paths import ControlPaths
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Departure, Evidence, Flow, Hop, Host, State, Uav
from ryu_apps.core.proof import RefutedError, UnknownError, UnprovedError
from ryu_apps.core.proof.claim import (
    STANDING_REMAINS,
    Claim,
    claim_for_uav,
    flows_through,
    has_no_standing_rules,
)
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.proof.route import any_released
from ryu_apps.core.proof.uav_traffic import why_unreachable
from ryu_apps.core.proof.window import Window
from ryu_apps.core.switches.foreign_rules import overriding_rule

HOSTS_S = 0.05


@dataclass(frozen=True)
class Instruments:
    """The parts with which a retirement is planned, and its releases are checked."""

    readers: Readers
    quality: Quality
    control_paths: ControlPaths
    protection: Protection


class ReleaseGate:
    """The gate of one draining UAV."""

    def __init__(self, state: State, instruments: Instruments, uav: Uav) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._instruments = instruments
        self._uav = uav
        self.window = Window(instruments.readers, self._claim, uav, self._departure.began)
        self._failure = ""  # of the latest attempt

    @property
    def _departure(self) -> Departure:
        return self._state.retirements.departures[self._uav.id]

    async def wait_until_safe(self) -> Evidence:
        """Wait until the UAV may be released, which must follow at once. Return the evidence."""
        loop = self._state.loop
        settings = self._state.settings
        with self.window, loop.spawn(self._keep_asking_hosts(), self._uav):
            while True:
                while self._why_not_bypassed() or self._would_fail_again():
                    await loop.sleep(settings.counter_lag_s / 3)
                try:
                    await self._prove()
                    return self._evidence(self.window.quiet_s)
                except UnprovedError as error:
                    self._failure = self._explain(error)
                    if self._is_time_to_force(error):
                        return self._force()
                await loop.sleep(settings.counter_lag_s)

    def _would_fail_again(self) -> bool:
        """Say whether the standing rules, which outlasted the last window, are still on the UAV."""
        if self._failure != STANDING_REMAINS:
            return False
        return not has_no_standing_rules(self._state, self._uav)

    def _is_time_to_force(self, error: UnprovedError) -> bool:
        """Say whether a forced UAV should go now. A backlog gets UAV_PATIENCE_S to drain."""
        is_late = self._state.now > self._departure.began_at + self._state.settings.patience_s
        may_be_a_backlog = isinstance(error, RefutedError) and not is_late
        if not self._uav.forced or may_be_a_backlog:
            return False
        return not self._why_not_bypassed()

    def _claim(self) -> Claim:
        claim = claim_for_uav(self._state, self._uav)
        reason = self._instruments.protection.why_needed(self._uav)
        if reason and not self._uav.forced:
            raise UnknownError(reason)
        return claim

    async def _prove(self) -> None:
        """Run one window, and extend it until nothing else needs the UAV."""
        await self.window.prove()
        self._failure = ""
        self.window.accept()
        while self._why_it_must_wait():
            await self._state.loop.until(self._is_worth_reading)
            await self.window.close()
            self.window.accept()

    def _is_worth_reading(self) -> bool:
        """Say whether the wait is over, or a flow has come to hold the UAV again."""
        return not self._why_it_must_wait() or bool(flows_through(self._state, self._uav.id))

    def _force(self) -> Evidence:
        name = self._uav.id
        self._state.retirements.note_unmet([name], self._failure)
        for flow in flows_through(self._state, name):
            self._flows.note_empty(flow, [name])
        return self._evidence(None)

    def _evidence(self, quiet_s: float | None) -> Evidence:
        name = self._uav.id
        for sentence in self._other_needs():
            self._state.retirements.note_unmet([name], sentence)
        tables = len(self.window.tables_checked)
        if quiet_s is not None:
            tables += 1  # its own
        return self._departure.evidence.complete(tables, quiet_s)

    # The conditions. Each gives a sentence while it is unmet.

    def why_held(self) -> str:
        """Return the first condition that is unmet."""
        return (
            why_unreachable(self._state, self._uav.id)
            or self._why_not_bypassed()
            or self._failure
            or self._why_it_must_wait()
            or "it is being checked for traffic"
        )

    def _why_not_bypassed(self) -> str | None:
        try:
            self._claim()
        except UnknownError as error:
            return str(error)
        return None

    def _explain(self, error: UnprovedError) -> str:
        """Add to a refutation a foreign rule that may be its cause."""
        rule = self._suspected_foreign_rule()
        if rule and isinstance(error, RefutedError):
            return f"{error}; {rule} is not ours"
        return str(error)

    def _suspected_foreign_rule(self) -> str | None:
        uav = self._uav
        if uav.foreign:
            return f"the rule on {uav.id} with {uav.foreign[0].name}"
        for flow in self._flows.with_rule_on[uav.id]:
            if rule := overriding_rule(self._mesh, flow):
                return rule
        return None

    def _why_it_must_wait(self) -> str | None:
        """Return what delays a release that has its proof."""
        uav = self._uav
        for flow in self._flows.with_rule_on[uav.id]:
            ends_soon = uav.id in flow.own or any_released(self._mesh, flow.own)
            if ends_soon:
                continue
            if flow in self._flows.to_repair:
                return f"the repair of flow {flow.id} may need it"
            if self._awaits_delete(flow):
                return "it still has rules"
        if uav.forced:
            return None
        return next(self._other_needs(), None)

    def _awaits_delete(self, flow: Flow) -> bool:
        """Say whether the flow's rule must go before the release, as it does in the paper."""
        may_be_in_use = flow in self._flows.blockers or overriding_rule(self._mesh, flow)
        return self._departure.is_serial and self._uav.ready and not may_be_in_use

    def _other_needs(self) -> Iterator[str]:
        """Yield the conditions that `force` waives."""
        if reason := self._why_a_host_needs_it():
            yield reason
        if reason := self._why_flows_may_return():
            yield reason
        if reason := self._instruments.control_paths.why_needed(self._uav):
            yield reason
        if reason := self._instruments.protection.why_needed(self._uav):
            yield reason

    def _why_flows_may_return(self) -> str | None:
        """Return a sign that the new path, which worked in the window, has failed since."""
        spare = self._mesh.replacements.get(self._uav.id)
        if spare and not self._mesh.uavs[spare].connected:
            return f"its spare {spare} has no control channel"
        if doubted := self._doubted_links():
            return f"{min(doubted).name} may have failed"
        return None

    def _doubted_links(self) -> list[Hop]:
        new_way = self._departure.evidence.new_way
        doubted = (hop for hop in self._mesh.health if self._mesh.is_in_doubt(hop))
        return [hop for hop in doubted if hop in new_way and not hop.is_host]

    # Hosts

    def _why_a_host_needs_it(self) -> str | None:
        for host in self._unheard_hosts():
            uplinks = self._other_uplinks(host)
            if not uplinks:
                return f"host {host.ip} has no other UAV"
            return uplinks[0].silence
        return None

    def _unheard_hosts(self) -> list[Host]:
        """Return the UAV's hosts that have not answered through another UAV."""
        name = self._uav.id
        if not self._mesh.neighbours[name]:
            return []  # a UAV with no link serves no host
        return [host for host in self._mesh.attached_hosts(name) if not self._has_answered(host)]

    def _other_uplinks(self, host: Host) -> list[Hop]:
        mesh = self._mesh
        leaving = ("draining", "released")
        staying = [uav for uav in host.ports if mesh.uavs[uav].state not in leaving]
        return [host.hop(uav) for uav in staying if mesh.neighbours[uav]]

    def _has_answered(self, host: Host) -> bool:
        markers = self._instruments.readers.markers
        uplinks = [hop for hop in self._other_uplinks(host) if not self._mesh.is_silent(hop)]
        return any(markers.has_crossed(hop, self._departure.began) for hop in uplinks)

    async def _keep_asking_hosts(self) -> None:
        markers = self._instruments.readers.markers
        while True:
            for host in self._unheard_hosts():
                for hop in self._other_uplinks(host):
                    if not markers.is_trying(hop):
                        markers.cross([hop], self._departure.began, within_s=0)
            await self._state.loop.sleep(HOSTS_S)
