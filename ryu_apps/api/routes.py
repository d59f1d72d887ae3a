"""The routes. Commands enter the core by its queue; reads need not, for no turn ever yields."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from flask import Response, request
from prometheus_client import generate_latest

from ryu_apps.api import schemas
from ryu_apps.core import reports, views
from ryu_apps.core.state.ledger import Retirement
from ryu_apps.core.state.request_bodies import (
    CordonRequest,
    RetireRequest,
    SpareRequest,
    TelemetryRequest,
)
from ryu_apps.planning.plan import Plan
from ryu_apps.runtime.driver import Driver

PLAN_WAIT_S = 120
KEEPALIVE_S = 15
Accepted = tuple[reports.Retirement, int, dict[str, str]]
Handler = TypeVar("Handler", bound=Callable[..., Any])


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    handler: Callable[..., Any]
    answers: dict[int, type | str]  # a model, or a media type


ROUTES: list[Route] = []


def route(line: str, answers: dict[int, type | str]) -> Callable[[Handler], Handler]:
    """A handler's `body` and `query` parameters are parsed into the models that annotate them."""

    def register(handler: Handler) -> Handler:
        method, path = line.split()
        ROUTES.append(Route(method, path, handler, answers))
        return handler

    return register


@route("GET /v1/uavs", {200: schemas.Uavs})
def list_uavs(driver: Driver) -> schemas.Uavs:
    """Every UAV and spare."""
    uavs = driver.core.world.mesh.uavs.values()
    return schemas.Uavs(uavs=[views.uav_view(driver.core, uav) for uav in uavs])


@route("POST /v1/uavs/{id}/cordon", {200: reports.Uav})
def cordon(driver: Driver, id: str, body: CordonRequest) -> reports.Uav:
    """Keep new flows off a UAV."""
    uav = driver.call(lambda: driver.core.commands.cordon(id, body.stage))
    return views.uav_view(driver.core, uav)


@route("POST /v1/uavs/{id}/uncordon", {200: reports.Uav})
def uncordon(driver: Driver, id: str) -> reports.Uav:
    """Put a cordoned or released UAV back in service."""
    return views.uav_view(driver.core, driver.call(lambda: driver.core.commands.uncordon(id)))


@route("POST /v1/spares", {200: reports.Uav})
def register_spare(driver: Driver, body: SpareRequest) -> reports.Uav:
    """Register a new UAV, or a released one, as a spare."""
    uav = driver.call(lambda: driver.core.commands.register_spare(body))
    return views.uav_view(driver.core, uav)


@route("GET /v1/fleet", {200: reports.Fleet})
def show_fleet(driver: Driver) -> reports.Fleet:
    """The next launch for each post, and the gaps foreseen. Empty if the scenario has no fleet."""
    return views.fleet_view(driver.core)


@route("GET /v1/links", {200: schemas.Links})
def list_links(driver: Driver) -> Response:
    """Every link that is up, once. Of more than 1,000, the figures may be some seconds old."""
    return Response(driver.link_list.text(), mimetype="application/json")


@route("GET /v1/hosts", {200: schemas.Hosts})
def list_hosts(driver: Driver) -> schemas.Hosts:
    """Every host, and the UAVs that reach it."""
    return schemas.Hosts(hosts=views.host_views(driver.core))


@route("GET /v1/flows", {200: schemas.Flows})
def list_flows(driver: Driver, query: schemas.FlowsQuery) -> Response:
    """Flows with their paths and rules."""
    flows = list(driver.core.world.flows.by_id.values())
    if query.through:
        flows = [flow for flow in flows if query.through in flow.path]
    shown = islice(flows, query.limit)
    body = ",".join([views.flow_json(driver.core, flow, query.rules) for flow in shown])
    return Response(f'{{"total": {len(flows)}, "flows": [{body}]}}', mimetype="application/json")


def _accepted(driver: Driver, retirement: Retirement) -> Accepted:
    driver.journal.wait_until(lambda: retirement.job is None, PLAN_WAIT_S)
    return (
        views.retirement_view(driver.core, retirement),
        202,
        {"Location": f"/v1/retirements/{retirement.id}"},
    )


@route("POST /v1/retirements", {200: Plan, 202: reports.Retirement})
def retire(driver: Driver, body: RetireRequest) -> Plan | Accepted:
    """Retire UAVs, or with `dry_run` only plan it."""
    if body.dry_run:
        return driver.preview(body)
    return _accepted(driver, driver.call(lambda: driver.core.commands.retire(body)))


@route("GET /v1/retirements", {200: schemas.Retirements})
def list_retirements(driver: Driver) -> schemas.Retirements:
    """Retirements without their plans and evidence, oldest first."""
    every = driver.core.retirements.by_id.values()
    return schemas.Retirements(
        retirements=[views.retirement_view(driver.core, one, False) for one in every]
    )


@route("GET /v1/retirements/{id}", {200: reports.Retirement})
def show_retirement(driver: Driver, id: str, query: schemas.WaitQuery) -> reports.Retirement:
    """One retirement. `wait` holds the answer for up to that many seconds, until it has ended."""
    retirement = driver.core.commands.retirement(id)
    driver.journal.wait_until(lambda: not retirement.is_open, query.wait)
    return views.retirement_view(driver.core, retirement)


@route("POST /v1/retirements/{id}/cancel", {200: reports.Retirement})
def cancel(driver: Driver, id: str) -> reports.Retirement:
    """Stop a retirement. UAVs that are not yet released stay cordoned."""
    return views.retirement_view(driver.core, driver.call(lambda: driver.core.commands.cancel(id)))


@route("POST /v1/retirements/{id}/retry", {202: reports.Retirement})
def retry(driver: Driver, id: str) -> Accepted:
    """Run a failed or cancelled retirement again, under the same id."""
    return _accepted(driver, driver.call(lambda: driver.core.commands.retry(id)))


@route("POST /v1/telemetry", {200: schemas.Accepted})
def report(driver: Driver, body: TelemetryRequest) -> schemas.Accepted:
    """Battery and position readings, for fleets without MAVLink."""
    driver.call(lambda: driver.core.telemetry.report(body.readings))
    return schemas.Accepted(accepted=len(body.readings))


@route("GET /v1/events", {200: "text/event-stream"})
def events(driver: Driver) -> Response:
    """Server-sent events. `Last-Event-ID` resumes a broken stream."""
    journal, given = driver.journal, request.headers.get("Last-Event-ID", "")
    seen = journal.last_id
    if given.isascii() and given.isdigit() and len(given) < 20:
        seen = min(int(given), seen)

    def stream(seen: int) -> Iterator[str]:
        yield ": connected\n\n"
        while True:
            journal.wait_until(lambda: journal.last_id > seen, KEEPALIVE_S)  # noqa: B023
            news, seen = journal.since(seen), journal.last_id
            lines = (
                f"id: {e['event_id']}\nevent: {e['event']}\ndata: {json.dumps(e)}\n\n" for e in news
            )
            yield "".join(lines) or ": still here\n\n"

    return Response(stream(seen), mimetype="text/event-stream")


@route("GET /v1/health", {200: reports.Health, 503: reports.Health})
def health(driver: Driver) -> tuple[reports.Health, int]:
    """200 when the controller can take retirements."""
    view = views.health_view(driver.core, driver.is_starting)
    return view, 200 if view.status == "ok" else 503


@route("GET /metrics", {200: "text/plain"})
def metrics(driver: Driver) -> Response:
    """Prometheus metrics."""
    text = generate_latest(driver.metrics.registry)
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")
