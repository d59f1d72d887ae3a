"""The API's server, on the controller's own hub."""

import logging
import socket
from contextlib import suppress
from typing import Any

import eventlet
import eventlet.wsgi

from ryu_apps.api.app import create_app
from ryu_apps.api.other_apps import beside
from ryu_apps.openflow.listener import listen, tls_context
from ryu_apps.runtime.driver import Driver
from topologies.addresses import is_loopback
from topologies.fields import InputError

IDLE_CLIENT_S = 60
log = logging.getLogger("handover")


class _Protocol(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    def handle(self) -> None:
        with suppress(OSError, ValueError):  # a client that hangs up, or does not speak HTTP
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            super().handle()


class ApiServer:
    """The server listens from its creation, so that a bad address stops the controller's start."""

    def __init__(self, driver: Driver, host: str, port: int, others: Any = None) -> None:
        settings = driver.settings
        if not settings.api_token and not is_loopback(host):
            raise InputError(f"--wsapi-host {host} is not loopback, so set UAV_API_TOKEN")
        ours = create_app(driver)
        self._app = beside(ours, others, settings.api_token) if others else ours
        self._socket: Any = listen(host, port, "--wsapi-port")
        scheme = "http"
        if settings.api_cert:
            context = tls_context(settings.api_cert, settings.api_key)
            scheme = "https"
            self._socket = context.wrap_socket(self._socket, server_side=True)
        self._url = f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}/"

    def start(self) -> None:
        """Begin to answer requests."""
        quiet = logging.getLogger("handover.http")
        quiet.setLevel(logging.WARNING)
        eventlet.spawn_n(
            eventlet.wsgi.server,
            self._socket,
            self._app,
            log=quiet,
            log_output=False,
            debug=False,
            protocol=_Protocol,
            minimum_chunk_size=0,
            socket_timeout=IDLE_CLIENT_S,
        )
        log.info("REST API and dashboard at %s", self._url)
