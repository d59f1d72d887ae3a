"""What emulation needs of the machine."""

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
    "nsenter": "util-linux",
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


def unshare_command() -> list[str]:
    """Return the command that runs another in new namespaces, and as their root if we are none."""
    command = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    if os.geteuid() == 0:
        return command
    # Only root may `favour` the controller, so the switches step back instead.
    return ["nice", "-n", "15", *command, "--map-root-user"]


def may_make_taps() -> bool:
    """Say whether a switch can have a port for its own computer."""
    return os.access("/dev/net/tun", os.R_OK | os.W_OK)


def what_is_missing() -> str | None:
    """Say what this machine lacks for emulation, if anything."""
    if sys.platform != "linux":
        return "emulation needs Linux: use a virtual machine, or the image in docker/"
    path = tool_environment()["PATH"]
    missing = {
        name: package for name, package in _PACKAGES.items() if not shutil.which(name, path=path)
    }
    if missing:
        packages = " ".join(sorted(set(missing.values())))
        return f"{next(iter(missing))} is missing: run `apt-get install {packages}`"
    trial = [*unshare_command(), "sh", "-c", "ip link set lo up && mount -t sysfs none /sys"]
    if not subprocess.run(trial, capture_output=True, env=tool_environment()).returncode:
        return None
    if os.geteuid() == 0:
        return "emulation needs namespaces: give the container --privileged"
    return (
        "emulation needs root or user namespaces, which this system does not allow you: use sudo, "
        "or see the sysctls user.max_user_namespaces and "
        "kernel.apparmor_restrict_unprivileged_userns"
    )
