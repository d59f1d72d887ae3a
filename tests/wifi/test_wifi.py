"""Linux's own Wi-Fi stack and kernel datapath, on simulated radios. `./run test-wifi` runs it."""

import subprocess
import sys

import pytest

from tests.programs import ROOT
from topologies.onboarding import Member, Wifi, script

BOOT = ROOT / "tests" / "wifi" / "boot.sh"
CACHE = ROOT / "build" / "guest"
pytestmark = pytest.mark.timeout(3000)


def boot(out, *case, init="sh"):
    done = subprocess.run(["sh", BOOT, init, CACHE, out, sys.executable, *case])
    log = out / "controller.log"
    text = log.read_text() if log.exists() else ""
    assert done.returncode == 0, text[-5000:]
    assert "Traceback" not in text, text[-5000:]


def print_scripts(out, kind):
    """Here, for Python is slow in the guest. `plain` leaves the radio as it is."""
    for n in range(1, 5):
        for name, wifi in (("onboard", Wifi(kind, "US", [36])), ("plain", None)):
            member = Member(["wlan0"], f"10.77.0.{n}/24", "10.77.0.1:6653", n, wifi=wifi)
            (out / f"{name}-{n}.sh").write_text(script(member))


def test_the_guide_runs_and_its_drone_joins_again_after_a_reboot(tmp_path):
    boot(tmp_path, "guide", init="systemd")
    boot(tmp_path, "guide_after_a_reboot", init="systemd")


@pytest.mark.parametrize("kind", ["ad-hoc", "802.11s"])
def test_retirements_lose_nothing(tmp_path, kind):
    print_scripts(tmp_path, kind)
    boot(tmp_path, "retirements")


def test_what_we_assume_of_the_kernel(tmp_path):
    print_scripts(tmp_path, "802.11s")
    boot(tmp_path, "kernel")
