"""This checks what emulation needs of the machine."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ip": "iproute2",
    "ethtool": "ethtool",
    "unshare": "util-linux",
    "setpriv": "util-linux",
}


class EmulationError(RuntimeError):
    """The mesh cannot run. The message is one line, and says what to do where that is known."""


def tool_environment() -> dict[str, str]:
    """Return an environment in which the system's network tools are found."""
    return {**os.environ, "PATH": f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"}


def favour(pid: int) -> None:
    """Let one of our processes run ahead of the switches, as on a machine of its own."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, -15)
        Path(f"/proc/{pid}/autogroup").write_text("-15")  # where Linux shares time by session


def what_is_missing() -> str | None:
    """Say what this machine lacks for emulation, if anything."""
    if sys.platform != "linux":
        return "emulation needs Linux: use a virtual machine, or the image in docker/"
    if os.geteuid() != 0:
        return "emulation needs root: run the same command with sudo"
    path = tool_environment()["PATH"]
    missing = {
        name: package for name, package in _PACKAGES.items() if not shutil.which(name, path=path)
    }
    if missing:
        packages = " ".join(sorted(set(missing.values())))
        return f"{next(iter(missing))} is missing: run `apt-get install {packages}`"
    trial = ["unshare", "--net", "--mount", "--pid", "--fork", "true"]
    may_unshare = not subprocess.run(trial, capture_output=True, env=tool_environment()).returncode
    if not may_unshare or not os.path.exists("/dev/net/tun"):
        return "emulation needs namespaces and /dev/net/tun: give the container --privileged"
    return None
