"""Whole programs, as a user starts them."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from tests.meshes import diamond
from tests.programs import (
    BIN,
    FRAMEWORKS,
    ISOLATED,
    ROOT,
    needs_ryu,
    processes_with,
    run_script,
    script_of,
    uavctl,
    uavctl_json,
)
from topologies.addresses import free_port
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live


def leftovers(mark):
    """Processes that inherited the mark, and our folders."""
    return {*Path("/tmp").glob("uav-mesh-*"), *processes_with(mark)}


def machine_state():
    limits = (
        "fs/file-max",
        "kernel/pty/max",
        "net/core/rmem_max",
        "net/ipv4/neigh/default/gc_thresh1",
    )
    values = [path.read_text() for name in limits if (path := Path("/proc/sys", name)).exists()]
    return sorted(os.listdir("/sys/class/net")), values, Path("/proc/mounts").read_text()


def test_the_demo_runs_from_any_folder(tmp_path):
    report = uavctl_json("demo", "--mode", "serial", cwd=tmp_path)
    assert report["plan"]["energy_j"] == 46
    assert report["packets_lost"] == 0
    assert len(report["released"]) == 5
    assert report["packets_sent"] > 500
    hover_power_w = 100  # of each UAV of the example
    hovered_s = sum(release["time_ms"] for release in report["released"]) / 1000
    assert report["measured_energy_j"] == pytest.approx(hover_power_w * hovered_s)
    assert not list(tmp_path.iterdir())


@pytest.mark.alone
@pytest.mark.parametrize(
    ("number", "when_up"), [(signal.SIGINT, True), (signal.SIGINT, False), (signal.SIGKILL, True)]
)
def test_emulate_leaves_nothing_behind(tmp_path, number, when_up):
    mark = f"mark-{tmp_path.name}"
    port = free_port()
    before = leftovers(mark), machine_state()
    with subprocess.Popen(
        [BIN / "uavctl", "emulate", "--wsapi-port", str(port)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"MARK": mark, "TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as process:
        try:
            if when_up:
                assert any("The mesh is up" in line for line in process.stderr)
                assert uavctl_json("retire", "U6", "--url", f"127.0.0.1:{port}")["state"] == "done"
            else:
                wait_for(lambda: len(leftovers(mark)) > 30, "the mesh to be half built")
        finally:
            os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=60)
    assert "Traceback" not in errors
    if number == signal.SIGINT:
        assert process.returncode == (0 if when_up else 130)
        assert ("sent, 0 lost" in output) == when_up
        assert not list(tmp_path.iterdir())
    wait_for(lambda: (leftovers(mark), machine_state()) == before, "everything to be gone", 15)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_link_is_changed_while_the_emulator_runs(tmp_path):
    assert "no emulator answers" in uavctl("link", "a", "b", "--mesh", tmp_path, status=1).stderr
    (tmp_path / "mesh.yaml").write_text(diamond().scenario.to_yaml())
    command = [BIN / "uavctl", "emulate", tmp_path / "mesh.yaml", "--json"]
    command += ["--wsapi-port", str(free_port())]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            folder = next(
                filter(None, (re.search(r"OVS_RUNDIR=(\S+)", one) for one in run.stderr))
            )[1]
            assert "no link between" in uavctl("link", "a", "c", "--mesh", folder, status=2).stderr
            assert "did you mean" in uavctl("link", "aa", "b", "--mesh", folder, status=2).stderr
            uavctl("link", "a", "b", "--loss", 30, "--delay", 5, "--mesh", folder)
            time.sleep(0.3)
        finally:
            run.send_signal(signal.SIGINT)
        report = json.loads(run.communicate(timeout=60)[0])
    assert report["packets_lost"] == 0
    assert report["packets_dropped_by_radio"] > 20


@pytest.mark.alone
@pytest.mark.slow
def test_a_short_mission_keeps_every_post_manned(tmp_path):
    (tmp_path / "mesh.yaml").write_text(diamond().scenario.to_yaml())
    report = uavctl_json("demo", tmp_path / "mesh.yaml", "--mission", "--speed", 200)
    assert report["packets_lost"] == 0
    assert report["fewest_at_one_post"] >= 2
    assert report["spares_in_pool"] < report["replacements"]
    assert report["returns_to_launch"] >= report["replacements"] - report["spares_in_pool"]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_pingall_on_a_stock_mininet_torus_over_tls(framework):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        command = [*ISOLATED, sys.executable, "-m", "tests.live.stock_mininet", folder, framework]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["lost_percent"] == 0
    assert len(report["flows"]) == 72
    assert report["retire"] == 409
    assert all(uav["id"] == f"s{uav['dpid']}" for uav in report["uavs"])
    assert sorted(len(flow["path"]) for flow in report["flows"]) == [2] * 36 + [3] * 36


@needs_ryu
@pytest.mark.parametrize("more", [[], ["ryu.app.simple_monitor_13"]])
def test_beside_ryus_own_apps_on_switches_that_it_dials(more):
    apps = ["ryu.app.gui_topology.gui_topology", *more]  # with ofctl_rest and rest_topology
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        command = [*ISOLATED, sys.executable, "-m", "tests.live.stock_neighbours", folder, *apps]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Traceback" not in done.stderr, done.stderr[-3000:]
    assert json.loads(done.stdout) == {
        **{"lost_percent": 0, "links": 2, "switches": [1, 2, 3], "page": 200, "websocket": 101},
        **{"no_token": 401, "other_site": 403, "has_refused_rule": False, "with_token": 200},
        "status": 0,
    }


def test_a_mesh_that_fell_back_to_flooding_recovers():
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        command = [*ISOLATED, sys.executable, "-m", "tests.live.stock_standalone", folder]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {"lost_percent": 0, "homes": [["s1"], ["s2"], ["s3"]]}
    assert "set fail_mode=secure" in done.stderr


@needs_ryu
@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path):
    done = run_script(ISOLATED, f"ip link set lo up\n{script_of('tutorial.md')}", tmp_path)
    assert done.stdout.count("sent, 0 lost") == 2
    for text in ('"state":"done"', "Safe to switch off: summit", "is valid: 4 UAVs"):
        assert text in done.stdout + done.stderr
