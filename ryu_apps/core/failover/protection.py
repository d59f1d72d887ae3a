"""This gives each hop of each flow a backup, and takes away the backups that must not stay.

It works beside the moves, on the rules that they have confirmed. A move writes rules without a
backup, and a backup does not depend on the flow's other rules, so neither waits for the other.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from ryu_apps.core.failover.backup_paths import (
    best_backup,
    is_leaving_end,
    leaving_uavs,
    needed_uavs,
)
from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.failover.heartbeats import Heartbeats
from ryu_apps.core.failover.tunnels import Tunnels
from ryu_apps.core.model import UNKNOWN, Flow, Hop, Host, State, Uav
from ryu_apps.core.model.failover import Tunnel, backup_of, follow_tunnel, has_failed_over, slot_of
from ryu_apps.core.model.messages import Backup, SetBackup
from ryu_apps.core.routing.trace import actions_along, target_of, trace
from ryu_apps.core.switches.control_plane import ControlPlane

REFRESH_S = 1.0  # between two updates while nothing changes
SILENT_SLOT_S = 5.0  # after which a flow returns to a link that has no heartbeats, but is alive
MOST_PENDING = 40  # changes; with more on their way, no further backup is begun
SETTING_UP = "its backups are being set up"


class _Crossings(NamedTuple):
    version: tuple[int, int]
    flows: dict[str, Flow]  # by UAV: one flow whose backup leads there


class Protection:
    """`update` compares the backups with the paths. `gaps` says why a flow is not protected."""

    def __init__(
        self,
        state: State,
        control: ControlPlane,
        changes: Changes,
        heartbeats: Heartbeats,
        tunnels: Tunnels,
    ) -> None:
        self._state, self._mesh, self._flows = state, state.mesh, state.flows
        self._control, self._changes = control, changes
        self._heartbeats, self._tunnels = heartbeats, tunnels
        self._gaps: dict[Flow, str | None] = {}
        self.only_relays: dict[str, list[Flow]] = {}  # with the flows that have no way around each
        self._being_added: dict[tuple[Flow, str], Tunnel] = {}
        self._unfit: set[str] = set()
        self._crossings = _Crossings((-1, -1), {})
        self._updated, self._updated_at = (-1, -1, -1), 0.0

    def why_unprotected(self, flow: Flow) -> str | None:
        """Return a reason why the loss of one link or relay could stop this flow."""
        if not flow.working:
            return "it is not up"
        if len(flow.path) == 1:
            return None
        unfit = map(self._changes.why_unfit, map(self._mesh.uavs.__getitem__, flow.path))
        return self._gaps[flow] if flow in self._gaps else next(filter(None, unfit), SETTING_UP)

    def why_needed(self, uav: Uav) -> str | None:
        """Return a reason why backups do not yet allow this UAV's release."""
        version = self._state.failover.version, self._flows.rules_version
        if version != self._crossings.version and self._state.failover.version:
            self._crossings = _Crossings(version, dict(self._backups_by_uav()))
        adding = (
            f for (f, _), tunnel in self._being_added.items() if uav.id in needed_uavs(f, tunnel)
        )
        flow = self._crossings.flows.get(uav.id) or next(adding, None)
        return f"a backup of flow {flow.id} leads through it" if flow else None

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
        state, mesh = self._state, self._mesh
        version = mesh.version, state.failover.version, self._flows.rules_version
        is_current = version == self._updated and state.now < self._updated_at + REFRESH_S
        if is_current or state.recovery.is_on or not state.failover.version:
            return
        self._updated, self._updated_at, self.only_relays = version, state.now, {}
        self._unfit = {name for name, uav in mesh.uavs.items() if self._changes.why_unfit(uav)}
        pending = self._changes.is_pending
        self._being_added = {
            (flow, name): tunnel
            for (flow, name), tunnel in self._being_added.items()
            if pending(mesh.uavs[name], flow)
        }
        try:
            self._heartbeats.update(
                [one for one in mesh.uavs.values() if one.id not in self._unfit]
            )
            self._gaps = {flow: self._update_flow(flow) for flow in self._flows.by_pair.values()}
        finally:
            self._changes.send()

    def _update_flow(self, flow: Flow) -> str | None:
        """Return the first gap in the flow's protection."""
        mesh, target = self._mesh, target_of(self._mesh, flow)
        for name in list(flow.backups):
            self._remove_if_bad(flow, mesh.uavs[name], target)
        now = trace(mesh, flow, target)
        if now.is_failed_over:
            return "it has failed over, and runs on a backup"
        path = now.path or now.likely
        if not path or not target:
            return "its path is not known"
        hops = (mesh.hop_taken(uav, flow.rules[uav]) for uav, _ in pairwise(path))
        gaps = [self._protect(flow, hop, target, hop.to == path[-1]) for hop in hops if hop]
        return min(filter(None, gaps), key=SETTING_UP.__eq__, default=None)

    def _remove_if_bad(self, flow: Flow, uav: Uav, target: Host | None) -> None:
        mesh = self._mesh
        tunnel = follow_tunnel(mesh, uav.id, flow.backups[uav.id].label)
        if not uav.connected and not mesh.neighbours[uav.id]:  # it is dead
            self._flows.set_backup(flow, uav.id, None)
            self._flows.review([flow])
        elif has_failed_over(mesh, flow, uav.id):
            if not self._is_needed(flow, uav, tunnel):
                self._set_backup(flow, uav, None)
        elif (
            not tunnel.delivers_to(target)
            or leaving_uavs(mesh, flow, tunnel)
            or is_leaving_end(flow, uav)
            or not self._unfit.isdisjoint(name for name in tunnel.path if mesh.uavs[name].ready)
        ):
            self._set_backup(flow, uav, None)

    def _is_needed(self, flow: Flow, uav: Uav, tunnel: Tunnel) -> bool:
        """Say whether a rule that has failed over would lose packets without its backup."""
        mesh, slot = self._mesh, uav.slots.get(flow.backups[uav.id].slot)
        if any(map(mesh.has_left, flow.own)) or uav.id not in {*flow.holds, *flow.own}:
            return False
        if not all(mesh.uavs[name].seen for name in tunnel.path):
            return True  # we cannot tell yet where it leads
        hop = mesh.hop_taken(uav.id, flow.rules[uav.id])
        is_recent = slot is not None and self._state.now < slot.changed_at + SILENT_SLOT_S
        is_link_in_doubt = hop is None or hop in mesh.under_test or is_recent
        return is_link_in_doubt and tunnel.delivers_to(target_of(mesh, flow))

    def _protect(self, flow: Flow, hop: Hop, target: Host, is_last: bool) -> str | None:
        """See to the backup of one hop, and return what it lacks."""
        mesh, uav, slot = self._mesh, self._mesh.uavs[hop.uav], slot_of(self._mesh, hop)
        if is_leaving_end(flow, uav):
            return f"{uav.id} is leaving"
        tunnel = backup_of(mesh, flow, hop.uav)
        is_full = tunnel is not None and (is_last or hop.to not in tunnel.path)
        if tunnel and is_full and not mesh.graph.fades(tunnel.path):
            return None if tunnel.delivers_to(target) else SETTING_UP
        if reason := self._changes.why_unfit(uav) or self._changes.why_unfit(mesh.uavs[hop.to]):
            return None if is_full else reason
        path = best_backup(mesh, flow, hop, target, self._unfit)
        gap = None
        if path is None or (hop.to in path and not is_last):
            gap = f"no other way leads around {hop.name if is_last else hop.to}"
            if not is_last:
                self.only_relays.setdefault(hop.to, []).append(flow)
        if tunnel and path and not gap and not (is_full and mesh.graph.fades(path)):
            self._set_backup(flow, uav, None)  # to make room for the better one
        elif tunnel or path is None:
            return None if is_full else gap
        elif slot is None or not slot.is_live:
            return gap or f"no heartbeats cross {hop.name}"
        elif len(self._changes) >= MOST_PENDING or self._control.is_crowded:
            pass
        elif label := self._tunnels.label_for(actions_along(mesh, {}, path, target)):
            self._set_backup(flow, uav, Backup(slot.number, label))
        return gap or SETTING_UP

    def _set_backup(self, flow: Flow, uav: Uav, backup: Backup | None) -> None:
        """Rewrite a rule, unless a move's change of it is on its way, which this would undo."""
        action, steps = flow.rules[uav.id], flow.move.in_flight if flow.move else ()
        is_changing = any(getattr(step, "uav", None) == uav.id for step in steps)
        if is_changing or action is UNKNOWN or not flow.pair or self._changes.is_pending(uav, flow):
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
            self._flows.review([flow])  # for its packets now take another way
        self._flows.set_backup(flow, uav.id, backup)
