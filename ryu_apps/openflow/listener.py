"""The listening sockets, for OpenFlow and for REST."""

import logging
import os
import socket
import ssl
from collections.abc import Callable
from typing import Any

import eventlet

from topologies.addresses import favour_channel
from topologies.fields import InputError

BACKLOG = 2048  # a whole fleet reconnects at once after a restart
HANDSHAKE_S = 10
log = logging.getLogger("handover")


def listen(host: str, port: int, flag: str) -> Any:
    """Return a listening socket, or raise an `InputError` that names the flag to change."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        # eventlet shares ports by default, which would split the switches between two controllers.
        return eventlet.listen((host, port), family, BACKLOG, reuse_port=False)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {host}:{port} ({error}); change {flag}") from None


def tls_context(certificate: Any, key: Any, authorities: str | None = None) -> ssl.SSLContext:
    """Return a server's TLS context. With `authorities`, clients need a certificate too."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key)
        if authorities:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(authorities)
    except OSError as error:
        raise InputError(f"cannot use the certificate {certificate} and its key: {error}") from None
    return context


class OpenFlowListener:
    """A replacement for `StreamServer`, which in Ryu gives TLS to one switch only."""

    def __init__(self, address: tuple[str, int], serve: Callable[..., None], **tls: Any) -> None:
        self._serve = serve
        self._context = None
        try:
            if tls:
                self._context = tls_context(tls["certfile"], tls["keyfile"], tls.get("ca_certs"))
            port = address[1] or 6653
            self._socket = listen(address[0], port, f"--ofp-{'ssl' if tls else 'tcp'}-listen-port")
            favour_channel(self._socket)
        except InputError as error:
            log.error("%s", error)
            os._exit(2)  # the framework would swallow an exception, and run on without switches

    def serve_forever(self) -> None:
        """Accept switches, and serve each in a green thread of its own."""
        while True:
            try:
                eventlet.spawn_n(self._accept, *self._socket.accept())
            except OSError as error:
                log.warning("Cannot accept a switch: %s", error)
                eventlet.sleep(1)

    def _accept(self, connection: Any, address: tuple[str, int]) -> None:
        try:
            if self._context:
                connection.settimeout(HANDSHAKE_S)
                connection = self._context.wrap_socket(connection, server_side=True)
            self._serve(connection, address)
        except Exception as error:
            log.warning("Dropped the OpenFlow connection from %s: %s", address[0], error)
        finally:
            connection.close()
