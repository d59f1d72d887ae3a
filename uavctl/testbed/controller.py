"""A controller as a child process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from ryu_apps.core.settings import Settings
from topologies.addresses import reserve_port
from uavctl.client import Client, Unreachable
from uavctl.errors import JobFailed

LAUNCHER = (sys.executable, "-m", "ryu_apps.runtime.launcher")
START_S = 60


def wait_for(condition: Callable[[], object], what: str, timeout_s: float = START_S) -> None:
    """Poll until the condition holds, or raise an error that says what did not come."""
    deadline = time.monotonic() + timeout_s
    while (asked_at := time.monotonic()) and not condition():
        if time.monotonic() > deadline:
            raise JobFailed(f"gave up after {timeout_s:.0f} s of waiting for {what}")
        time.sleep(max(0.02, 3 * (time.monotonic() - asked_at)))  # asking must not be the load


class ControllerProcess:
    """A context manager. `settings` are UAV_ variables; the log goes to `log`, or to our stderr."""

    def __init__(
        self,
        settings: Mapping[str, str],
        log: Path | None = None,
        *,
        api: tuple[str, int] | None = None,
        command: Sequence[str] = LAUNCHER,
        flags: Sequence[str] = (),
    ) -> None:
        # An emulation must never write to the state of a real mesh.
        own = ("UAV_SCENARIO", "UAV_STATE_DIR")
        self._environment = {k: v for k, v in os.environ.items() if k not in own} | dict(settings)
        self.settings = checked = Settings.from_environment(self._environment)
        self._reserved = reserve_port(), reserve_port()  # the start may be many seconds away
        host, port = api or self._reserved[0].getsockname()
        self.openflow: tuple[str, int] = self._reserved[1].getsockname()
        self.log = log
        scheme = "https" if checked.api_cert else "http"
        reachable = "127.0.0.1" if host == "0.0.0.0" else f"[{host}]" if ":" in host else host
        self.client = Client(f"{scheme}://{reachable}:{port}", checked.api_token)
        self._command = [
            *("setpriv", "--pdeathsig", "TERM", *command, "ryu_apps.handover"),
            *("--wsapi-host", host, "--wsapi-port", str(port), "--ofp-listen-host", "127.0.0.1"),
            *("--ofp-tcp-listen-port", str(self.openflow[1])),
            *("--ofp-ssl-listen-port", str(self.openflow[1]), *flags),
        ]

    def start(self) -> None:
        """Start the controller's process."""
        with self.log.open("a") if self.log else nullcontext(sys.stderr) as output:
            self.process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def wait_until_up(self) -> None:
        """Wait until the controller answers over REST."""
        wait_for(self._answers, "the controller")

    def _answers(self) -> bool:
        if self.process.poll() is not None:
            last = (
                self.log.read_text("utf-8", "replace").strip().splitlines()[-1:] if self.log else []
            )
            raise JobFailed(": ".join(["the controller has stopped", *last]))
        try:
            return b'"starting"' not in self.client.exchange("GET", "/v1/health")[1]
        except Unreachable:
            return False

    def __enter__(self) -> "ControllerProcess":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        for holder in self._reserved:
            holder.close()
