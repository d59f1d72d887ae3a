"""`uavctl install-ryu`, which adds Ryu to this Python environment."""

import shlex
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

import click

from uavctl.errors import JobFailed

# The first two lines are a shell script as well, for a path with spaces cannot follow #!.
_LAUNCHER = """#!/bin/sh
'''exec' {python} "$0" "$@"
' '''
from ryu_apps.runtime.launcher import main

main()
"""


@click.command("install-ryu")
def install_ryu() -> None:
    """Add Ryu 4.34 to this Python environment, with a ryu-manager that starts.

    Ryu builds only with an old setuptools, which needs a recent pip to ask for. Its own
    ryu-manager imports a name that eventlet has dropped, so this replaces that script.

    Example: uavctl install-ryu && ryu-manager ryu_apps.handover
    """
    if not find_spec("ryu"):
        with tempfile.TemporaryDirectory() as folder:
            constraint = Path(folder, "constraint.txt")
            constraint.write_text("setuptools==67.6.1\n")
            _pip("pip>=25.3")
            _pip("--use-pep517", "--build-constraint", str(constraint), "ryu==4.34")
    script = Path(sysconfig.get_path("scripts"), "ryu-manager")
    script.write_text(_LAUNCHER.format(python=shlex.quote(sys.executable)), encoding="utf-8")
    script.chmod(0o755)
    click.echo(f"Ryu is ready: {script} ryu_apps.handover")


def _pip(*arguments: str) -> None:
    if subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", *arguments]).returncode:
        raise JobFailed(
            f"pip could not install {arguments[-1]}; `uavctl controller` runs without Ryu"
        )
