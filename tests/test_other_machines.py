"""What differs between machines: the locale, the build of Python, and Docker."""

import os
import signal
import subprocess

import yaml

from tests.programs import ROOT, uavctl
from topologies.emulation import pidfd

C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_commands_work_in_the_c_locale(tmp_path):
    (tmp_path / "fleet.csv").write_text("id,x_m,y_m\nÅsa,0,0\nb,30,0\nc,60,0", encoding="utf-8")
    here = {"env": C_LOCALE, "cwd": tmp_path}
    uavctl("import", "fleet.csv", "-o", "né.yaml", "--flows", 1, "--retire", "Åsa", **here)
    assert "Åsa-spare" in uavctl("plan", "né.yaml", **here).stdout


def test_a_process_is_signalled_without_pythons_own_pidfd_functions(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    monkeypatch.delattr(signal, "pidfd_send_signal", raising=False)
    with subprocess.Popen(["sleep", "30"]) as child, open(pidfd.open_process(child.pid)) as process:
        pidfd.send_signal(process.fileno(), signal.SIGTERM)
    assert child.returncode == -signal.SIGTERM


def test_compose_only_ever_builds_our_image():
    services = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
    policies = {name: service.get("pull_policy") for name, service in services.items()}
    assert policies == {"controller": "build", "emulator": "never"}
