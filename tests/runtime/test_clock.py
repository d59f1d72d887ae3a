"""A ground station's time of day may step either way, while the controller runs or is stopped."""

import sys
import time

import pytest

from ryu_apps.runtime import clock
from ryu_apps.runtime.clock import SAVE_S, Clock
from tests.fakes.network import MemoryStore
from tests.meshes import line

HOUR_S = 3600
steps = pytest.mark.parametrize("step_s", [-HOUR_S, HOUR_S])
# The controller, with the seconds in a file added to its time of day.
STEPPED = """
import pathlib, runpy, sys, time
true_time, step = time.time, pathlib.Path(sys.argv.pop(1))
time.time = lambda: true_time() + float(step.read_text())
runpy.run_module("ryu_apps.runtime.launcher", run_name="__main__")
"""


class Machine:
    def __init__(self, monkeypatch):
        self.unix_s = 2e9
        self.since_boot_s = 100.0
        self.boot_id = "first"
        monkeypatch.setattr(clock.time, "time", lambda: self.unix_s)
        monkeypatch.setattr(clock, "_since_boot_s", lambda: self.since_boot_s)
        monkeypatch.setattr(clock, "_boot_id", lambda: self.boot_id)

    def wait(self, seconds):
        self.unix_s += seconds
        self.since_boot_s += seconds

    def reboot(self):
        self.since_boot_s = 0.0
        self.boot_id = "second"


def started(store):
    (one := Clock(store)).follow()
    return one


@pytest.fixture
def machine(monkeypatch):
    return Machine(monkeypatch)


@steps
def test_a_step_while_stopped_adds_nothing_to_the_time_away(machine, step_s):
    before = started(store := MemoryStore()).now()
    machine.wait(7)
    machine.unix_s += step_s
    restarted = started(store)
    assert restarted.now() == before + 7
    assert restarted.now() + restarted.unix_offset_s == machine.unix_s


@steps
def test_a_step_before_a_reboot_does_not_count_as_time_away(machine, step_s):
    first = started(store := MemoryStore())
    machine.unix_s += step_s
    first.follow()
    before = first.now()
    machine.reboot()
    machine.wait(60)
    machine.unix_s += 240  # for which it was switched off
    assert Clock(store).now() == before + 300


def test_a_reboot_with_a_clock_that_is_behind_never_turns_time_back(machine):
    before = started(store := MemoryStore()).now()
    machine.reboot()
    machine.wait(60)
    machine.unix_s = 0
    assert Clock(store).now() == before + SAVE_S


@steps
@pytest.mark.parametrize("restarts", [False, True], ids=["running", "stopped"])
def test_a_step_during_a_retirement_changes_no_duration(start, tmp_path, step_s, restarts):
    (step := tmp_path / "step").write_text("0")
    command = [sys.executable, "-c", STEPPED, str(step)]
    controller = start(line(), command=command, state_dir=tmp_path / "state", quiet_s=1)
    began_at = time.monotonic()
    controller.client.post("/v1/retirements", {"uavs": ["b"]})
    if restarts:
        controller.process.kill()
        controller.process.wait()
    (tmp_path / "new").write_text(str(step_s))
    (tmp_path / "new").replace(step)
    if restarts:
        controller.start()
        controller.wait_until_up()
        controller.fleet.connect(controller.openflow, None)
    (release,) = controller.client.outcome("r1")["released"]
    assert 2200 <= release["time_ms"] <= 1000 * (time.monotonic() - began_at)
    later = controller.client.post("/v1/retirements", {"uavs": ["a"], "wait_for_spare": True})
    assert later["requested_at"] == pytest.approx(time.time() + step_s, abs=30)
    assert controller.client.get("/v1/health")["internal_errors"] == 0
