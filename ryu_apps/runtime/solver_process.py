"""One process that makes plans, and is replaced if it dies."""

import logging
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import eventlet
import eventlet.queue

from ryu_apps.core.controller import PlanReady
from ryu_apps.core.model import PlanJob
from ryu_apps.planning.plan import Plan
from ryu_apps.planning.planner import make_plan

GRACE_S = 30.0  # beyond the time limit, before a solver counts as hung
log = logging.getLogger("handover")


class SolverProcess:
    """Every job that is put into `jobs` is answered, with a plan or with an error."""

    def __init__(self, deliver: Callable[[PlanReady], None], warm: bool) -> None:
        self._deliver = deliver
        self.jobs = eventlet.queue.LightQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self.is_starting = warm
        eventlet.spawn_n(self._serve)

    def _spawn(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            os.set_blocking(theirs.fileno(), True)
            self._process = subprocess.Popen(
                [sys.executable, "-m", "ryu_apps.runtime.worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the controller
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
        self._socket.settimeout(GRACE_S)
        self._socket.recv(1)  # it has loaded the solvers

    def _warm_up(self) -> None:
        with suppress(OSError):  # the next plan finds that out, and falls back
            self._spawn()
        self.is_starting = False

    def stop(self) -> None:
        """Kill the process. The next job starts a new one."""
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            self._socket.close()

    def _serve(self) -> None:
        if self.is_starting:
            self._warm_up()
        while True:
            job: PlanJob = self.jobs.get()
            try:
                self._deliver(PlanReady(job.job, self._plan(job)))
            except Exception as error:
                self._deliver(PlanReady(job.job, error))
            if self._process is None:
                self._warm_up()

    def _plan(self, job: PlanJob) -> Plan:
        try:
            return self._ask(job)
        except (OSError, EOFError, pickle.UnpicklingError):
            log.warning("The solver process has died; Algorithm 1 orders this plan")
            self.stop()
            return make_plan(replace(job.snapshot, solver="heuristic"))

    def _ask(self, job: PlanJob) -> Plan:
        if self._process is None:
            self._spawn()
        self._socket.settimeout(job.snapshot.time_limit_s + GRACE_S)
        self._socket.sendall(pickle.dumps(job.snapshot))
        with self._socket.makefile("rb") as pipe:
            plan: Plan = pickle.load(pipe)
        return plan
