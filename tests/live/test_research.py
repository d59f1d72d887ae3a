"""What a researcher does: their own solver, an experiment, the Python API and `exec`."""

import csv
import re
import shutil
import signal
import subprocess
import time

import pytest

from tests.programs import BIN, ROOT, processes_with, run_script, script_of, uavctl, uavctl_json
from topologies.addresses import free_port
from uavctl.testbed import InputError, JobFailed, emulate
from uavctl.testbed.controller import wait_for

pytestmark = pytest.mark.live
MESH = ROOT / "examples" / "mesh.yaml"
# It keeps our access to files, but has neither root's id nor any of root's powers.
AS_A_USER = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]


def rows_of(folder, name="runs.csv"):
    path = folder / name
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


@pytest.mark.slow
@pytest.mark.timeout(600)  # its study and eight runs take over 200 s beside the other tests
def test_the_research_tutorial_runs_with_no_root(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    script = script_of("research.md")
    done = run_script(AS_A_USER, script, tmp_path, timeout_s=580, MARK=tmp_path.name)
    for text in ("(greedy.py:order, ", "ms, 0 lost", "takes summit slope base", "1 received"):
        assert text in done.stdout
    rows = rows_of(tmp_path / "results")
    assert (
        sorted((row["m"], row["status"]) for row in rows)
        == [("2", "done")] * 4 + [("4", "done")] * 4
    )
    for row in rows:
        model_j = float(row["model_energy_j"])
        rules_j = float(row["rules_energy_j"])
        assert model_j <= rules_j < float(row["measured_energy_j"])
        assert float(row["delay_during_ms"]) > 0
    lines = rows_of(tmp_path / "results", "differences.csv")
    assert [(line["m"], line["solver"], line["pairs"]) for line in lines] == [
        ("2", "random", "2"),
        ("4", "random", "2"),
    ]
    assert all(line["ci95_rules_energy_j"] for line in lines)
    for name in ("energy.pdf", "release.png", "sweep.pdf", "model.pdf"):
        assert (tmp_path / "results" / name).stat().st_size > 5000
    wait_for(lambda: not processes_with(f"MARK={tmp_path.name}"), "all processes to end", 5)


@pytest.mark.slow
def test_an_experiment_resumes_and_records_a_failed_run(tmp_path):
    (tmp_path / "bad.py").write_text("def order(problem): return []")
    arguments = ["experiment", MESH, "--solver", "auto", "--solver", "bad.py:order", "--runs", "1"]
    with subprocess.Popen([BIN / "uavctl", *arguments], cwd=tmp_path) as first:
        wait_for(lambda: rows_of(tmp_path / "experiment"), "the first row")
        first.send_signal(signal.SIGINT)
    (earlier,) = rows_of(tmp_path / "experiment")
    assert first.returncode == 130
    assert "Resuming: 1 of 2" in uavctl(*arguments, cwd=tmp_path, status=1).stderr
    rows = {row["solver"]: row for row in rows_of(tmp_path / "experiment")}
    assert rows[earlier["solver"]] == earlier
    assert rows["auto"]["status"] == "done"
    assert rows["bad.py:order"]["status"] == "failed"
    assert "omits flow 'video'" in rows["bad.py:order"]["error"]


def test_a_path_of_ones_own_shows_in_the_delays_and_the_timeline(tmp_path):
    with emulate(MESH, switch_delay_ms=(5, 10, 5)) as mesh:
        mesh.set_link("slope", "base", delay_ms=40)
        with pytest.raises(InputError, match=r"flow 'video'.* no link from summit to base"):
            mesh.retire("ridge", paths={"video": ["summit", "base"]})
        mesh.start_traffic(200)
        outcome = mesh.retire("ridge", mode="serial", paths={"video": ["summit", "slope", "base"]})
        time.sleep(0.5)
        delivery = mesh.stop_traffic()
        assert mesh.paths()["video"] == ["summit", "slope", "base"]
        timeline = "timeline", outcome.document["id"], "--url", mesh.url
        chart = uavctl(*timeline, "--plot", tmp_path / "timeline.svg").stdout
        steps = uavctl_json(*timeline)["steps"]
    assert delivery.lost == 0
    assert delivery.before.delay_ms < 20 < 40 <= delivery.after.most_delay_ms
    assert 15 <= outcome.rules_done_ms["ridge"] < outcome.released_ms["ridge"]
    least_ms = {"insert": 5, "modify": 10, "delete": 5}
    assert {step["kind"] for step in steps} == {*least_ms}
    assert all(one["confirmed_ms"] - one["sent_ms"] >= least_ms[one["kind"]] for one in steps)
    assert re.search(r"ridge .* [imd-]+\.{10,}d*\|", chart), chart
    assert "Proof" in (tmp_path / "timeline.svg").read_text()


def test_the_api_moves_and_crashes_uavs_and_cleans_up_after_an_exception():
    with pytest.raises(KeyboardInterrupt), emulate(MESH, medium="wifi") as mesh:
        sleeper = mesh.start("base", "sleep", "1000")
        with pytest.raises(JobFailed, match="ended with 3"):
            mesh.run("base", "sh", "-c", "exit 3")
        with pytest.raises(InputError, match="did you mean"):
            mesh.set_link("ridg", "base", loss_percent=5)
        mesh.crash("ridge")
        wait_for(lambda: "slope" in mesh.paths()["video"], "the detour")
        mesh.reboot("ridge")
        mesh.move("slope", (30, 500, 50))
        wait_for(lambda: "ridge" in mesh.paths()["video"], "the way back")
        mesh.start_traffic(100)
        time.sleep(0.3)
        assert mesh.stop_traffic().lost == 0
        raise KeyboardInterrupt
    sleeper.communicate(timeout=10)
    assert not mesh.mesh.folder.exists()


@pytest.mark.parametrize("wrapper", [[], AS_A_USER], ids=["root", "user"])
@pytest.mark.slow
def test_exec_runs_programs_on_hosts_and_uavs(tmp_path, wrapper):
    """All in one shell, for the user must be the same."""
    script = f"""
        uavctl emulate {MESH} --rate 0 --wsapi-port {free_port()} 2> log & mesh=$!
        trap 'kill $mesh; wait' EXIT
        until grep -s Ctrl-C log; do kill -0 $mesh; sleep 0.2; done
        on="uavctl exec --mesh $(grep -o '/tmp/uav-mesh-[0-9a-f]*' log)"
        $on 10.0.0.1 -- sleep 1000 &
        $on 10.0.0.1 -- ping -c 1 10.0.0.2
        echo 'ovs-ofctl -O OpenFlow13 dump-flows $BRIDGE; ls' | SHELL=sh $on ridge
        $on ridge -- sh -c 'exit 7' || echo "status $?"
        $on nobody -- true 2>&1 || echo "status $?"
    """
    done = run_script(wrapper, script, tmp_path)
    for text in ("1 received", "nw_dst=10.0.0.1", "\nlog\n", "status 7", "'nobody'", "status 2"):
        assert text in done.stdout, done.stdout + done.stderr
