"""The two processes that make plans, since a busy controller would answer no switch."""

from collections.abc import Callable

from ryu_apps.core.controller import PlanReady
from ryu_apps.core.model import PlanJob
from ryu_apps.runtime.solver_process import SolverProcess


class Planners:
    """One process for live retirements, and one for the dry runs and slow solvers."""

    def __init__(self, deliver: Callable[[PlanReady], None]) -> None:
        self._quick = SolverProcess(deliver, warm=True)
        self._slow = SolverProcess(deliver, warm=False)

    @property
    def is_starting(self) -> bool:
        """Say whether the process for live retirements is still loading the solvers."""
        return self._quick.is_starting

    def stop(self) -> None:
        """Stop both processes."""
        self._quick.stop()
        self._slow.stop()

    def submit(self, job: PlanJob) -> None:
        """Queue a job. Its answer goes to `deliver`."""
        is_slow = job.snapshot.preview or job.snapshot.solver in ("ilp", "cpsat")
        (self._slow if is_slow else self._quick).jobs.put(job)
