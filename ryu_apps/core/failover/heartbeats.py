"""A slot at both ends of each watched link, and what follows from the slots' reports.

A slot that goes down makes its flows fail over at once. The link itself is given up only if it also
fails a liveness test, so a full or lossy link stays.
"""

from collections.abc import Collection
from functools import partial

from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.failover.watched_links import WatchedLinks
from ryu_apps.core.links.health import LinkHealth
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.model import Action, Hop, Slot, State, Uav
from ryu_apps.core.model.messages import SetBeacon, SetSlot, SlotChanged
from ryu_apps.core.model.topology.failover import has_lost_heartbeats, slot_of
from topologies.slots import BEACON, is_slow
from topologies.words import counted


class Heartbeats:
    """The assignment of slots, and the start of beacons."""

    def __init__(
        self,
        state: State,
        changes: Changes,
        liveness: LivenessTests,
        health: LinkHealth,
        links: WatchedLinks,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._failover = state.failover
        self._changes = changes
        self._liveness = liveness
        self._health = health
        self.links = links

    def on_slot_changed(self, uav: Uav, change: SlotChanged) -> None:
        """Note that the slot's flows have failed over or returned, and test a silent link."""
        flows = self._state.flows
        slot = uav.slots.get(change.slot)
        was_live = slot is not None and slot.is_live
        if change.removed:
            self._failover.remove_slot(uav, change.slot)
        elif slot is None or was_live != change.is_live:
            self._failover.set_live(uav, change.slot, change.is_live)
        if slot is None or slot.toward is None or was_live == change.is_live:
            return
        protected = []
        for flow in flows.with_rule_on[uav.id]:
            if uav.id in flow.backups and flow.backups[uav.id].slot == slot.number:
                flows.review([flow])
                protected.append(flow.id)
        if protected:
            self._announce(uav, self._mesh.uav_addressed_by(slot.toward), was_live, protected)
        hop = self._mesh.hop_taken(uav.id, slot.toward)
        is_relied_on = bool(protected) or hop in self.links.wanted
        if was_live and hop and is_relied_on:
            if not has_lost_heartbeats(self._mesh, self._mesh.reverse(hop)):
                self._health.on_failure(hop.uav, hop.to)
            self._liveness.after_silence(hop)

    def _announce(self, uav: Uav, far: str | None, has_lost: bool, flows: list[str]) -> None:
        moved = counted(len(flows), "flow")
        if has_lost:
            kind = "failover"
            text = f"{uav.id} has lost the heartbeats of {far}, and has turned {moved} onto backups"
        else:
            kind = "failback"
            text = (
                f"{uav.id} has regained the heartbeats of {far}, "
                f"and has turned {moved} back from backups"
            )
        self._state.outbox.notify(kind, text, a=uav.id, b=far, flows=flows)

    def update(self, fit: Collection[Uav]) -> None:
        """Queue what these switches lack: their beacons, and slots for the links that need them."""
        mesh = self._mesh
        self.links.choose()
        for uav in fit:
            macs = {port: mac for port, mac in uav.macs.items() if (uav.id, port) in mesh.trunks}
            if not macs.keys() <= uav.beacon_ports:
                note = partial(self._failover.set_beacon_ports, uav, frozenset(macs))
                self._changes.add(uav, "beacon", partial(SetBeacon, macs=macs), note)
            is_changing = any(self._changes.is_pending(uav, ("slot", n)) for n in uav.slots)
            # A draining UAV's proof takes its heartbeats off its ports' counters.
            if not is_changing and uav.state != "draining":
                self._update_slots(uav)

    def _update_slots(self, uav: Uav) -> None:
        mesh = self._mesh
        # A slot that has just been freed stays live for a while, whoever it is given to.
        unused = (one for one in uav.slots.values() if not (one.toward or one.is_live))
        free = [one for one in unused if one.number != BEACON]
        for hop in mesh.links_from(uav.id):
            lacks_slot = hop in self.links.wanted and mesh.macs_of(hop) and not slot_of(mesh, hop)
            if lacks_slot and (slot := self._choose_slot(hop, free)):
                free.remove(slot)
                self._assign(uav, slot, Action(hop.port, macs=mesh.macs_of(hop)))
        for slot in uav.slots.values():
            if slot.toward and not self._is_needed(uav, slot, slot.toward):
                self._assign(uav, slot, None)

    def _choose_slot(self, hop: Hop, free: list[Slot]) -> Slot | None:
        options = [slot for slot in free if not is_slow(slot.number)]
        if self.links.may_be_slow(hop):
            options = [slot for slot in free if is_slow(slot.number)] + options
        return options[0] if options else None

    def _is_needed(self, uav: Uav, slot: Slot, toward: Action) -> bool:
        if self._has_backups(uav, slot):
            return True
        hop = self._mesh.hop_taken(uav.id, toward)
        if hop is None or not self._mesh.uavs[hop.to].seen:
            return slot.is_live  # it may serve a neighbour that we have yet to reach
        # Without our heartbeats, the flows of the far end would fail over.
        far = self._mesh.uavs[hop.to]
        far_slot = slot_of(self._mesh, self._mesh.reverse(hop))
        is_relied_on = far_slot is not None and self._has_backups(far, far_slot)
        return hop in self.links.wanted or (is_relied_on and not self._mesh.has_left(far.id))

    def _has_backups(self, uav: Uav, slot: Slot) -> bool:
        backups = (flow.backups.get(uav.id) for flow in self._state.flows.with_rule_on[uav.id])
        return any(backup and backup.slot == slot.number for backup in backups)

    def _assign(self, uav: Uav, slot: Slot, toward: Action | None) -> None:
        mod = partial(SetSlot, slot=slot.number, toward=toward)
        note = partial(self._failover.assign, uav, slot.number, toward)
        self._changes.add(uav, ("slot", slot.number), mod, note)
