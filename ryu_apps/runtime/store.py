"""The state database: one SQLite table of JSON records, owned by one controller at a time."""

import fcntl
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from ryu_apps.core.storage import Changes, Record, StorageError
from topologies.fields import InputError

APPLICATION_ID = 0x55415648
SCHEMA_VERSION = 1
FILE_NAME = "state.sqlite3"
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (kind TEXT, key TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, key));
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class NoStore:
    """The store of a controller without UAV_STATE_DIR, which starts afresh each time."""

    def load(self) -> dict[str, dict[str, Record]]:
        """Return no records."""
        return {}

    def save(self, changes: Changes, durable: bool) -> None:
        """Drop the changes."""
        return None


class SqliteStore:
    """The store in UAV_STATE_DIR. It raises `InputError` if it must not be used."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("a")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another controller is using this folder") from None
            is_new = not path.exists() or _inspect(path)
            self._database = sqlite3.connect(path, timeout=0)
            if is_new:
                self._database.executescript(_SCHEMA)
            self._database.execute("PRAGMA journal_mode = WAL")
        except OSError as error:
            raise InputError(f"{folder}: cannot hold the state: {error.strerror}") from None
        except sqlite3.OperationalError as error:
            raise InputError(f"{path}: cannot be opened: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(damaged(path, error)) from None

    def load(self) -> dict[str, dict[str, Record]]:
        """Return all records by kind and key, in the order in which they were added."""
        records: dict[str, dict[str, Record]] = {}
        try:
            rows = self._database.execute("SELECT kind, key, body FROM records ORDER BY rowid")
            for kind, key, body in rows:
                records.setdefault(kind, {})[key] = json.loads(body)
        except (sqlite3.Error, ValueError) as error:
            raise StorageError(str(error)) from None
        return records

    def save(self, changes: Changes, durable: bool) -> None:
        """Save the changes in one transaction."""
        rows = [(*key, json.dumps(record)) for key, record in changes.items() if record is not None]
        gone = [key for key, record in changes.items() if record is None]
        try:
            self._database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._database as database:
                database.executemany(
                    "INSERT INTO records VALUES (?, ?, ?) "
                    "ON CONFLICT (kind, key) DO UPDATE SET body = excluded.body",
                    rows,
                )
                database.executemany("DELETE FROM records WHERE kind = ? AND key = ?", gone)
        except sqlite3.Error as error:
            raise StorageError(str(error)) from None

    def close(self) -> None:
        """Close the database, and unlock its folder."""
        self._database.close()
        self._lock.close()


def damaged(path: Path, cause: object) -> str:
    """Return the message for a database that cannot be read."""
    return f"{path} is damaged ({cause}); restore a copy, or move it away to start afresh"


def _inspect(path: Path) -> bool:
    """Refuse a file that we must not write to, and else say whether it is empty."""
    # On a copy: merely opening and closing a database folds its log into it.
    with tempfile.TemporaryDirectory() as scratch:
        for part in path.parent.glob(f"{path.name}*"):
            shutil.copy(part, scratch)
        with closing(sqlite3.connect(Path(scratch, path.name))) as database:
            application, version, pages, verdict = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version", "page_count", "integrity_check")
            )
    if not pages:
        return True
    if application != APPLICATION_ID:
        raise InputError(f"{path} is not a uav-handover database; use another UAV_STATE_DIR")
    if version > SCHEMA_VERSION:
        raise InputError(
            f"{path} has schema version {version}, newer than this release's {SCHEMA_VERSION}; "
            "upgrade uav-handover"
        )
    if verdict != "ok":
        raise InputError(damaged(path, verdict))
    return False
