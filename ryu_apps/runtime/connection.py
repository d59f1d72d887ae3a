"""Writing to one switch without ever blocking the event queue."""

import socket
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.hubs

from ryu_apps.core.state.switch_messages import ToSwitch
from ryu_apps.runtime import framework
from ryu_apps.runtime.templates import stamp


class Connection:
    """The framework's own send blocks once 16 messages wait, so one stuck switch would stop all."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._waiting: list[ToSwitch] = []
        self._is_writing = False

    def send(self, message: ToSwitch) -> None:
        """All that is sent before the hub next runs goes out in one write."""
        self._waiting.append(message)
        if not self._is_writing:
            self._is_writing = True
            eventlet.hubs.get_hub().schedule_call_global(0, self._write)

    def close(self) -> None:
        self._waiting.clear()
        with suppress(OSError, ValueError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        data, self._waiting = b"".join(map(stamp, self._waiting)), []
        if rest := framework.send_at_once(self._datapath, data):
            eventlet.spawn_n(self._write_slowly, rest)
        else:
            self._is_writing = False

    def _write_slowly(self, data: bytes) -> None:
        while data:
            self._datapath.send(data)
            data, self._waiting = b"".join(map(stamp, self._waiting)), []
        self._is_writing = False
