"""This lets another shell change a running emulator's links, over a socket in its folder."""

import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import ValidationError

from topologies.emulation.machine import EmulationError
from topologies.emulation.mesh import FOLDERS, EmulatedMesh
from topologies.fields import InputError, first_error
from topologies.scenario import ConditionsEntry
from uavctl.errors import JobFailed

SOCKET = "links.sock"
DONE = "done"


def _apply(mesh: EmulatedMesh, request: bytes) -> str:
    try:
        entry = ConditionsEntry.model_validate_json(request)
        a, b = entry.between or ("", "")
        mesh.set_conditions(dict.fromkeys([(a, b)] if entry.one_way else [(a, b), (b, a)], entry))
    except ValidationError as error:
        return str(first_error(error))
    except (InputError, EmulationError) as error:
        return str(error)
    return DONE


@contextmanager
def serving(mesh: EmulatedMesh) -> Iterator[None]:
    """Accept changes to this mesh's links while the block runs."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            if request := self.rfile.readline(1 << 16):
                self.wfile.write(_apply(mesh, request).encode())

    with socketserver.UnixStreamServer(str(mesh.folder / SOCKET), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()


def _answers(folder: Path) -> bool:
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(folder / SOCKET))
        return True
    return False


def send(entry: ConditionsEntry, folder: Path | None) -> None:
    """Send a change to the emulator in this folder, or to the only one that is running."""
    running = list(
        filter(_answers, [folder] if folder else sorted(FOLDERS.parent.glob(f"{FOLDERS.name}*")))
    )
    if not running:
        raise JobFailed("no emulator answers: start `uavctl emulate`, and run this as root too")
    if len(running) > 1:
        raise InputError(f"several emulators run; give --mesh {' or '.join(map(str, running))}")
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(running[0] / SOCKET))
        connection.sendall(entry.model_dump_json().encode() + b"\n")
        answer = connection.makefile().read()
    if answer != DONE:
        raise InputError(answer or "the emulator has stopped")
