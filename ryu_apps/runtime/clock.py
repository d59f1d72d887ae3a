"""The core's clock, which runs on steadily through steps of the time of day and through restarts.

It counts the seconds since the machine's boot, from an epoch that is stored with the state. Only
after a reboot must the time of day say how long the controller was away.
"""

import time
from contextlib import suppress
from pathlib import Path

from ryu_apps.core.storage import StorageError, Store

KEY = "clock", "core"
SAVE_S = 10.0
LEAST_STEP_S = 0.1  # of the time of day; a smaller change would only make shown times waver
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_SINCE_BOOT = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # the first counts sleep too


def _since_boot_s() -> float:
    return time.clock_gettime(_SINCE_BOOT)


def _boot_id() -> str | None:
    return _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else None


class Clock:
    """The core's time. Once `follow` has been called, adding `unix_offset_s` gives Unix time."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._boot_id = _boot_id()
        self._epoch = self._find_epoch()
        self.unix_offset_s = 0.0
        self._saved_at: float | None = None

    def _find_epoch(self) -> float:
        kind, key = KEY
        stored = self._store.load().get(kind, {}).get(key)
        by_time_of_day = time.time() - _since_boot_s()
        if stored is None:
            return by_time_of_day
        try:
            is_same_boot = self._boot_id is not None and stored["boot_id"] == self._boot_id
            epoch = stored["epoch"] if is_same_boot else by_time_of_day - stored["unix_offset_s"]
            # It never runs back behind a time that other records may hold.
            latest = stored["now"] if is_same_boot else stored["now"] + SAVE_S
            return float(max(epoch, latest - _since_boot_s()))
        except (KeyError, TypeError) as error:
            raise StorageError(f"the stored clock is damaged ({error!r})") from None

    def now(self) -> float:
        """Return the core's time, in seconds."""
        return self._epoch + _since_boot_s()

    def follow(self) -> None:
        """Take note of any step of the time of day, and keep the stored clock up to date."""
        now = self.now()
        offset_s = time.time() - now
        has_stepped = abs(offset_s - self.unix_offset_s) >= LEAST_STEP_S
        if has_stepped:
            self.unix_offset_s = offset_s
        if has_stepped or self._saved_at is None or now >= self._saved_at + SAVE_S:
            self._save(now)

    def _save(self, now: float) -> None:
        self._saved_at = now
        record = {
            "boot_id": self._boot_id,
            "epoch": self._epoch,
            "now": now,
            "unix_offset_s": self.unix_offset_s,
        }
        with suppress(StorageError):  # the core reports a store that fails
            self._store.save({KEY: record}, durable=False)
