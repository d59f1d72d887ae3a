"""The sending of changes for failover, in one batch for each switch."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from ryu_apps.core.model import State, Uav
from ryu_apps.core.switches.channels import Channels, MakeMod
from ryu_apps.core.switches.control_plane import ControlPlane
from ryu_apps.core.switches.table_sync import TableSync

RETRY_S = 1.0  # after a refusal, before the switch is asked to remove a backup
REFUSAL_S = 30.0  # the same, before it is asked to add rules


class Change(NamedTuple):
    """A message, and what notes it in the model once the switch may have it."""

    make_mod: MakeMod
    note: Callable[[], None]


class _Refusal(NamedTuple):
    at: float
    error: str


class Changes:
    """The pending changes, each under a key until its switch has answered."""

    def __init__(
        self, state: State, channels: Channels, control: ControlPlane, table_sync: TableSync
    ) -> None:
        self._control = control
        self._state = state
        self._channels = channels
        self._table_sync = table_sync
        self._queued: dict[Uav, dict[Hashable, Change]] = {}
        self._pending: set[tuple[Uav, Hashable]] = set()
        self._refusals: dict[Uav, _Refusal] = {}

    def __len__(self) -> int:
        return len(self._pending)

    def is_pending(self, uav: Uav, key: Hashable) -> bool:
        """Say whether a change with this key is on its way."""
        return (uav, key) in self._pending

    def can_reach(self, uav: Uav) -> bool:
        """Say whether a switch may be sent a change."""
        return uav.ready and not self._control.is_resting(uav)

    def why_unfit(self, uav: Uav) -> str | None:
        """Return a reason why a switch cannot be given new rules for failover."""
        refusal = self._refusals.get(uav)
        if not uav.ready:
            return f"{uav.id} has no control channel"
        if not uav.slots:
            return f"{uav.id} sends no heartbeats"
        if refusal and self._state.now < refusal.at + REFUSAL_S:
            return f"{uav.id} refused a rule: {refusal.error}"
        return None

    def add(self, uav: Uav, key: Hashable, make_mod: MakeMod, note: Callable[[], None]) -> None:
        """Queue a change for a switch that is ready, unless one with this key is pending."""
        refusal = self._refusals.get(uav)
        has_just_refused = refusal is not None and self._state.now < refusal.at + RETRY_S
        if self.can_reach(uav) and not has_just_refused and not self.is_pending(uav, key):
            self._pending.add((uav, key))
            self._queued.setdefault(uav, {})[key] = Change(make_mod, note)

    def send(self) -> None:
        """Send all that is queued. This must follow `add` with no wait in between."""
        queued = self._queued
        self._queued = {}
        for uav, changes in queued.items():
            self._state.loop.spawn(self._send(uav, changes), uav)

    async def _send(self, uav: Uav, changes: dict[Hashable, Change]) -> None:
        try:
            mods = (change.make_mod for change in changes.values())
            outcome = await self._channels.send_now(self._channels.by_uav[uav.id], mods)
            if outcome.status == "refused":
                self._refusals[uav] = _Refusal(self._state.now, outcome.detail)
                if await self._table_sync.read(uav) is not None:  # which shows what it did take
                    return
            for change in changes.values():
                change.note()
        finally:
            self._pending -= {(uav, key) for key in changes}
