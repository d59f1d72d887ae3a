"""The promise, checked against the fake network's own tables and hosts."""

import json

from ryu_apps.aliases import is_alias
from ryu_apps.core.model import LOCAL
from tests.fakes.datapath import fates, silence, tunnel_fate


class Judge:
    """A part of `Network`."""

    def fates_of(self, pair):
        source, target = map(self.host_of, pair)
        to_mac = self.address_of(source, pair[1])
        found = []
        for switch, port in source.toward(to_mac):
            if (barred := switch.admits(port, to_mac)) is not None:
                fate = silence(source.wires[switch, port])
                found += [(fate, ())] if fate else fates(switch, pair, target, self.now, barred)
        return found

    def path_of(self, flow):
        ((fate, path),) = self.fates_of(self.flows[flow].pair)
        return path if fate == "arrives" else fate

    def check(self, after_a_fault=False):
        """Tracing again is skipped only where the message changed nothing that a trace reads."""
        changed = self.is_changed or after_a_fault
        self.is_changed = False
        if self.has_guessed:
            flows = self.core.state.flows.by_pair.items()
            self.taken_for_broken |= {
                pair for pair, flow in flows if flow.rules and not flow.working
            }
        for pair in self.running if changed else ():
            found = self.fates_of(pair)
            kinds = {fate for fate, _ in found}
            # A repair looks for no obstacle, as a broken flow has nothing to lose.
            is_repair = pair in self.taken_for_broken
            meets_obstacle = "obstacle" in kinds and (after_a_fault or is_repair)
            if "fault" in kinds or ("forbidden" in kinds and after_a_fault) or meets_obstacle:
                self.excused.add(pair)
            for fate, path in found:
                is_ours = pair not in self.pinned
                assert fate != "loop" or not is_ours, f"{pair} loops: {path}"
                if pair not in self.excused:
                    assert fate != "black hole" or not is_ours, f"{pair} meets a black hole: {path}"
                    assert fate != "forbidden", f"{pair} is turned onto a silent link: {path}"
                    assert fate != "obstacle", f"{pair} is turned onto an obstacle: {path}"
                    assert fate != "arrives" or self.released.isdisjoint(path), (
                        f"{pair} depends on a released UAV: {path}"
                    )

    def _check_backups(self, name):
        """No backup that a switch with a channel holds may lead through a released UAV."""
        for switch in self.switches.values():
            for pair, backup in switch.backups.items() if switch.conn else ():
                target = None if is_alias(pair[1]) else self.host_of(pair[1])
                _, path = tunnel_fate(switch, backup.label, target, (switch.name,))
                is_own = target and (self.switches[name], LOCAL) in target.uplinks
                needed = path[1:-1] if is_own else path[1:]
                assert name not in needed, f"a backup needs a released UAV: {path}"

    def _check_hosts(self, name):
        """A host that only this UAV reaches must not be left to one that has long lost it."""
        for host in self.hosts.values():
            wires = {switch.name: self.wires(switch.name, host.ip)[0] for switch, _ in host.uplinks}
            others = [wire for uav, wire in wires.items() if uav not in self.released]
            is_linked = any(outlet.wire.loss < 1 for _, outlet in self.switches[name].links())
            if name in wires and wires[name].loss < 1 and is_linked and not self.has_guessed:
                assert not others or not all(w.forbidden for w in others), f"{host.ip} is cut off"

    def tables_agree(self):
        """Every connected switch has just the rules that the controller lists."""
        return all(
            switch.table == {f.pair: f.rules[name] for f in self.flows.values() if name in f.rules}
            and switch.backups
            == {f.pair: f.backups[name] for f in self.flows.values() if name in f.backups}
            for name, switch in self.switches.items()
            if switch.conn and self.can_talk(switch)
        )

    def unsaved_changes(self):
        """Return the records that differ from the state, once all that was noted has been saved."""
        storage = self.core.parts.storage
        state = self.core.state
        storage.save_all()
        keys = {*self.store.rows, *(("host", ip) for ip in state.mesh.hosts)}
        keys |= {("flow", name) for name, flow in self.flows.items() if flow.pair}
        keys |= {("uav", name) for name in state.mesh.uavs}
        keys |= {("airframe", name) for name in state.airframes.by_id}
        for name, retirement in state.retirements.by_id.items():
            keys |= {("retirement", name), ("plan", name)}
            keys |= {("evidence", retirement.evidence_key(uav)) for uav in retirement.evidence}
        stored = {key: self.store.rows.get(key, "null") for key in keys}
        return sorted(key for key in keys if stored[key] != json.dumps(storage._record(*key)))
