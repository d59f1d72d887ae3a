"""The building of the simulator against the machine's ns-3, on its first use."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from topologies.emulation.machine import EmulationError

SOURCE = Path(__file__).with_name("simulator.cc")
MODULES = ("core", "network", "mobility", "propagation", "wifi")
STANDARDS = ("c++17", "c++20")  # each release of ns-3 builds under only one of them
MISSING = "the medium ns3 needs ns-3: run `apt-get install g++ libns3-dev libgsl-dev`"


def simulator() -> Path:
    """Return the simulator's program. Build it, unless that was done for this source and ns-3."""
    version = hashlib.sha256(SOURCE.read_bytes() + bytes(library())).hexdigest()[:12]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    program = cache / "uav-handover" / f"ns3-air-{version}"
    if not program.exists():
        print("Building the ns-3 simulator, which takes about half a minute", file=sys.stderr)
        try:
            _build(program)
        except OSError as error:
            raise EmulationError(f"cannot write {program}: {error}; set XDG_CACHE_HOME") from None
    return program


def library() -> Path:
    """Return the file of ns-3's Wi-Fi module, whose name has its version."""
    if not shutil.which("g++"):
        raise EmulationError(MISSING)
    found = subprocess.check_output(["g++", "-print-file-name=libns3-wifi.so"], text=True)
    path = Path(found.strip())
    if not path.is_absolute():
        raise EmulationError(MISSING)
    return path.resolve()


def _build(program: Path) -> None:
    program.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=program.parent) as folder:
        draft = Path(folder, program.name)  # so that no other run starts half a program
        libraries = [f"-lns3-{module}" for module in MODULES]
        errors = []
        for standard in STANDARDS:
            command = ["g++", f"-std={standard}", "-O1", str(SOURCE), "-o", str(draft), *libraries]
            done = subprocess.run(command, capture_output=True, text=True)
            if not done.returncode:
                draft.replace(program)
                return
            errors += [line for line in done.stderr.splitlines() if "error" in line]
    reason = errors[0] if errors else "g++ failed"
    raise EmulationError(f"the simulator does not build; it needs ns-3.37 and libgsl-dev: {reason}")
