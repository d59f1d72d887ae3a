"""`uavctl controller`, which runs the controller, on Ryu or on os-ken."""

import os
import sys

import click

from uavctl.testbed.controller import LAUNCHER


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED, metavar="[SCENARIO] [RYU FLAGS]...")
def controller(arguments: tuple[str, ...]) -> None:
    """Run the controller, on Ryu where it is installed, else on os-ken.

    --wsapi-host and --wsapi-port place the REST API (127.0.0.1:8080). Ryu's other flags, such as
    --ofp-tcp-listen-port, keep their meaning. Settings come from UAV_ variables.

    Example: UAV_STATE_DIR=state uavctl controller mesh.yaml --wsapi-port 8081
    """
    flags: list[str] = []
    for argument in arguments:
        after_flag = bool(flags) and flags[-1].startswith("-") and "=" not in flags[-1]
        is_value = after_flag and flags[-1] not in ("--verbose", "--enable-debugger")
        if argument.startswith("-") or is_value:
            flags.append(argument)
        else:
            os.environ["UAV_SCENARIO"] = argument
    os.execv(sys.executable, [*LAUNCHER, "ryu_apps.handover", *flags])
