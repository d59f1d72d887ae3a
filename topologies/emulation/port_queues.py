"""Deeper port queues for a userspace switch, so that rewiring it drops no packet.

Such a switch forwards nothing while it adds or removes a port, which can take half a second, and
its sockets hold about 250 packets. Their default size can be raised only for the whole machine.
"""

import socket
from contextlib import suppress
from pathlib import Path

from topologies.emulation import pidfd
from topologies.emulation.namespaces import deepen_queue


def deepen(pid: int) -> None:
    """Deepen the queues of this switch's process, where the kernel allows it."""
    with suppress(OSError), open(pidfd.open_process(pid), "rb") as process:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            with suppress(OSError):  # it has been closed meanwhile
                if entry.is_socket():
                    _deepen_one(pidfd.copy_descriptor(process.fileno(), int(entry.name)))


def _deepen_one(descriptor: int) -> None:
    with socket.socket(fileno=descriptor) as copy:
        if copy.family == socket.AF_PACKET:
            deepen_queue(copy)
