"""The sockets on which MAVLink comes and goes."""

import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import eventlet

from ryu_apps.mavlink.connections import parse_connection
from topologies.fields import InputError

REDIAL_S = 1.0
SILENT_S = 30.0
log = logging.getLogger("handover")


class Endpoint:
    """One connection string's peers. A peer is an address on UDP, and a socket on TCP."""

    def __init__(self, text: str, take: Callable[[bytes, Any], None]) -> None:
        self._take = take
        self._text = text
        self.greeted: set[Any] = set()  # peers that may wait to hear from us first
        try:
            self._kind, host, port = parse_connection(text)
            self._address = socket.gethostbyname(host), port
            if self._kind == "tcpin":
                self._socket = eventlet.listen(self._address, reuse_port=False)
            elif self._kind != "tcp":
                self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                if self._kind == "udpin":
                    self._socket.bind(self._address)
                else:
                    self._socket.connect(self._address)
                    self.greeted.add(self._address)
        except InputError as error:
            raise InputError(f"UAV_MAVLINK: {error}") from None
        except (OSError, UnicodeError) as error:
            raise InputError(f"UAV_MAVLINK: cannot listen on {text}: {error}") from None

    def serve(self) -> None:
        """Receive for ever, and pass on all that arrives."""
        step = {"tcp": self._dial, "tcpin": self._accept}.get(self._kind, self._receive)
        while True:
            with suppress(OSError):
                step()
            eventlet.sleep(0)

    def _receive(self) -> None:
        self._take(*self._socket.recvfrom(65535))

    def _accept(self) -> None:
        eventlet.spawn_n(self._read, self._socket.accept()[0])

    def _dial(self) -> None:
        log.info("Connecting to MAVLink at %s", self._text)
        while True:
            try:
                connection = socket.create_connection(self._address, SILENT_S)
            except OSError:
                eventlet.sleep(REDIAL_S)
            else:
                self._read(connection)
                eventlet.sleep(REDIAL_S)

    def _read(self, connection: socket.socket) -> None:
        self.greeted.add(connection)
        with connection, suppress(OSError):
            connection.settimeout(SILENT_S)
            while data := connection.recv(65535):
                self._take(data, connection)
                eventlet.sleep(0)
        self.greeted.discard(connection)

    def send(self, data: bytes, peer: Any) -> None:
        """Send to a peer. A failure counts as a loss on the air."""
        with suppress(OSError):  # as good as lost on the air, and retried like that
            if isinstance(peer, tuple):
                self._socket.sendto(data, peer)
            else:
                peer.sendall(data)
