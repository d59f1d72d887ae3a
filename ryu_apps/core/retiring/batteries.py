"""The battery policy: which UAVs must go."""

import logging
import math
from dataclasses import dataclass
from typing import Literal

from ryu_apps.core.retiring.operator_commands import Commands
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.refusal import Refusal
from ryu_apps.core.state.request_bodies import Reading, RetireRequest
from ryu_apps.core.state.world import World

BatteryStatus = Literal["unknown", "stale", "ok", "unconfirmed", "low", "critical"]
CONFIRMING_READINGS = 3
REARM_PERCENT = 5.0  # above the reserve: a fresh battery, which may fall due again
GATHER_S = 0.5  # UAVs that fall due within this time leave together


@dataclass
class _Streak:
    """Readings in a row that agree."""

    count: int = 0
    since: float = 0.0

    def confirms(self, agrees: bool, now: float, confirm_s: float) -> bool:
        self.since = self.since if self.count else now
        self.count = self.count + 1 if agrees else 0
        return self.count >= CONFIRMING_READINGS and now - self.since >= confirm_s


class Battery:
    def __init__(self) -> None:
        self.percent: float | None = None
        self.read_at = -math.inf
        self.level: BatteryStatus = "unknown"
        self.acted_on = ""  # the level at which the policy retired it
        self.low, self.critical = _Streak(), _Streak()


class Batteries:
    def __init__(self, world: World, commands: Commands) -> None:
        self._world, self._mesh, self._commands = world, world.mesh, commands
        self._batteries: dict[str, Battery] = {}
        self._due: dict[str, None] = {}
        self._leaving: dict[str, bool] = {}  # whether its retirement has been seen to

    def battery(self, uav: str) -> tuple[float | None, BatteryStatus]:
        battery = self._batteries.get(uav)
        if battery is None:
            return None, "unknown"
        stale = self._world.now - battery.read_at > self._world.settings.stale_s
        return battery.percent, "stale" if stale else battery.level

    def forget(self, uav: str) -> None:
        self._batteries.pop(uav, None)

    def charge(self, uav: Uav, reading: Reading) -> None:
        settings, now = self._world.settings, self._world.now
        battery = self._batteries.setdefault(uav.id, Battery())
        if now - battery.read_at > settings.stale_s:
            battery.low.count = battery.critical.count = 0
        percent = reading.battery_percent
        percent = battery.percent = percent if percent is not None and 0 <= percent <= 100 else None
        battery.read_at = now
        reserve = (
            settings.critical_percent
            if settings.reserve_percent is None
            else settings.reserve_percent
        )
        critical = reading.fault or (
            percent is not None and percent < min(settings.critical_percent, reserve)
        )
        low = critical or (percent is not None and percent < reserve)
        is_low = battery.low.confirms(low, now, settings.confirm_s)
        if battery.critical.confirms(critical, now, settings.confirm_s):
            battery.level = "critical"
        elif low:
            battery.level = "low" if is_low else "unconfirmed"
        else:
            battery.level = "unknown" if percent is None else "ok"
            if percent is not None and percent >= reserve + REARM_PERCENT:
                battery.acted_on = ""
        if settings.reserve_percent is not None and self._is_due(uav.id):
            if not self._due or battery.level == "critical":
                self._world.clock.after(
                    0 if battery.level == "critical" else GATHER_S, self._retire_due
                )
            self._due[uav.id] = None

    def note_course(self, uav: Uav, is_leaving: bool) -> None:
        """One that leaves by itself takes its flows along, so they cannot wait for a spare."""
        world, was_handled = self._world, self._leaving.get(uav.id)
        if not is_leaving or uav.state in ("spare", "released"):
            self._leaving.pop(uav.id, None)
            return
        if was_handled is None:
            world.outbox.tell(
                "leaving", f"{uav.id} is leaving by itself", logging.WARNING, uav=uav.id
            )
        is_on = world.settings.reserve_percent is not None or world.scenario.fleet is not None
        self._leaving[uav.id] = was_handled or not is_on or self._retire_at_once(uav.id)

    def _retire_at_once(self, name: str) -> bool:
        for at_once in (True, False):
            request = RetireRequest(uavs=[name], urgent=True, wait_for_spare=not at_once)
            try:
                self._commands.retire(request, "leaving by itself", at_once)
            except Refusal as refusal:
                self._world.outbox.warn("policy", f"{name} is leaving by itself: {refusal}")
            else:
                return True
        return False

    def _is_due(self, name: str) -> bool:
        level = self.battery(name)[1]
        return (
            level in ("low", "critical")
            and self._batteries[name].acted_on not in (level, "critical")
            and self._mesh.uavs[name].state not in ("spare", "released")
        )

    def _retire_due(self) -> None:
        due = [name for name in self._due if self._is_due(name)]
        self._due = {}
        if due and self._try(due, None):
            return
        # One UAV that cannot go yet must not hold the others, and waits for a spare by itself.
        for name in due:
            if not (len(due) > 1 and self._try([name], None)) and not self._is_in_doubt(name):
                self._try([name], True)

    def _is_in_doubt(self, name: str) -> bool:
        """A flow that has just broken may prove dead. The next reading then tries again."""
        world = self._world
        since = world.now - 2 * world.settings.quiet_s
        return any(not f.working and f.broken_at > since for f in world.flows.holders[name])

    def _try(self, names: list[str], wait_for_spare: bool | None) -> bool:
        urgent = [name for name in names if self._batteries[name].level == "critical"]
        request = RetireRequest(uavs=names, urgent=urgent, wait_for_spare=wait_for_spare)
        try:
            self._commands.retire(request, "low battery")
        except Refusal as refusal:
            if wait_for_spare:
                self._world.outbox.warn(
                    "policy", f"{names[0]} is low and cannot be retired yet: {refusal}"
                )
            return False
        for name in names:
            self._batteries[name].acted_on = self._batteries[name].level
        return True
