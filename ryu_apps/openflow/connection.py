"""Writing to one switch without ever blocking the event queue."""

import socket
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.hubs

from ryu_apps.core.model.messages import ToSwitch
from ryu_apps.openflow import framework
from ryu_apps.openflow.templates import encode


class Connection:
    """A buffer for what the switch cannot take yet. The framework's own send would block."""

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._waiting: list[bytes] = []
        self._is_writing = False

    def send(self, message: ToSwitch) -> None:
        """Queue a message. All that is queued before the hub next runs goes out in one write."""
        self._waiting.append(encode(message))
        if not self._is_writing:
            self._is_writing = True
            eventlet.hubs.get_hub().schedule_call_global(0, self._write)

    def close(self) -> None:
        """Drop what has not been written, and hang up."""
        self._waiting.clear()
        with suppress(OSError, ValueError):
            self._datapath.socket.shutdown(socket.SHUT_RDWR)

    def _write(self) -> None:
        data = b"".join(self._waiting)
        self._waiting = []
        if rest := framework.send_at_once(self._datapath, data):
            eventlet.spawn_n(self._write_slowly, rest)
        else:
            self._is_writing = False

    def _write_slowly(self, data: bytes) -> None:
        while data:
            self._datapath.send(data)
            data = b"".join(self._waiting)
            self._waiting = []
        self._is_writing = False
