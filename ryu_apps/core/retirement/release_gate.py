"""The one place that decides that a UAV is safe to switch off.

1. Each flow that crossed the UAV has been led around it, and no backup leads through it.
2. One window, as `proof/window.py` explains, then shows that the old hops are empty, that the new
   ones carry the flows, and that nothing else passes through the UAV.
3. Nothing else needs it: no host, no control channel, and no flow whose new link is in doubt.

With `force`, the UAV goes whatever its window shows. The evidence then lists what it lacked.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from ryu_apps.core.failover.protection import Protection
from ryu_apps.core.inband.control_paths import ControlPaths
from ryu_apps.core.links.quality import Quality
from ryu_apps.core.model import Departure, Evidence, Hop, Host, State, Uav
from ryu_apps.core.proof import RefutedError, UnknownError, UnprovedError
from ryu_apps.core.proof.claim import (
    STANDING_REMAINS,
    Claim,
    claim_for_uav,
    flows_through,
    standing_left_at,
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
                    is_late = loop.now > self._departure.began_at + settings.patience_s
                    may_be_a_backlog = isinstance(error, RefutedError) and not is_late
                if self._uav.forced and not may_be_a_backlog and not self._why_not_bypassed():
                    return self._force()
                await loop.sleep(settings.counter_lag_s)

    def _would_fail_again(self) -> bool:
        """Say whether the standing rules, which outlasted the last window, are still on the UAV."""
        is_on_it = standing_left_at(self._state, self._uav) == math.inf
        return is_on_it and self._failure == STANDING_REMAINS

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
        tables = len(self.window.tables_checked) + (quiet_s is not None)  # and its own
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
        name = self._uav.id
        overriding = (overriding_rule(self._mesh, flow) for flow in self._flows.with_rule_on[name])
        on_it = (f"the rule on {name} with {rule.name}" for rule in self._uav.foreign)
        rule = next(chain(on_it, filter(None, overriding)), None)
        if rule and isinstance(error, RefutedError):
            return f"{error}; {rule} is not ours"
        return str(error)

    def _why_it_must_wait(self) -> str | None:
        """Return what delays a release that has its proof."""
        uav = self._uav
        flows = self._flows
        for flow in flows.with_rule_on[uav.id]:
            if uav.id in flow.own or any_released(self._mesh, flow.own):
                continue
            if flow in flows.to_repair:
                return f"the repair of flow {flow.id} may need it"
            # Serial mode deletes first, as the paper does, but not a rule that may be in use.
            is_kept = flow in flows.blockers or overriding_rule(self._mesh, flow)
            if self._departure.is_serial and uav.ready and not is_kept:
                return "it still has rules"
        return None if uav.forced else next(self._other_needs(), None)

    def _other_needs(self) -> Iterator[str]:
        """Yield the conditions that `force` waives."""
        mesh = self._mesh
        for host in self._hosts():
            if not self._has_answered(host):
                hops = self._other_uplinks(host)
                yield hops[0].silence if hops else f"host {host.ip} has no other UAV"
                break
        # The new path worked in the window. If it has failed since, the flows may need to return.
        spare = mesh.replacements.get(self._uav.id)
        if spare and not mesh.uavs[spare].connected:
            yield f"its spare {spare} has no control channel"
        elif suspects := self._doubted_links():
            yield f"{min(suspects).name} may have failed"
        users = self._instruments.control_paths, self._instruments.protection
        yield from filter(None, (one.why_needed(self._uav) for one in users))

    def _doubted_links(self) -> list[Hop]:
        new_way = self._departure.evidence.new_way
        doubted = (hop for hop in self._mesh.health if self._mesh.is_in_doubt(hop))
        return [hop for hop in doubted if hop in new_way and not hop.is_host]

    # Hosts

    def _hosts(self) -> list[Host]:
        """Return the hosts that depend on the UAV. One with no link serves none."""
        name = self._uav.id
        return self._mesh.attached_hosts(name) if self._mesh.neighbours[name] else []

    def _other_uplinks(self, host: Host) -> list[Hop]:
        mesh = self._mesh
        staying = (u for u in host.ports if mesh.uavs[u].state not in ("draining", "released"))
        return [host.hop(uav) for uav in staying if mesh.neighbours[uav]]

    def _has_answered(self, host: Host) -> bool:
        markers = self._instruments.readers.markers
        since = self._departure.began
        hops = (hop for hop in self._other_uplinks(host) if not self._mesh.is_silent(hop))
        return any(markers.has_crossed(hop, since) for hop in hops)

    async def _keep_asking_hosts(self) -> None:
        markers = self._instruments.readers.markers
        while True:
            unheard = (host for host in self._hosts() if not self._has_answered(host))
            for hop in chain.from_iterable(map(self._other_uplinks, unheard)):
                if not markers.is_trying(hop):
                    markers.cross([hop], self._departure.began, within_s=0)
            await self._state.loop.sleep(HOSTS_S)
