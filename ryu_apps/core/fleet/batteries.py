"""The battery policy, which decides which UAVs must go."""

import logging
import math
from dataclasses import dataclass
from typing import Literal

from ryu_apps.core.model import Reading, Refusal, RetireRequest, State, Uav
from ryu_apps.core.retirement.commands import Commands
from ryu_apps.planning.stranding import summary

BatteryStatus = Literal["unknown", "stale", "ok", "unconfirmed", "low", "critical"]
CONFIRMING_READINGS = 3
REARM_PERCENT = 5.0  # above the reserve: a fresh battery, which may fall due again
GATHER_S = 0.5  # UAVs that fall due within this time leave together
SILENT_S = 30.0  # with no charge known for so long, the operator is told


@dataclass
class _Streak:
    """A streak counts the readings in a row that agree."""

    count: int = 0
    since: float = 0.0

    def confirms(self, agrees: bool, now: float, confirm_s: float) -> bool:
        """Add a reading, and say whether the streak is now long enough to believe."""
        if not self.count:
            self.since = now
        self.count = self.count + 1 if agrees else 0
        return self.count >= CONFIRMING_READINGS and now - self.since >= confirm_s


class Battery:
    """What the readings have shown of one UAV's battery since its last release."""

    def __init__(self, flight: int) -> None:
        self.flight = flight  # the UAV's `times_released`
        self.percent: float | None = None
        self.read_at = -math.inf
        self.level: BatteryStatus = "unknown"
        self.acted_on = ""  # the level at which the policy retired it
        self.low = _Streak()
        self.critical = _Streak()


def _is_below(battery: Battery, percent: float) -> bool:
    return battery.percent is not None and battery.percent < percent


class Batteries:
    """The judging of each reading, and the retirement of the UAVs that fall due."""

    def __init__(self, state: State, commands: Commands) -> None:
        self._state = state
        self._mesh = state.mesh
        self._commands = commands
        self._batteries: dict[str, Battery] = {}
        self._due: dict[str, None] = {}
        self._known_at: dict[str, float] = {}  # its charge; infinity once its silence is reported
        self._leaving: dict[str, bool] = {}  # whether its retirement has been seen to

    def battery(self, uav: str) -> tuple[float | None, BatteryStatus]:
        """Return a UAV's charge in percent, and what the policy makes of it."""
        battery = self._batteries.get(uav)
        if battery is None or battery.flight != self._mesh.uavs[uav].times_released:
            return None, "unknown"
        is_stale = self._state.now - battery.read_at > self._state.settings.stale_s
        return battery.percent, "stale" if is_stale else battery.level

    @property
    def reserve_percent(self) -> float:
        """Return the charge with which a UAV should land."""
        settings = self._state.settings
        if settings.reserve_percent is None:
            return settings.critical_percent
        return settings.reserve_percent

    def forget(self, uav: str) -> None:
        """Forget a UAV's readings, for it has a fresh battery."""
        self._batteries.pop(uav, None)

    def on_reading(self, uav: Uav, reading: Reading) -> None:
        """Judge a battery reading, and have the UAV retired if it is due and the policy is on."""
        battery = self._batteries.get(uav.id)
        if battery is None or battery.flight != uav.times_released:
            battery = self._batteries[uav.id] = Battery(uav.times_released)
        battery.read_at = self._state.now
        battery.percent = None
        if reading.battery_percent is not None and 0 <= reading.battery_percent <= 100:
            battery.percent = reading.battery_percent
            self._known_at[uav.id] = self._state.now
        self._set_level(battery, reading.fault)
        self._act_if_due(uav, battery)

    def _set_level(self, battery: Battery, has_fault: bool) -> None:
        settings = self._state.settings
        now = self._state.now
        looks_low = has_fault or _is_below(battery, self.reserve_percent)
        looks_critical = has_fault or (looks_low and _is_below(battery, settings.critical_percent))
        is_low = battery.low.confirms(looks_low, now, settings.confirm_s)
        if battery.critical.confirms(looks_critical, now, settings.confirm_s):
            battery.level = "critical"
        elif looks_low:
            battery.level = "low" if is_low else "unconfirmed"
        elif battery.percent is None:
            battery.level = "unknown"
        else:
            battery.level = "ok"
            if battery.percent >= self.reserve_percent + REARM_PERCENT:
                battery.acted_on = ""

    def _act_if_due(self, uav: Uav, battery: Battery) -> None:
        if not self._is_due(uav.id):
            return
        if self._state.settings.reserve_percent is None:
            text = f"{uav.id} is low, and stays, for UAV_RESERVE_PERCENT is not set"
            self._state.outbox.warn("policy", text, uav=uav.id)
        else:
            if battery.level == "critical":
                self._state.loop.spawn(self._retire_due(0.0))
            elif not self._due:
                self._state.loop.spawn(self._retire_due(GATHER_S))
            self._due[uav.id] = None

    def warn_of_silence(self) -> None:
        """Name, once, the UAVs in service that the policy cannot protect for want of readings."""
        now = self._state.now
        settings = self._state.settings
        serving = [u.id for u in self._mesh.uavs.values() if u.state not in ("spare", "released")]
        self._known_at = {name: self._known_at.get(name, now) for name in serving}
        silent = [name for name in serving if now - self._known_at[name] > SILENT_S]
        if silent and settings.reserve_percent is not None:
            self._known_at |= dict.fromkeys(silent, math.inf)
            text = f"The battery policy cannot act, for it hears no charge from {summary(silent)}"
            self._state.outbox.notify("policy", text, logging.WARNING)

    def note_course(self, uav: Uav, is_leaving: bool) -> None:
        """Retire at once a UAV that is leaving by itself, for its flows cannot wait for a spare."""
        state = self._state
        was_handled = self._leaving.get(uav.id)
        if not is_leaving or uav.state in ("spare", "released"):
            self._leaving.pop(uav.id, None)
            return
        if was_handled is None:
            text = f"{uav.id} is leaving by itself"
            state.outbox.notify("leaving", text, logging.WARNING, uav=uav.id)
        is_on = state.settings.reserve_percent is not None or state.scenario.fleet is not None
        self._leaving[uav.id] = was_handled or not is_on or self._retire_at_once(uav.id)

    def _retire_at_once(self, name: str) -> bool:
        for at_once in (True, False):
            request = RetireRequest(uavs=[name], urgent=True, wait_for_spare=not at_once)
            try:
                self._commands.retire(request, "leaving by itself", at_once)
            except Refusal as refusal:
                self._state.outbox.warn("policy", f"{name} is leaving by itself: {refusal}")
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

    async def _retire_due(self, delay_s: float) -> None:
        await self._state.loop.sleep(delay_s)
        due = [name for name in self._due if self._is_due(name)]
        self._due = {}
        if due and self._try(due, None):
            return
        # One UAV that cannot go yet must not hold the others, and waits for a spare by itself.
        for name in due:
            is_accepted = len(due) > 1 and self._try([name], None)
            if not is_accepted and not self._is_in_doubt(name):
                self._try([name], True)

    def _is_in_doubt(self, name: str) -> bool:
        """Say whether a flow has only just broken. It may prove dead by the next reading."""
        state = self._state
        since = state.now - 2 * state.settings.quiet_s
        broken = (flow for flow in state.flows.holders[name] if not flow.working)
        return any(flow.activity.broken_at > since for flow in broken)

    def _try(self, names: list[str], wait_for_spare: bool | None) -> bool:
        urgent = [name for name in names if self._batteries[name].level == "critical"]
        request = RetireRequest(uavs=names, urgent=urgent, wait_for_spare=wait_for_spare)
        try:
            self._commands.retire(request, "low battery")
        except Refusal as refusal:
            if wait_for_spare:
                text = f"{names[0]} is low and cannot be retired yet: {refusal}"
                self._state.outbox.warn("policy", text)
            return False
        for name in names:
            self._batteries[name].acted_on = self._batteries[name].level
        return True
