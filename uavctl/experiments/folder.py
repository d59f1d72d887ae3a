"""An experiment's folder: its settings, copies of its inputs, and a row for each run."""

import csv
import fcntl
import hashlib
import io
import json
import math
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from topologies.emulation.delivery import PERIODS
from topologies.emulation.machine import tool_environment
from topologies.fields import InputError
from uavctl import output

RECORD = "experiment.json"
RUNS = "runs.csv"
INPUTS = "inputs"
FIGURES = ("measured_energy_j", "last_release_ms", "model_energy_j", "solve_ms")
COUNTS = ("packets_sent", "packets_lost", "packets_dropped_by_radio")
_OF_PACKETS = ("delay_{}_ms", "most_delay_{}_ms", "jitter_{}_ms", "reordered_{}")
DETAILS = (  # a run may lack these, as those of earlier releases do
    *("rules_energy_j", "proof_energy_j", "waiting_energy_j"),
    *(name.format(period) for name in _OF_PACKETS for period in PERIODS),
)
_PACKAGES = ("uav-handover", "ryu", "os-ken", "mininet", "ortools", "networkx", "numpy", "eventlet")
Row = dict[str, str]


def _versions() -> dict[str, object]:
    installed = {one.name.replace("_", "-"): one.version for one in metadata.distributions()}
    switch = subprocess.check_output(["ovs-vswitchd", "--version"], env=tool_environment())
    return {
        **{name: installed.get(name) for name in _PACKAGES},
        "python": platform.python_version(),
        "open_vswitch": switch.decode().splitlines()[0].split()[-1],
        "system": platform.platform(),
        "processors": len(os.sched_getaffinity(0)),
        "as_root": os.geteuid() == 0,
    }


def _is_number(cell: str, column: str) -> bool:
    try:
        return math.isfinite(int(cell) if column in COUNTS else float(cell))
    except (ValueError, OverflowError):
        return False


def _replace(path: Path, text: str) -> None:
    """Write a file so that an interruption leaves either the old one or the new one."""
    draft = path.with_suffix(".new")
    with draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


class Folder:
    """An experiment's files. `rows` are those of runs.csv, and `swept` the swept columns."""

    def __init__(self, path: Path, swept: Sequence[str] = ()) -> None:
        self.path = path
        self.swept = swept
        self.case = ("scenario", "solver", "mode", *swept)
        self._needed = (*self.case, "seed", "status", *FIGURES, *COUNTS, "started_at", "error")
        self._columns = (*self._needed, *DETAILS)
        self.rows: list[Row] = []

    def begin(self, settings: Mapping[str, Any], inputs: Mapping[str, Path]) -> None:
        """Record a new experiment, or check that this is the one that the folder has."""
        hashes = {name: hashlib.sha256(p.read_bytes()).hexdigest() for name, p in inputs.items()}
        record = {"settings": json.loads(json.dumps(settings)), "inputs": hashes}
        record |= {"versions": _versions(), "command": sys.argv[1:]}
        if (self.path / RECORD).exists():
            self._resume(record)
        elif (self.path / RUNS).exists():
            raise InputError(f"{self.path} has a {RUNS} that is no experiment's; give another -o")
        if not self.rows:
            (self.path / INPUTS).mkdir(exist_ok=True)
            for name, source in inputs.items():
                shutil.copyfile(source, self.path / INPUTS / f"{hashes[name][:8]}-{source.name}")
            _replace(self.path / RECORD, json.dumps(record, indent=2) + "\n")

    def _resume(self, record: dict[str, Any]) -> None:
        try:
            earlier = json.loads((self.path / RECORD).read_text(encoding="utf-8"))
            parts = [(earlier[part], record[part]) for part in ("settings", "inputs", "versions")]
            changed = [
                key for old, new in parts for key in old | new if old.get(key) != new.get(key)
            ]
            columns, rows = self._read_rows()
            if not changed:  # or else the columns may rightly be others
                self.rows = self._checked(columns, rows)
        except (ValueError, KeyError, TypeError, csv.Error) as error:
            raise InputError(f"{self.path} cannot be resumed, as it is damaged: {error}") from None
        if changed and rows:
            what = f"{self.path} has runs with another {changed[0]}"
            raise InputError(f"{what}; undo that change to resume it, or give another -o")

    def _read_rows(self) -> tuple[tuple[str, ...], list[Row]]:
        if not (self.path / RUNS).exists():
            return self._columns, []
        with (self.path / RUNS).open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            return tuple(reader.fieldnames or self._columns), list(reader)

    def _checked(self, columns: tuple[str, ...], rows: list[Row]) -> list[Row]:
        if columns not in (self._columns, self._needed):
            raise ValueError(f"the first line of {RUNS} must be {','.join(self._columns)}")
        rows = [dict.fromkeys(DETAILS, "") | row for row in rows]
        for number, row in enumerate(rows, 1):
            if None in row or None in row.values() or row["status"] not in ("done", "failed"):
                raise ValueError(f"run {number} of {RUNS} is not whole; delete its line")
            for name in (*FIGURES, *COUNTS, *DETAILS):
                is_due = row["status"] == "done" and name not in DETAILS
                if (row[name] or is_due) and not _is_number(row[name], name):
                    raise ValueError(f"run {number} of {RUNS} has {row[name]!r} for its {name}")
        return rows

    def has(self, cells: Mapping[str, object]) -> bool:
        """Say whether a row has these cells."""
        texts = {name: str(output.as_cell(value)) for name, value in cells.items()}
        return any(texts.items() <= row.items() for row in self.rows)

    def add(self, row: Mapping[str, object]) -> None:
        """Add a row, and write it to the disk."""
        self.rows.append({name: str(output.as_cell(row.get(name, ""))) for name in self._columns})
        writer = csv.DictWriter(text := io.StringIO(), self._columns)
        writer.writeheader()
        writer.writerows(self.rows)
        _replace(self.path / RUNS, text.getvalue())


@contextmanager
def locked(path: Path, swept: Sequence[str] = ()) -> Iterator[Folder]:
    """Make a folder if need be, and keep other experiments out of it."""
    path.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another experiment is running in {path}") from None
        yield Folder(path, swept)
    finally:
        os.close(descriptor)
