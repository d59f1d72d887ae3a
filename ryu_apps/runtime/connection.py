"""Writing to one switch without ever blocking the event queue."""

import socket
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.queue

from ryu_apps.core.state.switch_messages import ToSwitch
from ryu_apps.runtime.templates import stamp


class Connection:
    """The framework's own send blocks once 16 messages wait, so one stuck switch would stop all."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._outbox = eventlet.queue.LightQueue()
        eventlet.spawn_n(self._write)

    def send(self, message: ToSwitch) -> None:
        self._outbox.put(message)

    def close(self) -> None:
        self._outbox.put(None)
        with suppress(OSError, ValueError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        while True:
            messages = [self._outbox.get()]
            messages += [self._outbox.get() for _ in range(self._outbox.qsize())]
            if None in messages:
                return
            self._datapath.send(b"".join(map(stamp, messages)))
