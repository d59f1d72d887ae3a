"""The choice of the command to run, and its failures as a line and an exit status."""

import codecs
import gc
import io
import logging
import os
import signal
import sys
from collections import Counter
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from scheduler import ProblemError, SolverError
from topologies.emulation.machine import EmulationError
from topologies.fields import InputError
from uavctl.errors import JobFailed

COMMANDS = (
    *("demo", "experiment", "emulate", "link", "exec", "controller", "onboard"),
    *("status", "trace", "describe", "events", "timeline"),
    *("retire", "cordon", "uncordon", "cancel", "retry", "spare"),
    *("solve", "plan", "fleet", "study", "generate", "import", "check", "replay", "install-ryu"),
)
_PYTHON_NAMES = {"import": "import_file", "exec": "exec_on_node"}


def _warn_of_repeats(command: click.Command, ctx: click.Context, args: list[str]) -> None:
    """Say so if an option that takes one value is given several, for only the last counts."""
    with suppress(click.ClickException):  # which the command itself will raise
        _, _, given = command.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            if (
                times > 1
                and isinstance(option, click.Option)
                and not (option.multiple or option.is_flag)
            ):
                click.echo(f"uavctl: only the last {option.opts[-1]} counts", err=True)


class _Commands(click.Group):
    """Loads only the command that is asked for, so that each starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = _PYTHON_NAMES.get(cmd_name, cmd_name.replace("-", "_"))
        command: click.Command = getattr(import_module(f"uavctl.commands.{name}"), name)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            _warn_of_repeats(command, ctx, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ProblemError) as error:
            status = 2
            message = str(error)
        except (JobFailed, EmulationError, SolverError) as error:
            status = 1
            message = str(error)
        except KeyboardInterrupt:
            status = 130
            message = "interrupted"
        except BrokenPipeError:
            raise
        except OSError as error:
            status, message = (
                (2, f"{error.filename}: {error.strerror}") if error.filename else (1, str(error))
            )
        click.echo(f"uavctl: {message}", err=True)
        sys.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="uav-handover")
def uavctl() -> None:
    """Retire relay UAVs from an SDN mesh, with the least hover energy and no packet lost.

    Example: uavctl demo
    """


def _interrupt(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clean-up short
    raise KeyboardInterrupt


def _use_utf8() -> None:
    """Start again in Python's UTF-8 mode if the locale is ASCII, for names and paths are not."""
    is_ascii = codecs.lookup(sys.getfilesystemencoding()).name == "ascii"
    is_own_process = os.path.basename(sys.argv[0]) in ("uavctl", "__main__.py")
    if is_ascii and is_own_process and os.environ.get("PYTHONUTF8") != "1":
        os.execve(sys.executable, sys.orig_argv, os.environ | {"PYTHONUTF8": "1"})
    if isinstance(sys.stdout, io.TextIOWrapper):  # another code page lacks some characters too
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    """Run `uavctl`."""
    gc.set_threshold(200_000, 20, 50)  # collections took a third of the time on a large scenario
    _use_utf8()
    logging.basicConfig(format="uavctl: %(message)s")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _interrupt)
    uavctl(prog_name="uavctl")
