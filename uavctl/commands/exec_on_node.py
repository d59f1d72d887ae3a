"""`uavctl exec`, which runs a program on a node of a running emulator."""

import os
import signal
from pathlib import Path

import click

from topologies.emulation.machine import tool_environment
from uavctl import options
from uavctl.testbed import remote


@click.command("exec", context_settings={"ignore_unknown_options": True})
@click.argument("node")
@click.argument("command", nargs=-1, type=click.UNPROCESSED)
@options.mesh
def exec_on_node(node: str, command: tuple[str, ...], mesh: Path | None) -> None:
    """Run a command, or else a shell, on a UAV or a host of a running `uavctl emulate`.

    NODE is a UAV's id or a host's address. The command sees your files and that node's network,
    and ends with the mesh. On a UAV, $BRIDGE names its switch. The exit status is the command's.

    Example: uavctl exec 10.0.0.1 -- ping -c 3 10.0.0.2
    """
    prefix = remote.call(mesh, "command_prefix", node=node)
    words = [*prefix, *(command or [os.environ.get("SHELL") or "sh"])]
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and the command would too
    os.execvpe(words[0], words, tool_environment())
