"""This gives each link a slot at both its ends, and acts on what the slots report.

A slot that goes down makes its flows fail over at once. That is harmless, so the link itself is
given up only if it also fails a liveness test. A full or lossy link thus stays.
"""

from functools import partial

from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.links.liveness import LivenessTests
from ryu_apps.core.model import Action, Slot, State, Uav
from ryu_apps.core.model.failover import backup_of, slot_of
from ryu_apps.core.model.messages import SetBeacon, SetSlot, SlotChanged
from ryu_apps.core.probing.probes import Probes
from topologies.slots import BEACON


class Heartbeats:
    """This assigns and frees the slots, and turns the beacons on."""

    def __init__(
        self, state: State, changes: Changes, probes: Probes, liveness: LivenessTests
    ) -> None:
        self._state, self._mesh, self._failover = state, state.mesh, state.failover
        self._changes, self._probes, self._liveness = changes, probes, liveness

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
        for flow in flows.with_rule_on[uav.id]:
            tunnel = backup_of(self._mesh, flow, uav.id)
            if tunnel and flow.backups[uav.id].slot == slot.number:
                flows.note_backup_used(flow, tunnel.path)
        if was_live and (hop := self._mesh.hop_taken(uav.id, slot.toward)):
            self._state.outbox.count("heartbeats_lost")
            self._liveness.after_silence(hop)

    def update(self, uav: Uav) -> None:
        """Queue what a switch lacks: its beacon, and a slot for each neighbour that has slots."""
        mesh = self._mesh
        macs = {port: mac for port, mac in uav.macs.items() if (uav.id, port) in mesh.trunks}
        if not macs.keys() <= uav.beacon_ports:
            note = partial(self._failover.set_beacon_ports, uav, frozenset(macs))
            self._changes.add(uav, "beacon", partial(SetBeacon, macs=macs), note)
        if any(self._changes.is_pending(uav, ("slot", number)) for number in uav.slots):
            return
        free = [one for one in uav.slots.values() if one.number != BEACON and not one.toward]
        for hop in mesh.links_from(uav.id):
            if free and mesh.uavs[hop.to].slots and mesh.macs_of(hop) and not slot_of(mesh, hop):
                self._assign(uav, free.pop(0), Action(hop.port, macs=mesh.macs_of(hop)))
        for slot in self._without_link(uav):
            if not slot.is_live and not self._has_backups(uav, slot):
                self._assign(uav, slot, None)

    def probe_unknown_links(self) -> None:
        """Probe each neighbour that a switch exchanges heartbeats with, on no link that we know."""
        for uav in self._mesh.uavs.values():
            for slot in self._without_link(uav):
                if slot.is_live and slot.toward and slot.toward.macs:
                    self._probes.send((uav.id, slot.toward.port), slot.toward.macs[:6])

    def _without_link(self, uav: Uav) -> list[Slot]:
        slots = uav.slots.values()
        return [one for one in slots if one.toward and not self._mesh.hop_taken(uav.id, one.toward)]

    def _has_backups(self, uav: Uav, slot: Slot) -> bool:
        backups = (flow.backups.get(uav.id) for flow in self._state.flows.with_rule_on[uav.id])
        return any(backup and backup.slot == slot.number for backup in backups)

    def _assign(self, uav: Uav, slot: Slot, toward: Action | None) -> None:
        mod = partial(SetSlot, slot=slot.number, toward=toward)
        note = partial(self._failover.assign, uav, slot.number, toward)
        self._changes.add(uav, ("slot", slot.number), mod, note)
