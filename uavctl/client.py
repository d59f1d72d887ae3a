"""A client of the REST API."""

import http.client
import json
import os
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from topologies.fields import InputError, suggest
from uavctl.errors import JobFailed

TIMEOUT_S = 150


class Unreachable(JobFailed):
    pass


def segment(name: str) -> str:
    """Quote a name for use in a path."""
    return quote(name, safe="")


class Client:
    """The token comes from UAV_API_TOKEN, and a private authority from SSL_CERT_FILE."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self.url = url.rstrip("/") if "://" in url else f"http://{url}"
        try:
            self._parts = urlsplit(self.url)
            self._port = self._parts.port
        except ValueError as error:
            raise InputError(f"--url {url}: {error}") from None
        if self._parts.scheme not in ("http", "https") or not self._parts.hostname:
            raise InputError(f"--url {url}: give http://HOST:PORT or https://HOST:PORT")
        token = token or os.environ.get("UAV_API_TOKEN")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def _connect(self) -> http.client.HTTPConnection:
        secure = self._parts.scheme == "https"
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        return kind(self._parts.hostname or "", self._port, timeout=TIMEOUT_S)

    def exchange(self, method: str, path: str, body: object = None) -> tuple[int, bytes]:
        """Send one request, and return the answer's status and body."""
        data = None if body is None else json.dumps(body).encode()
        headers = self._headers | ({"Content-Type": "application/json"} if data else {})
        try:
            with closing(self._connect()) as connection:
                connection.request(method, self._parts.path + path, data, headers)
                response = connection.getresponse()
                return response.status, response.read()
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(
                f"no controller answers at {self.url} ({error}); start one, or set --url"
            ) from None

    def _request(self, method: str, path: str, body: object = None) -> Any:
        status, data = self.exchange(method, path, body)
        try:
            answer = json.loads(data)
        except ValueError:
            raise JobFailed(f"{self.url} is not a uav-handover controller") from None
        if status >= 400:
            detail = answer.get("detail") or f"the controller answered {status}"
            raise (InputError if status in (400, 404, 413, 422) else JobFailed)(detail)
        return answer

    def get(self, path: str, **query: object) -> Any:
        """Return the JSON of a route, or raise an error with the controller's reason."""
        given = {name: value for name, value in query.items() if value is not None}
        return self._request(
            "GET", f"{path}?{urlencode(given, errors='replace')}" if given else path
        )

    def post(self, path: str, body: object = None) -> Any:
        """Post JSON to a route, and return the answer."""
        return self._request("POST", path, body)

    def names_in(self, lists: list[str]) -> list[str]:
        """Return the ids in lists such as `a,b`, where an id may itself have a comma."""
        if not any("," in one for one in lists):
            return list(dict.fromkeys(filter(None, map(str.strip, lists))))
        from topologies.fields import names_among  # slow to load

        return names_among(lists, {uav["id"] for uav in self.get("/v1/uavs")["uavs"]})

    def post_to_each(self, uavs: list[str], action: str, body: object = None) -> list[Any]:
        """Post to each of these UAVs. One unknown name changes none of the others."""
        known = [uav["id"] for uav in self.get("/v1/uavs")["uavs"]]
        for name in uavs:
            if name not in known:
                raise InputError(f"no UAV is called {name!r}{suggest(name, known)}")
        return [self.post(f"/v1/uavs/{segment(name)}/{action}", body) for name in uavs]

    def metrics(self) -> dict[str, float]:
        """Return the controller's metrics by name."""
        lines = self.exchange("GET", "/metrics")[1].decode().splitlines()
        samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name: float(value) for name, value in samples}

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield the controller's events until the stream breaks. The first is `open`."""
        with closing(self._connect()) as connection, suppress(OSError, http.client.HTTPException):
            connection.request("GET", self._parts.path + "/v1/events", headers=self._headers)
            for line in connection.getresponse():
                if line.startswith(b"data:"):
                    yield json.loads(line[5:])
                elif line.startswith(b": connected"):
                    yield {"event": "open"}

    def outcome(self, retirement: str) -> Any:
        """Wait until a retirement has ended."""
        while True:
            answer = self.get(f"/v1/retirements/{segment(retirement)}?wait=60")
            if answer["state"] not in ("waiting", "running"):
                return answer
