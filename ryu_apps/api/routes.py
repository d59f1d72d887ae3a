"""The routes. Commands enter the core by its queue, and reads go straight to it."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from flask import Response, request
from prometheus_client import generate_latest
from pydantic_core import to_json

from ryu_apps.api import schemas
from ryu_apps.core import descriptions, responses, views
from ryu_apps.core.model import Refusal, Retirement, RetireRequest, SpareRequest
from ryu_apps.core.model.requests import CordonRequest, TelemetryRequest
from ryu_apps.core.model.retirements import KEPT_TIMELINES
from ryu_apps.planning.plan import Plan
from ryu_apps.runtime.driver import Driver

PLAN_WAIT_S = 120
KEEPALIVE_S = 15
DESCRIBED_EVENTS = 20
Accepted = tuple[responses.Retirement, int, dict[str, str]]
Handler = TypeVar("Handler", bound=Callable[..., Any])


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    handler: Callable[..., Any]
    answers: dict[int, type | str]  # a model, or a media type


ROUTES: list[Route] = []


def route(line: str, answers: dict[int, type | str]) -> Callable[[Handler], Handler]:
    """Register a handler. Its `body` and `query` are parsed into the models that annotate them."""

    def register(handler: Handler) -> Handler:
        method, path = line.split()
        ROUTES.append(Route(method, path, handler, answers))
        return handler

    return register


@route("GET /v1/uavs", {200: schemas.Uavs})
def list_uavs(driver: Driver) -> schemas.Uavs:
    """List every UAV and spare."""
    uavs = driver.core.state.mesh.uavs.values()
    return schemas.Uavs(uavs=[views.uav_view(driver.core, uav) for uav in uavs])


@route("POST /v1/uavs/{id}/cordon", {200: responses.Uav})
def cordon(driver: Driver, id: str, body: CordonRequest) -> responses.Uav:
    """Keep new flows off a UAV."""
    uav = driver.call(lambda: driver.core.parts.commands.cordon(id, body.stage))
    return views.uav_view(driver.core, uav)


@route("POST /v1/uavs/{id}/uncordon", {200: responses.Uav})
def uncordon(driver: Driver, id: str) -> responses.Uav:
    """Put a cordoned or released UAV back in service."""
    return views.uav_view(driver.core, driver.call(lambda: driver.core.parts.commands.uncordon(id)))


@route("POST /v1/spares", {200: responses.Uav})
def register_spare(driver: Driver, body: SpareRequest) -> responses.Uav:
    """Register a new UAV, or a released one, as a spare."""
    uav = driver.call(lambda: driver.core.parts.commands.register_spare(body))
    return views.uav_view(driver.core, uav)


@route("GET /v1/fleet", {200: responses.Fleet})
def show_fleet(driver: Driver) -> responses.Fleet:
    """Show the next launch for each post and the gaps foreseen, if the scenario has a fleet."""
    return views.fleet_view(driver.core)


@route("GET /v1/links", {200: schemas.Links})
def list_links(driver: Driver) -> Response:
    """List every link that is up, once."""
    threshold_db = driver.core.state.scenario.radio.snr_threshold_db
    return _json({"links": views.link_views(driver.core), "snr_threshold_db": threshold_db})


def _json(answer: dict[str, object]) -> Response:
    """Serve a long list without checking it against its model, which would stall the switches."""
    return Response(to_json(answer) + b"\n", mimetype="application/json")


@route("GET /v1/hosts", {200: schemas.Hosts})
def list_hosts(driver: Driver) -> schemas.Hosts:
    """List every host, and the UAVs that reach it."""
    return schemas.Hosts(hosts=views.host_views(driver.core))


@route("GET /v1/flows", {200: schemas.Flows})
def list_flows(driver: Driver, query: schemas.FlowsQuery) -> Response:
    """List the flows, with their paths and rules."""
    flows = list(driver.core.state.flows.by_id.values())
    if query.through:
        flows = [flow for flow in flows if query.through in flow.path]
    shown = [views.flow_view(driver.core, flow, query.rules) for flow in flows[: query.limit]]
    return _json({"total": len(flows), "flows": shown})


def _accepted(driver: Driver, retirement: Retirement) -> Accepted:
    driver.journal.wait_until(lambda: retirement.plan or not retirement.is_open, PLAN_WAIT_S)
    return (
        views.retirement_view(driver.core, retirement),
        202,
        {"Location": f"/v1/retirements/{retirement.id}"},
    )


@route("POST /v1/retirements", {200: Plan, 202: responses.Retirement})
def retire(driver: Driver, body: RetireRequest) -> Plan | Accepted:
    """Retire UAVs, or with `dry_run` only plan it."""
    if body.dry_run:
        return driver.preview(body)
    return _accepted(driver, driver.call(lambda: driver.core.parts.commands.retire(body)))


@route("GET /v1/retirements", {200: schemas.Retirements})
def list_retirements(driver: Driver) -> schemas.Retirements:
    """List the retirements without their plans and evidence, oldest first."""
    every = driver.core.state.retirements.by_id.values()
    return schemas.Retirements(
        retirements=[views.retirement_view(driver.core, one, False) for one in every]
    )


@route("GET /v1/retirements/{id}", {200: responses.Retirement})
def show_retirement(driver: Driver, id: str, query: schemas.WaitQuery) -> responses.Retirement:
    """Show a retirement. `wait` holds the answer for so many seconds, or until it ends."""
    retirement = driver.core.parts.commands.retirement(id)
    driver.journal.wait_until(lambda: not retirement.is_open, query.wait)
    return views.retirement_view(driver.core, retirement)


@route("GET /v1/retirements/{id}/steps", {200: schemas.Steps})
def list_steps(driver: Driver, id: str) -> Response:
    """List a retirement's FlowMods for flows, in the order in which they were sent."""
    steps = driver.core.parts.commands.retirement(id).steps
    if steps is None:
        detail = f"the steps of {id} are not kept; only those of the last {KEPT_TIMELINES} are"
        raise Refusal(404, detail)
    return _json({"steps": sorted(steps, key=lambda step: step["sent_ms"])})


@route("POST /v1/retirements/{id}/cancel", {200: responses.Retirement})
def cancel(driver: Driver, id: str) -> responses.Retirement:
    """Stop a retirement. UAVs that are not yet released stay cordoned."""
    return views.retirement_view(
        driver.core, driver.call(lambda: driver.core.parts.commands.cancel(id))
    )


@route("POST /v1/retirements/{id}/retry", {202: responses.Retirement})
def retry(driver: Driver, id: str) -> Accepted:
    """Run a failed or cancelled retirement again, under the same id."""
    return _accepted(driver, driver.call(lambda: driver.core.parts.commands.retry(id)))


@route("POST /v1/telemetry", {200: schemas.Accepted})
def report(driver: Driver, body: TelemetryRequest) -> schemas.Accepted:
    """Take battery and position readings, from fleets without MAVLink."""
    driver.call(lambda: driver.core.parts.telemetry.report(body.readings))
    return schemas.Accepted(accepted=len(body.readings))


@route("GET /v1/events", {200: "text/event-stream"})
def events(driver: Driver) -> Response:
    """Stream server-sent events. `Last-Event-ID` resumes a broken stream."""
    journal = driver.journal
    given = request.headers.get("Last-Event-ID", "")
    seen = journal.last_id
    if given.isascii() and given.isdigit() and len(given) < 20:
        seen = min(int(given), seen)

    def stream(seen: int) -> Iterator[str]:
        yield ": connected\n\n"
        while True:
            journal.wait_until(lambda: journal.last_id > seen, KEEPALIVE_S)  # noqa: B023
            news = journal.since(seen)
            seen = journal.last_id
            lines = (
                f"id: {e['event_id']}\nevent: {e['event']}\ndata: {json.dumps(e)}\n\n" for e in news
            )
            yield "".join(lines) or ": still here\n\n"

    return Response(stream(seen), mimetype="text/event-stream")


@route("GET /v1/history", {200: schemas.History})
def history(driver: Driver, query: schemas.HistoryQuery) -> Response:
    """List the events that are kept, oldest first. `wait` holds the answer until there is one."""
    journal = driver.journal
    journal.wait_until(lambda: journal.last_id > query.after, query.wait)
    found = journal.since(query.after, query.about, query.limit)
    return _json({"events": found, "last_id": journal.last_id})


@route("GET /v1/alerts", {200: schemas.Alerts})
def list_alerts(driver: Driver) -> schemas.Alerts:
    """List all that is wrong now, causes before their effects."""
    is_complete = driver.core.parts.alerts.is_complete
    return schemas.Alerts(alerts=views.alert_views(driver.core), complete=is_complete)


@route("GET /v1/describe", {200: responses.Description})
def describe(driver: Driver, query: schemas.DescribeQuery) -> responses.Description:
    """Describe a UAV, link, host, flow or retirement, with its latest events."""
    found = descriptions.describe(driver.core, query.name, query.kind)
    return found.model_copy(
        update={"events": driver.journal.since(0, found.name, DESCRIBED_EVENTS)}
    )


@route("GET /v1/trace", {200: responses.Trace})
def trace(driver: Driver, query: schemas.TraceQuery) -> responses.Trace:
    """Follow the way between two hosts or UAVs, by the rules that the switches hold."""
    way = driver.call_and_wait(
        lambda: driver.core.parts.tracer.trace(query.source, query.destination, query.group)
    )
    return views.trace_view(driver.core, way)


@route("GET /v1/health", {200: responses.Health, 503: responses.Health})
def health(driver: Driver) -> tuple[responses.Health, int]:
    """Answer 200 if the controller can take retirements and has had no recent error."""
    view = views.health_view(driver.core, driver.is_starting)
    return view, 200 if view.status == "ok" else 503


@route("GET /metrics", {200: "text/plain"})
def metrics(driver: Driver) -> Response:
    """Show the Prometheus metrics."""
    text = generate_latest(driver.metrics.registry)
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")
