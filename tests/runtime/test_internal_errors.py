"""Errors in a real controller process, in the core and in the code around it."""

import sys

import pytest

from tests.meshes import line
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.internal_errors

# Once the file exists, the target raises for as long as the condition on its arguments holds.
SPOILED = """
import os, eventlet
eventlet.monkey_patch()
from importlib import import_module
from ryu_apps.runtime import launcher
owner = import_module("ryu_apps.{module}")
*path, name = "{target}".split(".")
owner = getattr(owner, path[0]) if path else owner
original = getattr(owner, name)
def spoiled(*arguments):
    if os.path.exists("{flag}") and {condition}:
        raise ZeroDivisionError("a bug")
    return original(*arguments)
setattr(owner, name, spoiled)
launcher.main()
"""


@pytest.fixture
def spoiled(start, tmp_path):
    def begin(module, target, condition="True"):
        flag = tmp_path / "spoil"
        script = SPOILED.format(module=module, target=target, flag=flag, condition=condition)
        controller = start(line(), command=[sys.executable, "-c", script])
        flag.touch()
        return controller, flag

    return begin


def errors(client):
    return client.metrics()['uav_errors_total{kind="internal_error"}']


def test_a_timers_error_shows_everywhere_and_costs_no_request(spoiled, internal_errors):
    controller, _ = spoiled("core.inband.lifelines", "Lifelines.update")
    client = controller.client
    wait_for(lambda: errors(client) > 2, "the errors", 5)
    assert client.outcome(client.post("/v1/retirements", {"uavs": ["b"]})["id"])["state"] == "done"
    status, body = client.exchange("GET", "/v1/health")
    assert status == 503
    assert b'"degraded"' in body
    assert b"a bug" in body
    assert controller.log.read_text().count("Traceback") == 1
    assert "a bug" in internal_errors.read_text()  # which fails any test that does not expect it


def test_a_flow_mod_that_cannot_be_encoded_is_not_taken_for_confirmed(spoiled):
    is_modify = "getattr(arguments[1], 'kind', '') == 'modify'"
    controller, _ = spoiled("openflow.connection", "Connection.send", is_modify)
    client = controller.client
    client.post("/v1/retirements", {"uavs": ["b"]})
    outcome = client.get("/v1/retirements/r1?wait=1")
    assert outcome["released"] == []
    assert errors(client) > 0
    assert "a disconnected" in controller.log.read_text()


def test_a_planner_that_raises_fails_the_retirement_and_serves_the_next(spoiled):
    controller, flag = spoiled("runtime.solver_process", "SolverProcess._ask")
    client = controller.client
    assert client.exchange("POST", "/v1/retirements", {"uavs": ["b"], "dry_run": True})[0] == 500
    failed = client.outcome(client.post("/v1/retirements", {"uavs": ["b"]})["id"])
    assert failed["state"] == "failed"
    assert "a bug" in failed["blocked"][0]["reason"]
    flag.unlink()
    assert client.outcome(client.post("/v1/retirements/r1/retry")["id"])["state"] == "done"
    assert errors(client) == 2


def test_a_route_that_raises_answers_with_a_problem(spoiled):
    controller, _ = spoiled("core.views", "host_views")
    status, body = controller.client.exchange("GET", "/v1/hosts")
    assert status == 500
    assert b"internal error" in body
    wait_for(lambda: errors(controller.client) == 1, "the error to be counted", 5)
