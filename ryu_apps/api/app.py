"""The WSGI application: access checks, parsing and errors around the routes."""

import json
from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import Any, get_type_hints

from flask import Flask, Response, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import HTTPException

from ryu_apps.api import access, openapi
from ryu_apps.api.routes import ROUTES, Route
from ryu_apps.core.model import Refusal
from ryu_apps.runtime.driver import Driver
from topologies.fields import first_error

LARGEST_BODY_BYTES = 1 << 20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def create_app(driver: Driver) -> Flask:
    """Build the Flask application from the table of routes."""
    app = Flask(__name__, static_folder="dashboard", static_url_path="/static")
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_BODY_BYTES + 1
    app.url_map.merge_slashes = False
    vars(app.json)["sort_keys"] = False
    for route in ROUTES:
        rule = route.path.replace("{id}", "<path:id>" if "uavs" in route.path else "<id>")
        app.add_url_rule(rule, route.handler.__name__, _view(driver, route), methods=[route.method])
    app.add_url_rule("/v1/openapi.json", "openapi", openapi.document)
    app.add_url_rule("/", "dashboard", lambda: app.send_static_file("index.html"))

    @app.before_request
    def guard() -> None:
        access.check_origin(request, driver.settings.api_token)
        if request.endpoint not in ("dashboard", "static"):  # the page that asks for the token
            access.check_token(request, driver.settings.api_token)

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(Refusal)
    def refuse(refusal: Refusal) -> Response:
        headers = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else {}
        return _problem(refusal.status, str(refusal), headers, refusal.stranded)

    @app.errorhandler(HTTPException)
    def explain(error: HTTPException) -> Response:
        allow = {name: value for name, value in error.get_headers() if name == "Allow"}
        details = {404: "no such route; /v1/openapi.json lists them", 413: _TOO_LARGE}
        status = error.code or 400
        return _problem(status, details.get(status) or error.description or "", allow)

    @app.errorhandler(Exception)
    def report(error: Exception) -> Response:
        driver.report(error, f"the route {request.method} {request.url_rule}")
        return _problem(500, "there was an internal error; the controller's log has it", {})

    return app


_TOO_LARGE = f"the body is larger than the limit of {LARGEST_BODY_BYTES >> 20} MiB"


def _problem(
    status: int, detail: str, headers: dict[str, str], stranded: Sequence[str] = ()
) -> Response:
    problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    body = json.dumps(problem | {"detail": detail} | ({"stranded": stranded} if stranded else {}))
    return Response(body, status, headers, mimetype="application/problem+json")


def _view(driver: Driver, route: Route) -> Callable[..., Any]:
    hints = get_type_hints(route.handler)

    def view(**arguments: Any) -> Any:
        data = _body() if route.method == "POST" else b""
        try:
            if "body" in hints:
                arguments["body"] = hints["body"].model_validate_json(data or b"{}")
            if "query" in hints:
                arguments["query"] = hints["query"].model_validate(request.args.to_dict())
            elif request.args and route.method == "POST":  # `?dry_run=1` must not really retire
                raise Refusal(422, f"{next(iter(request.args))[:60]}: this route takes no query")
        except ValidationError as error:
            problem = first_error(error)
            if error.errors()[0]["type"] == "json_invalid":
                raise Refusal(400, f"body: not valid JSON: {problem}") from None
            raise Refusal(422, str(problem) if problem.place else f"body: {problem}") from None
        answer = route.handler(driver, **arguments)
        report, *rest = answer if isinstance(answer, tuple) else (answer,)
        if not isinstance(report, BaseModel):
            return answer
        text = report.model_dump_json(exclude_unset=True) + "\n"
        return Response(text, mimetype="application/json"), *(rest or [200])

    return view


def _body() -> bytes:
    data = request.get_data()
    if len(data) > LARGEST_BODY_BYTES:
        raise Refusal(413, _TOO_LARGE)
    # A browser sends JSON to another site only after asking that site, and we never agree.
    # The server reports a missing type as text/plain.
    is_bare = not data and request.mimetype in ("", "text/plain")
    if not is_bare and request.mimetype != "application/json":
        raise Refusal(415, "Content-Type: must be application/json")
    return data
