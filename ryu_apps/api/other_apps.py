"""The routes of other Ryu apps, such as `ofctl_rest`, on our port and behind our token."""

import logging
from collections.abc import Callable
from typing import Any

from flask import Flask, request
from werkzeug.exceptions import NotFound

from ryu_apps.api import access
from ryu_apps.core.model import Refusal

Wsgi = Callable[[dict[str, Any], Any], Any]
log = logging.getLogger("handover")


def beside(ours: Flask, theirs: Any, token: str | None) -> Wsgi:
    """Join the two applications. Ours gets its own paths, and what our checks refuse."""

    def is_for_them(environ: dict[str, Any]) -> bool:
        with ours.request_context(dict(environ)):
            if not isinstance(request.routing_exception, NotFound):
                return False
            try:
                access.check_origin(request, token)
                access.check_token(request, token)
            except Refusal:
                return False
        return bool(theirs.mapper.match(environ=environ))

    def dispatch(environ: dict[str, Any], start_response: Any) -> Any:
        if not is_for_them(environ):
            return ours(environ, start_response)
        if environ.get("HTTP_UPGRADE", "").lower() == "websocket":  # which may be idle for long
            environ["eventlet.input"].get_socket().settimeout(None)
        try:
            return theirs(environ, start_response)
        except Exception as error:  # the server answers 500, and would keep the cause to itself
            log.warning("Another app failed on %r: %r", environ.get("PATH_INFO"), error)
            raise

    return dispatch
