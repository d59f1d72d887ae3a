import http.client
import json
import os
import re
import signal
import subprocess
from contextlib import closing
from itertools import islice
from pathlib import Path

import pytest

from ryu_apps.api import schemas
from tests.meshes import example, line
from tests.programs import BIN, FRAMEWORKS, uavctl, uavctl_json
from topologies.addresses import free_port
from topologies.generator import generate
from topologies.layout import lay_out

LEAVING = example().scenario.retire
JSON = {"Content-Type": "application/json"}


def call(controller, method, path, body=None, headers=JSON):
    with closing(
        http.client.HTTPConnection(controller.client.url.removeprefix("http://"))
    ) as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response, json.loads(response.read())


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_a_retirement_in_answers_events_metrics_and_log(start, framework):
    controller = start(framework=framework)
    client = controller.client
    events = client.events()
    next(events)
    response, plan = call(
        controller, "POST", "/v1/retirements", json.dumps({"uavs": LEAVING, "dry_run": True})
    )
    assert response.status == 200
    assert plan["energy_j"] == 46
    assert client.get("/v1/retirements") == {"retirements": []}
    response, accepted = call(controller, "POST", "/v1/retirements", json.dumps({"uavs": LEAVING}))
    assert response.status == 202
    assert accepted["plan"]["order"] == ["F4", "F1", "F3", "F2"]
    done = client.get(response.headers["Location"] + "?wait=30")
    assert schemas.Retirement.model_validate(done).state == "done"
    assert done["measured_energy_j"] == pytest.approx(
        sum(r["time_ms"] for r in done["released"]) / 10
    )
    told = list(islice((e for e in events if e["event"] in ("retirement", "released")), 8))
    assert [e["uav"] for e in told if e["event"] == "released"] == [
        r["uav"] for r in done["released"]
    ]
    metrics = client.metrics()
    assert [metrics[f'uav_flow_mods_total{{kind="{kind}"}}'] for kind in ("modify", "delete")] == [
        4,
        9,
    ]
    assert metrics["uav_switches_connected"] == 19
    assert metrics["uav_release_seconds_count"] == 5
    assert metrics["uav_hover_energy_joules_total"] == pytest.approx(done["measured_energy_j"])
    log = controller.log.read_text()
    assert re.findall(r"^20\S+ \S+ INFO (r1: .*)", log, re.MULTILINE) == [e["text"] for e in told]
    assert "deprecat" not in log.lower()


def test_bad_requests_name_the_field_and_change_nothing(start):
    controller = start(line(spares="none"))
    for body, status, detail in [
        ('{"uavs": ["bb"]}', 422, "uavs: no UAV is called 'bb'; did you mean 'b'"),
        ('{"uavs": "b"}', 422, "uavs: must be a list"),
        ('{"uavs": []}', 422, "uavs:"),
        ("{}", 422, "uavs: is required"),
        ('{"uavs": ["b"], "dryrun": true}', 422, "dryrun: unknown key"),
        ('{"uavs": ["b"], "force": "no"}', 422, "force:"),
        ('{"uavs": ["b"], "solver": "x"}', 422, "solver:"),
        ('{"uavs": ["b"], "urgent": ["a"]}', 422, "urgent:"),
        ('{"uavs": ["b"], "replacements": {"b": "x"}}', 422, "replacements:"),
        ('{"uavs": ["b"], "replacements": {"b": "b"}}', 409, "leaving too"),
        ('{"uavs": ["b"]}', 409, "flow abc would have no path"),
        ('{"uavs": ', 400, "body: not valid JSON"),
        ("[" * 100_000, 400, "recursion limit"),
        ("[]", 422, "body:"),
        (" " * (1 << 20) + "{}", 413, "1 MiB"),
    ]:
        response, problem = call(controller, "POST", "/v1/retirements", body)
        assert response.status == status, problem
        assert problem["status"] == status, problem
        assert detail in problem["detail"], problem
        assert response.headers["Content-Type"] == "application/problem+json"
    for method, path, status in [
        ("POST", "/v1/retirements?dry_run=1", 422),
        ("GET", "/v1/retirements/r9", 404),
        ("GET", "/v1/retirements/r9?wait=nan", 422),
        ("POST", "/v1/uavs/x/cordon", 404),
        ("DELETE", "/v1/uavs", 405),
    ]:
        assert (
            call(
                controller,
                method,
                path,
                '{"uavs": ["b"], "force": true}' if "dry" in path else None,
            )[0].status
            == status
        )
    assert {uav["state"] for uav in controller.client.get("/v1/uavs")["uavs"]} == {"active"}


def test_a_foreign_page_cannot_retire(start):
    controller = start(line())
    for headers, status in [
        ({"Content-Type": "text/plain"}, 415),
        ({}, 415),
        (JSON | {"Origin": "http://foreign.example"}, 403),
        (JSON | {"Origin": "null"}, 403),
        (JSON | {"Host": "foreign.example", "Origin": "http://foreign.example"}, 403),
    ]:
        assert (
            call(controller, "POST", "/v1/retirements", '{"uavs": ["b"]}', headers)[0].status
            == status
        )
    assert controller.client.get("/v1/retirements") == {"retirements": []}


def test_every_route_needs_the_token(start):
    controller = start(api_token="sesame")
    paths = controller.client.get("/v1/openapi.json")["paths"] | {"/v1/openapi.json": ["get"]}
    for path, methods in paths.items():
        for method in methods:
            for headers in ({}, {"Authorization": "Bearer sesam\xe9"}):
                assert (
                    call(controller, method.upper(), path.replace("{id}", "U1"), None, headers)[
                        0
                    ].status
                    == 401
                )


@pytest.mark.slow
def test_schemathesis_finds_nothing(start, tmp_path):
    controller = start()
    controller.client.outcome(controller.client.post("/v1/retirements", {"uavs": ["U5"]})["id"])
    kinds = ("status_code", "content_type", "response_schema")
    checks = ",".join(["not_a_server_error", *(f"{kind}_conformance" for kind in kinds)])
    command = [
        BIN / "schemathesis",
        "run",
        f"{controller.client.url}/v1/openapi.json",
        "--checks",
        checks,
    ]
    command += ["--exclude-path", "/v1/events", "--max-examples", "60", "--seed", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_a_dead_solver_process_falls_back_to_algorithm_1(start):
    layout = lay_out(generate(30, 20, 22))
    controller = start(layout)
    leaving = layout.scenario.retire
    pid = controller.process.pid
    os.kill(int(Path(f"/proc/{pid}/task/{pid}/children").read_text()), signal.SIGKILL)
    client = controller.client
    first = client.outcome(client.post("/v1/retirements", {"uavs": leaving[:11]})["id"])
    second = client.outcome(client.post("/v1/retirements", {"uavs": leaving[11:]})["id"])
    assert [(r["state"], r["plan"]["solver"]) for r in (first, second)] == [
        ("done", "heuristic"),
        ("done", "auto"),
    ]


def test_the_command_line_operates_a_controller(start):
    env = {"UAV_API_URL": start(api_token="sesame").client.url, "UAV_API_TOKEN": "sesame"}

    def state(uav):
        return next(u["state"] for u in uavctl_json("status", env=env)["uavs"] if u["id"] == uav)

    assert "did you mean" in uavctl("cordon", "U1", "u2", env=env, status=2).stderr
    assert state("U1") == "active"
    assert uavctl("cordon", "U1", env=env).stdout == "U1: cordoned\n"
    assert uavctl("uncordon", "U1", env=env).stdout == "U1: active\n"
    assert "Algorithm 1 costs 47.0 J" in uavctl("retire", *LEAVING, "--dry-run", env=env).stdout
    assert "host" in uavctl("retire", "U6", env=env, status=1).stderr
    assert (
        uavctl_json("retire", "U6", "--wait-for-spare", "--no-wait", env=env)["state"] == "waiting"
    )
    assert (
        uavctl("spare", "new", "--replaces", "U6", "--dpid", 99, env=env).stdout == "new: spare\n"
    )
    assert "new has not connected" in uavctl("status", "r1", env=env).stdout
    assert uavctl("cancel", "r1", env=env).stdout == "r1: cancelled\n"
    done = uavctl("retire", "U1,U2", "--mode", "serial", env=env)
    assert "U2 released after" in done.stderr
    assert "U1 > U2" in done.stdout
    assert done.stderr.endswith("Safe to switch off: U1, U2\n")
    assert uavctl_json("retry", "r2", env=env)["state"] == "done"
    assert "released" in uavctl("status", env=env).stdout
    forced = uavctl("retire", "U7", "--force", env=env)
    lacked = forced.stdout.partition("U7 was forced: ")[2]  # flows come as their hosts were found
    assert "flow F1 lost its rules" in lacked
    assert "flow F3 lost its rules" in lacked
    assert forced.stderr.endswith("Released by force, and not known to be safe: U7\n")
    assert "UAV_API_TOKEN" in uavctl("status", env=env | {"UAV_API_TOKEN": ""}, status=1).stderr
    assert (
        "no controller answers"
        in uavctl("status", "--url", f"127.0.0.1:{free_port()}", status=1).stderr
    )
