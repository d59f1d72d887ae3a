"""This gives links a slot at both their ends, and acts on what the slots report.

A slot that goes down makes its flows fail over at once. That is harmless, so the link itself is
given up only if it also fails a liveness test. A full or lossy link thus stays.
"""

from collections.abc import Collection
from functools import partial

from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.model import Action, Hop, Slot, State, Uav
from ryu_apps.core.model.failover import hops_in_use, slot_of
from ryu_apps.core.model.messages import SetBeacon, SetSlot, SlotChanged
from topologies.slots import BEACON

FEW_NEIGHBOURS = 5  # among so few, even an idle link has heartbeats, to be ready for a flow
LINGER_S = 20.0  # for which a link keeps its heartbeats once no flow uses it


class Heartbeats:
    """This assigns and frees the slots, and turns the beacons on."""

    def __init__(self, state: State, changes: Changes, liveness: LivenessTests) -> None:
        self._state, self._mesh, self._failover = state, state.mesh, state.failover
        self._changes, self._liveness = changes, liveness
        self._wanted_at: dict[tuple[str, int], float] = {}  # by UAV and slot

    def on_slot_changed(self, uav: Uav, change: SlotChanged) -> None:
        """Note that the slot's flows have failed over or returned, and test a silent link."""
        flows, slot = self._state.flows, uav.slots.get(change.slot)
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
        if was_live and (hop := self._mesh.hop_taken(uav.id, slot.toward)):
            self._liveness.after_silence(hop)

    def _announce(self, uav: Uav, far: str | None, has_lost: bool, flows: list[str]) -> None:
        what = "has lost" if has_lost else "has regained"
        where = "use their backups" if has_lost else "are back on their paths"
        text = f"{uav.id} {what} the heartbeats of {far}; {len(flows)} flows {where}"
        kind = "failover" if has_lost else "failback"
        self._state.outbox.notify(kind, text, a=uav.id, b=far, flows=flows)

    def update(self, fit: Collection[Uav]) -> None:
        """Queue what these switches lack: their beacons, and slots for the links that need them."""
        mesh = self._mesh
        used = {hop for name in mesh.uavs for hop in hops_in_use(mesh, self._state.flows, name)}
        used |= set(map(mesh.reverse, used))
        for uav in fit:
            macs = {port: mac for port, mac in uav.macs.items() if (uav.id, port) in mesh.trunks}
            if not macs.keys() <= uav.beacon_ports:
                note = partial(self._failover.set_beacon_ports, uav, frozenset(macs))
                self._changes.add(uav, "beacon", partial(SetBeacon, macs=macs), note)
            is_changing = any(self._changes.is_pending(uav, ("slot", n)) for n in uav.slots)
            # A draining UAV's proof takes its heartbeats off its ports' counters.
            if not is_changing and uav.state != "draining":
                hops = (
                    hop for hop in mesh.links_from(uav.id) if hop in used or self._is_sparse(hop)
                )
                self._update_slots(uav, [hop for hop in hops if mesh.uavs[hop.to].slots])

    def _is_sparse(self, hop: Hop) -> bool:
        return max(len(self._mesh.neighbours[end]) for end in (hop.uav, hop.to)) <= FEW_NEIGHBOURS

    def _update_slots(self, uav: Uav, wanted: list[Hop]) -> None:
        mesh, now = self._mesh, self._state.now
        free = [one for one in uav.slots.values() if one.number != BEACON and not one.toward]
        for hop in wanted:
            slot = slot_of(mesh, hop)
            if slot is None and free and mesh.macs_of(hop):
                self._assign(uav, slot := free.pop(0), Action(hop.port, macs=mesh.macs_of(hop)))
            if slot:
                self._wanted_at[uav.id, slot.number] = now
        for slot in uav.slots.values():
            if slot.toward and not self._has_backups(uav, slot):
                is_idle = now > self._wanted_at.setdefault((uav.id, slot.number), now) + LINGER_S
                # A live slot on no known link may serve a neighbour that we have yet to reach.
                if is_idle if mesh.hop_taken(uav.id, slot.toward) else not slot.is_live:
                    self._assign(uav, slot, None)

    def _has_backups(self, uav: Uav, slot: Slot) -> bool:
        backups = (flow.backups.get(uav.id) for flow in self._state.flows.with_rule_on[uav.id])
        return any(backup and backup.slot == slot.number for backup in backups)

    def _assign(self, uav: Uav, slot: Slot, toward: Action | None) -> None:
        mod = partial(SetSlot, slot=slot.number, toward=toward)
        note = partial(self._failover.assign, uav, slot.number, toward)
        self._changes.add(uav, ("slot", slot.number), mod, note)
