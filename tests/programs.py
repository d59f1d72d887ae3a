"""Running our commands as a user does."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parent.parent
ISOLATED = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
MANAGERS = {
    "ryu": [str(BIN / "ryu-manager")],
    "os-ken": [sys.executable, "-m", "ryu_apps.runtime.launcher"],
}
needs_ryu = pytest.mark.skipif(not find_spec("ryu"), reason="run `uavctl install-ryu`")
FRAMEWORKS = [pytest.param("ryu", marks=needs_ryu), "os-ken"]


def uavctl(*arguments, status=0, env=None, cwd=None):
    done = subprocess.run(
        [BIN / "uavctl", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | (env or {}),
        cwd=cwd,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def uavctl_json(*arguments, **options):
    return json.loads(uavctl(*arguments, "--json", **options).stdout)


def run_script(wrapper, script, folder, timeout_s=280, **variables):
    """Run shell commands as a user would who has our commands on the PATH."""
    done = subprocess.run(
        [*wrapper, "bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"} | variables,
        capture_output=True,
        text=True,
        timeout=timeout_s,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def script_of(page):
    return "\n".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL))


def processes_with(mark):
    """Those that have this text in their environment."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found += [process] * (mark.encode() in (process / "environ").read_bytes())
    return found


def make_certificate(folder, name):
    key = folder / f"{name}.key"
    certificate = folder / f"{name}.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return str(certificate), str(key)
