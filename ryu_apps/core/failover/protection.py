"""A backup for each hop of each flow, and the removal of those that must not stay.

It works beside the moves, on the rules that they have confirmed. A move writes rules without a
backup, and a backup does not depend on the flow's other rules, so neither waits for the other.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ryu_apps.core.failover.backup_paths import (
    SETTING_UP,
    BackupChoice,
    FlowHop,
    is_leaving_end,
    leaving_uavs,
    needed_uavs,
)
from ryu_apps.core.failover.backup_sizes import BackupSizes
from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.failover.heartbeats import Heartbeats
from ryu_apps.core.failover.tunnels import Tunnels
from ryu_apps.core.model import UNKNOWN, Flow, Host, State, Uav
from ryu_apps.core.model.messages import Backup, SetBackup
from ryu_apps.core.model.topology.failover import (
    Tunnel,
    backup_of,
    follow_tunnel,
    has_failed_over,
    is_bare_channel,
    slot_of,
)
from ryu_apps.core.routing.trace import actions_along, target_of, trace
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.planning.routing import Path

REFRESH_S = 1.0  # between two updates while nothing changes
SILENT_SLOT_S = 5.0  # after which a flow returns to a link that has no heartbeats, but is alive
MOST_PENDING = 40  # changes; with more on their way, no further backup is begun


class _Crossings(NamedTuple):
    version: tuple[int, int]
    flows: dict[str, Flow]  # by UAV: one flow whose backup leads there


class Protection:
    """The upkeep of backups. `gaps` says why a flow is not protected."""

    def __init__(
        self,
        state: State,
        control: ControlPlane,
        changes: Changes,
        heartbeats: Heartbeats,
        tunnels: Tunnels,
        sizes: BackupSizes,
    ) -> None:
        self._sizes = sizes
        self._choice = BackupChoice(state.mesh, sizes)
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._control = control
        self._changes = changes
        self._heartbeats = heartbeats
        self._tunnels = tunnels
        self._gaps: dict[Flow, str | None] = {}
        self.only_relays: dict[str, list[Flow]] = {}  # with the flows that have no way around each
        self._being_added: dict[tuple[Flow, str], Tunnel] = {}
        self._being_replaced: set[str] = set()  # the UAVs, of the flow that is being updated
        self._unfit: set[str] = set()
        self._crossings = _Crossings((-1, -1), {})
        self._updated = (-1, -1, -1, -1)
        self._updated_at = 0.0

    def why_unprotected(self, flow: Flow) -> str | None:
        """Return a reason why the loss of one link or relay could stop this flow."""
        if not flow.working:
            return "it is not up"
        if len(flow.path) == 1:
            return None
        if flow in self._gaps:
            return self._gaps[flow]
        return self._why_unfit(flow.path) or SETTING_UP

    def _why_unfit(self, uavs: Iterable[str]) -> str | None:
        for name in uavs:
            if reason := self._changes.why_unfit(self._mesh.uavs[name]):
                return reason
        return None

    def why_needed(self, uav: Uav) -> str | None:
        """Return a reason why backups do not yet allow this UAV's release."""
        flow = self._flow_with_backup_through(uav.id)
        return f"a backup of flow {flow.id} leads through it" if flow else None

    def _flow_with_backup_through(self, name: str) -> Flow | None:
        version = self._state.failover.version, self._flows.rules_version
        if version != self._crossings.version and self._state.failover.version:
            self._crossings = _Crossings(version, dict(self._backups_by_uav()))
        if name in self._crossings.flows:
            return self._crossings.flows[name]
        for (flow, _), tunnel in self._being_added.items():
            if name in needed_uavs(flow, tunnel):
                return flow
        return None

    def _backups_by_uav(self) -> Iterator[tuple[str, Flow]]:
        for flow in self._flows.by_pair.values():
            for tunnel in self._backups(flow):
                yield from ((uav, flow) for uav in needed_uavs(flow, tunnel))

    def _backups(self, flow: Flow) -> Iterator[Tunnel]:
        return (follow_tunnel(self._mesh, uav, one.label) for uav, one in flow.backups.items())

    def delete_unused_tunnels(self) -> None:
        """Delete the tunnel rules that no backup needs, once every switch has shown its own."""
        if not self._state.recovery.missing():
            wanted = [one for flow in self._flows.by_pair.values() for one in self._backups(flow)]
            self._tunnels.delete_unused([*wanted, *self._being_added.values()])
            self._changes.send()

    def update(self) -> None:
        """Bring the slots and backups of all switches up to date, if anything has changed."""
        state = self._state
        mesh = self._mesh
        version = (
            mesh.version,
            state.failover.version,
            self._flows.rules_version,
            self._sizes.version,
        )
        is_current = version == self._updated and state.now < self._updated_at + REFRESH_S
        if is_current or state.recovery.is_on or not state.failover.version:
            return
        self._updated = version
        self._updated_at = state.now
        self.only_relays = {}
        self._unfit = {name for name, uav in mesh.uavs.items() if self._changes.why_unfit(uav)}
        self._sizes.forget_lost_links()
        pending = self._changes.is_pending
        self._being_added = {
            (flow, name): tunnel
            for (flow, name), tunnel in self._being_added.items()
            if pending(mesh.uavs[name], flow)
        }
        try:
            fit = [uav for uav in mesh.uavs.values() if uav.id not in self._unfit]
            self._heartbeats.update(fit)
            self._gaps = {flow: self._update_flow(flow) for flow in self._flows.by_pair.values()}
        finally:
            self._changes.send()

    def _update_flow(self, flow: Flow) -> str | None:
        """Return the first gap in a flow's protection. A bad backup stays until it is replaced."""
        target = target_of(self._mesh, flow)
        self._being_replaced = set()
        gap = self._protect_flow(flow, target)
        for name in [name for name in flow.backups if name not in self._being_replaced]:
            self._remove_if_bad(flow, self._mesh.uavs[name], target)
        return gap

    def _protect_flow(self, flow: Flow, target: Host | None) -> str | None:
        mesh = self._mesh
        present = trace(mesh, flow, target)
        if present.is_failed_over:
            return "it has failed over, and runs on a backup"
        path = present.path or present.likely
        if not path or not target:
            return "its path is not known"
        hops = (mesh.hop_taken(uav, flow.rules[uav]) for uav, _ in pairwise(path))
        places = [FlowHop(flow, hop, target, path) for hop in hops if hop]
        if is_bare_channel(mesh, self._flows, flow):
            if places and self._is_wanted(flow, mesh.uavs[path[0]]):
                self._protect(places[0])
            return "it carries only its control channel, which a lifeline would save"
        gaps = [gap for place in places if (gap := self._protect(place))]
        lasting_gaps = [gap for gap in gaps if gap != SETTING_UP]
        return next(iter(lasting_gaps or gaps), None)

    def _remove_if_bad(self, flow: Flow, uav: Uav, target: Host | None) -> None:
        mesh = self._mesh
        tunnel = follow_tunnel(mesh, uav.id, flow.backups[uav.id].label)
        if not uav.connected and not mesh.neighbours[uav.id]:  # it is dead
            self._flows.set_backup(flow, uav.id, None)
            self._flows.review([flow])
        elif has_failed_over(mesh, flow, uav.id):
            if not self._is_needed(flow, uav, tunnel):
                self._set_backup(flow, uav, None)
        elif not (self._is_usable(flow, tunnel, target) and self._is_wanted(flow, uav)):
            self._set_backup(flow, uav, None)

    def _is_usable(self, flow: Flow, tunnel: Tunnel, target: Host | None) -> bool:
        mesh = self._mesh
        is_fit = self._unfit.isdisjoint(name for name in tunnel.path if mesh.uavs[name].ready)
        return is_fit and tunnel.delivers_to(target) and not leaving_uavs(mesh, flow, tunnel)

    def _is_wanted(self, flow: Flow, uav: Uav) -> bool:
        mesh = self._mesh
        links = self._heartbeats.links
        hop = mesh.hop_taken(uav.id, flow.rules[uav.id])
        if is_leaving_end(flow, uav) or hop not in links.wanted:
            return False
        if not is_bare_channel(mesh, self._flows, flow):
            return True
        # A switch must be able to report that it has failed over.
        is_own_way_up = uav.onboarding is not None and flow.pair == uav.onboarding.pairs[0]
        return is_own_way_up and hop in links.in_use

    def _is_needed(self, flow: Flow, uav: Uav, tunnel: Tunnel) -> bool:
        """Say whether a rule that has failed over would lose packets without its backup."""
        mesh = self._mesh
        slot = uav.slots.get(flow.backups[uav.id].slot)
        if any(map(mesh.has_left, flow.own)) or uav.id not in {*flow.holds, *flow.own}:
            return False
        if not all(mesh.uavs[name].seen for name in tunnel.path):
            return True  # we cannot tell yet where it leads
        hop = mesh.hop_taken(uav.id, flow.rules[uav.id])
        is_recent = slot is not None and self._state.now < slot.changed_at + SILENT_SLOT_S
        is_link_in_doubt = hop is None or mesh.is_in_doubt(hop) or is_recent
        return is_link_in_doubt and tunnel.delivers_to(target_of(mesh, flow))

    def _protect(self, place: FlowHop) -> str | None:
        """See to the backup of one hop, and return what it lacks."""
        mesh = self._mesh
        flow = place.flow
        hop = place.hop
        if is_leaving_end(flow, mesh.uavs[hop.uav]):
            return f"{hop.uav} is leaving"
        if hop in self._heartbeats.links.over_budget:
            return f"there is no airtime for heartbeats on {hop.name}"
        tunnel = backup_of(mesh, flow, hop.uav)
        present = None
        if tunnel and self._is_usable(flow, tunnel, place.target):
            present = tunnel.path
        flaws = self._choice.flaws(place, present)
        if reason := self._why_unfit((hop.uav, hop.to)):
            return self._if_unprotected(place, present, reason)
        if not any(flaws):
            return self._choice.gap(place, present)

        best = self._choice.best(place, self._unfit)
        has_way_around = best is not None and place.is_avoided_by(best)
        if not has_way_around and not place.is_last:
            self.only_relays.setdefault(hop.to, []).append(flow)
        if best is None or self._choice.flaws(place, best) >= flaws:
            return self._choice.gap(place, present)
        reason = self._install(place, best)
        if not has_way_around:
            return self._choice.gap(place, best)
        return self._if_unprotected(place, present, reason)

    def _if_unprotected(self, place: FlowHop, present: Path | None, reason: str) -> str | None:
        """Return this reason, unless the hop's present backup protects it fully."""
        if self._choice.gap(place, present):
            return reason
        return None

    def _install(self, place: FlowHop, path: Path) -> str:
        """Work toward a backup on this path, and return why it is not there yet."""
        mesh = self._mesh
        slot = slot_of(mesh, place.hop)
        no_heartbeats = f"no heartbeats cross {place.hop.name}"
        if slot is None or place.hop not in self._heartbeats.links.wanted:
            return no_heartbeats
        # The tunnel is built while the heartbeats begin.
        if len(self._changes) < MOST_PENDING and not self._control.awaits_too_much:
            label = self._tunnels.label_for(actions_along(mesh, {}, path, place.target))
            if label and slot.is_live:
                self._set_backup(place.flow, mesh.uavs[place.hop.uav], Backup(slot.number, label))
        if not slot.is_live:
            return no_heartbeats
        self._being_replaced.add(place.hop.uav)
        return SETTING_UP

    def _set_backup(self, flow: Flow, uav: Uav, backup: Backup | None) -> None:
        """Rewrite a rule, unless a move's change of it is on its way, which this would undo."""
        action = flow.rules[uav.id]
        steps = flow.move.in_flight if flow.move else ()
        is_changing = any(getattr(step, "uav", None) == uav.id for step in steps)
        is_unsettled = is_changing or action is UNKNOWN or self._changes.is_pending(uav, flow)
        if is_unsettled or not flow.pair:
            return
        if backup:
            self._being_added[flow, uav.id] = follow_tunnel(self._mesh, uav.id, backup.label)
        mod = partial(SetBackup, pair=flow.pair, action=action, backup=backup)
        self._changes.add(uav, flow, mod, partial(self._note, flow, uav, backup))

    def _note(self, flow: Flow, uav: Uav, backup: Backup | None) -> None:
        self._being_added.pop((flow, uav.id), None)
        if backup is None and not uav.connected:
            return  # the switch may still have it
        if has_failed_over(self._mesh, flow, uav.id):
            self._flows.review([flow])  # for its packets present take another way
        self._flows.set_backup(flow, uav.id, backup)
