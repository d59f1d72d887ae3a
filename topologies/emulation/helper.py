"""A helper process serves the methods of one object, and ends when its parent does."""

import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from topologies.emulation.machine import EmulationError, tool_environment

EXIT_S = 10


class Helper:
    """A child process whose methods are called over a socket."""

    def __init__(self, module: str, wrapper: Sequence[str] = ()) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [
                    *wrapper,
                    sys.executable,
                    "-m",
                    module,
                    str(theirs.fileno()),
                ],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C goes to the parent, which ends things in order
                env=tool_environment(),
            )
        self._module = module
        self._pipe = Connection(ours.detach())
        self._lock = threading.Lock()

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method in the helper, and return its result."""
        try:
            with self._lock:
                self._pipe.send((method, arguments))
                failure, result = self._pipe.recv()
        except (EOFError, OSError):
            raise EmulationError(f"the helper process {self._module} has ended") from None
        if failure:
            raise EmulationError(failure)
        return result

    def close(self) -> None:
        """End the helper, by force if it does not go."""
        self._pipe.close()
        try:
            self.process.wait(EXIT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def serve(target: object) -> None:
    """Answer the parent's calls on this object until the parent goes."""
    pipe = Connection(int(sys.argv[1]))
    with suppress(EOFError, OSError):
        while True:
            method, arguments = pipe.recv()
            try:
                answer = None, getattr(target, method)(*arguments)
            except Exception as error:
                if not isinstance(error, EmulationError):
                    traceback.print_exc()
                answer = str(error) or repr(error), None  # type: ignore[assignment]
            pipe.send(answer)
