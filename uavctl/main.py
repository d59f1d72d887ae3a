"""`uavctl`: finds the command, and turns its failures into a line and an exit status."""

import codecs
import gc
import io
import logging
import signal
import sys
from importlib import import_module
from typing import Any

import click

from scheduler import ProblemError
from topologies.emulation.machine import EmulationError
from topologies.fields import InputError
from uavctl.errors import JobFailed

COMMANDS = (
    *("demo", "emulate", "link", "controller", "onboard"),
    *("status", "retire", "cordon", "uncordon", "cancel", "retry", "spare"),
    *("solve", "plan", "fleet", "study", "generate", "import", "check", "replay", "install-ryu"),
)


class _Commands(click.Group):
    """Loads only the command that is asked for, so that each starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        name = "import_file" if cmd_name == "import" else cmd_name.replace("-", "_")
        command: click.Command = getattr(import_module(f"uavctl.commands.{name}"), name)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, ProblemError) as error:
            status, message = 2, str(error)
        except (JobFailed, EmulationError) as error:
            status, message = 1, str(error)
        except KeyboardInterrupt:
            status, message = 130, "interrupted"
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

    Example: sudo uavctl demo
    """


def _interrupt(*_: object) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not cut the clean-up short
    raise KeyboardInterrupt


def _make_tolerant(stream: object) -> None:
    """Write UTF-8 in the C locale, as Python mostly does, and elsewhere escape what cannot be."""
    if isinstance(stream, io.TextIOWrapper):
        is_ascii = codecs.lookup(stream.encoding).name == "ascii"
        stream.reconfigure(encoding="utf-8" if is_ascii else None, errors="backslashreplace")


def main() -> None:
    """Run `uavctl`."""
    gc.set_threshold(200_000, 20, 50)  # collections took a third of the time on a large scenario
    for stream in (sys.stdout, sys.stderr):
        _make_tolerant(stream)
    logging.basicConfig(format="uavctl: %(message)s")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, _interrupt)
    uavctl(prog_name="uavctl")
