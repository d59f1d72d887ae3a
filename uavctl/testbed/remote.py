"""Another shell's way into a running emulator, over a socket in its folder."""

import json
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from topologies.emulation.machine import EmulationError
from topologies.emulation.mesh import FOLDERS
from topologies.fields import InputError
from uavctl.errors import JobFailed
from uavctl.testbed.testbed import Testbed

SOCKET = "remote.sock"
Method = Literal["set_link", "command_prefix"]


@contextmanager
def serving(testbed: Testbed) -> Iterator[None]:
    """Answer `call` while the block runs."""
    methods: dict[Method, Callable[..., object]] = {
        "set_link": testbed.set_link,
        "command_prefix": testbed.mesh.command_prefix,
    }

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            if request := self.rfile.readline(1 << 16):
                method, arguments = json.loads(request)
                try:
                    answer = {"result": methods[method](**arguments)}
                except (InputError, EmulationError) as error:
                    answer = {"error": str(error)}
                self.wfile.write(json.dumps(answer).encode())

    with socketserver.UnixStreamServer(str(testbed.mesh.folder / SOCKET), Handler) as server:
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


def call(folder: Path | None, method: Method, **arguments: object) -> Any:
    """Call a method of the emulator in this folder, or of the only one that is running."""
    running = list(
        filter(_answers, [folder] if folder else sorted(FOLDERS.parent.glob(f"{FOLDERS.name}*")))
    )
    if not running:
        raise JobFailed(
            "no emulator answers: start `uavctl emulate`, and run this as the same user"
        )
    if len(running) > 1:
        raise InputError(f"several emulators run; give --mesh {' or '.join(map(str, running))}")
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(running[0] / SOCKET))
        connection.sendall(json.dumps([method, arguments]).encode() + b"\n")
        answer = json.loads(connection.makefile().read() or "{}")
    if "result" not in answer:
        raise InputError(answer.get("error", "the emulator has stopped"))
    return answer["result"]
