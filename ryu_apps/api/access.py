"""The check of who may call the API."""

import hmac
from urllib.parse import urlsplit

from flask import Request

from ryu_apps.core.model import Refusal
from topologies.addresses import is_loopback


def check_origin(request: Request, token: str | None) -> None:
    """Keep a foreign page from using the operator's browser."""
    host = request.headers.get("Host", "")
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        name = ""
    # A page that points its own name at our address passes the Origin check. It has no token.
    if not token and not is_loopback(name):
        raise Refusal(403, "Host: without UAV_API_TOKEN, only localhost or a loopback address")
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != host:
        raise Refusal(403, "Origin: requests from other sites are refused")


def check_token(request: Request, token: str | None) -> None:
    """Refuse a request that lacks the bearer token, if one is set."""
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(), (token or "").encode())
    if token and not (matches and scheme.lower() == "bearer"):
        raise Refusal(401, "send the header `Authorization: Bearer` with UAV_API_TOKEN")
