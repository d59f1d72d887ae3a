"""Where each plan is made: at once if it is small, and else in one of two other processes."""

import logging
from collections.abc import Callable

from ryu_apps.core.controller import PlanReady
from ryu_apps.core.state.outbox import PlanJob
from ryu_apps.planning.offline import snapshot_of
from ryu_apps.planning.planner import make_plan
from ryu_apps.planning.snapshot import Snapshot
from ryu_apps.runtime.solver_process import SolverProcess
from topologies.layout import EXAMPLE, load_layout

# Such a plan takes some 10 ms at most, and another process is slow to wake on a busy machine.
SMALL_LEAVING, SMALL_FLOWS, SMALL_MESH = 10, 100, 100
log = logging.getLogger("handover")


def _is_slow(snapshot: Snapshot) -> bool:
    return snapshot.preview or snapshot.solver in ("ilp", "cpsat")


def _is_small(snapshot: Snapshot) -> bool:
    return (
        len(snapshot.powers_w) <= SMALL_LEAVING
        and len(snapshot.flows) <= SMALL_FLOWS
        and len(snapshot.terrain.neighbours) <= SMALL_MESH
        and not snapshot.rates_mbit_s  # or fitting the detours may take a search
    )


class Planners:
    """`post` puts work on the event queue, and `deliver` is called from there."""

    def __init__(
        self, post: Callable[[Callable[[], None]], None], deliver: Callable[[PlanReady], None]
    ) -> None:
        self._post, self._deliver = post, deliver
        make_plan(snapshot_of(load_layout(EXAMPLE)))  # so that the first real plan is quick
        # Previews and slow solvers have their own process, so no live retirement waits for them.
        self._quick = SolverProcess(self._on_answer, warm=True)
        self._slow = SolverProcess(self._on_answer, warm=False)

    @property
    def is_starting(self) -> bool:
        return self._quick.is_starting

    def stop(self) -> None:
        self._quick.stop()
        self._slow.stop()

    def submit(self, job: PlanJob) -> None:
        if _is_slow(job.snapshot):
            self._slow.jobs.put(job)
        elif _is_small(job.snapshot):
            self._post(lambda: self._plan_here(job))
        else:
            self._quick.jobs.put(job)

    def _plan_here(self, job: PlanJob) -> None:
        try:
            plan = make_plan(job.snapshot)
        except Exception:
            log.exception("Planning failed")
            self._quick.jobs.put(job)  # which falls back on Algorithm 1
        else:
            self._deliver(PlanReady(job.job, plan))

    def _on_answer(self, event: PlanReady) -> None:
        self._post(lambda: self._deliver(event))
