"""A tunnel leads packets along a fixed path to their host, and needs no rule of their flow.

It therefore cannot loop, whatever else changes. Each switch has its own labels, and tunnels share
the rules of the ending that they have in common. A rule is never changed, only deleted.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import count

from ryu_apps.core.failover.changes import Changes
from ryu_apps.core.model import Action, State, Uav
from ryu_apps.core.model.messages import SetTunnel, TunnelRule
from ryu_apps.core.model.topology.failover import Tunnel

LABELS = 4094  # those of a VLAN tag


class Tunnels:
    """The tunnel rules: installed as they are asked for, and deleted when left over."""

    def __init__(self, state: State, changes: Changes, first_label: int) -> None:
        self._mesh = state.mesh
        self._failover = state.failover
        self._changes = changes
        # A switch that we have not read may still name an old label, so none is used again soon.
        self._numbers = count(first_label)
        self._sent: dict[tuple[Uav, TunnelRule], int] = {}
        self._unused: set[tuple[Uav, int]] = set()

    def label_for(self, actions: Mapping[str, Action]) -> int | None:
        """Return the first label of the tunnel with these actions, or queue its missing rules."""
        label = 0
        is_ready = True
        for name, action in reversed(list(actions.items())):
            uav = self._mesh.uavs[name]
            rule = TunnelRule(action, label)
            found = next((number for number, one in uav.tunnels.items() if one == rule), None)
            is_ready = is_ready and found is not None
            label = found or self._install(uav, rule)
            if not label:
                return None
            self._unused.discard((uav, label))
        return label if is_ready else None

    def _install(self, uav: Uav, rule: TunnelRule) -> int:
        label = self._sent.get((uav, rule), 0)
        if self._changes.is_pending(uav, ("tunnel", label)):
            return label
        candidates = (next(self._numbers) % LABELS + 1 for _ in range(LABELS))
        label = self._sent[uav, rule] = next((n for n in candidates if self._is_free(uav, n)), 0)
        if label:
            self._set(uav, label, rule)
        return label

    def _is_free(self, uav: Uav, label: int) -> bool:
        return label not in uav.tunnels and not self._changes.is_pending(uav, ("tunnel", label))

    def _set(self, uav: Uav, label: int, rule: TunnelRule | None) -> None:
        note = partial(self._failover.set_tunnel, uav, label, rule)
        self._changes.add(uav, ("tunnel", label), partial(SetTunnel, label=label, rule=rule), note)

    def delete_unused(self, wanted: Iterable[Tunnel]) -> None:
        """Queue the deletion of the rules that were not wanted at the last call either."""
        uavs = self._mesh.uavs
        used = {
            (uavs[name], label)
            for tunnel in wanted
            for name, label in zip(tunnel.path, tunnel.labels, strict=True)
        }
        unused = [(uav, n) for uav in uavs.values() for n in uav.tunnels if (uav, n) not in used]
        for uav, label in unused:
            if (uav, label) in self._unused and self._changes.can_reach(uav):
                self._failover.set_tunnel(uav, label, None)  # at once, so that no backup takes it
                self._set(uav, label, None)
        self._unused = set(unused)
        pending = self._changes.is_pending
        self._sent = {key: n for key, n in self._sent.items() if pending(key[0], ("tunnel", n))}
