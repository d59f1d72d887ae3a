"""Each accepted retirement's way through the phases of `model/retirements.py`."""

import logging
from functools import partial

from ryu_apps.core.loop import Future, ReportedError, Task
from ryu_apps.core.model import Flow, Measure, PlanJob, Retirement, State
from ryu_apps.core.model.retirements import Trigger
from ryu_apps.core.retirement.departures import Departures, announce
from ryu_apps.core.retirement.release_gate import Instruments
from ryu_apps.core.retirement.snapshot import take_snapshot
from ryu_apps.core.retirement.spares import why_spares_are_not_ready
from ryu_apps.planning.plan import Plan, delay_predictions, in_words
from ryu_apps.planning.snapshot import Snapshot
from ryu_apps.planning.stranding import summary
from scheduler.solvers import fits
from topologies.words import counted

SPARES_S = 0.05  # between two looks at the spares that a retirement waits for


class Lifecycle:
    """One task for each open retirement."""

    def __init__(self, state: State, instruments: Instruments, departures: Departures) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._retirements = state.retirements
        self._instruments = instruments
        self._departures = departures
        self._tasks: dict[Retirement, Task[None]] = {}
        self._plans: dict[int, Future[Plan]] = {}

    def ask_for_plan(self, snapshot: Snapshot) -> int:
        """Have a plan made outside the core, and return the number of that job."""
        job = self._state.loop.next_sequence()
        self._plans[job] = Future()
        self._state.outbox.send(PlanJob(job, snapshot))
        return job

    def on_plan(self, job: int, plan: Plan | Exception) -> None:
        """Take a job's plan, or the error that kept it from being made."""
        future = self._plans.pop(job)
        if isinstance(plan, Exception):
            future.fail(ReportedError(str(plan)))
            raise plan
        future.set(plan)
        self._state.outbox.send(Measure("solve", plan["solve_ms"] / 1000))

    def start(self, retirement: Retirement, snapshot: Snapshot | None = None) -> None:
        """Run an open retirement. One that was restored after a restart has no snapshot."""
        task = self._state.loop.spawn(self._run(retirement, snapshot), retirement)
        if retirement.is_open:
            self._tasks[retirement] = task

    def end(self, retirement: Retirement, trigger: Trigger) -> None:
        """End a retirement. Those of its UAVs that are not released stay cordoned."""
        remaining = retirement.remaining
        self._retirements.advance(retirement, trigger)
        if task := self._tasks.pop(retirement, None):
            task.cancel()
        for name in remaining:
            self._departures.stop_if_unwanted(name)
        text = (
            f"{retirement.state}; {len(retirement.released)} of "
            f"{counted(len(retirement.powers_w), 'UAV')} released, "
            f"{in_words(retirement.measured_energy_j, retirement.rules_energy_j)}"
        )
        level = logging.WARNING if trigger == "give_up" else logging.INFO
        announce(self._state, retirement, text, level)

    def fail(self, retirement: Retirement, reason: str) -> None:
        """Give up all that remains of a retirement, if it is still open."""
        if retirement.is_open:
            remaining = retirement.remaining
            self.end(retirement, "give_up")
            reasons = {**retirement.blocked, **dict.fromkeys(remaining, reason)}
            self._retirements.set_blocked(retirement, reasons)

    async def _run(self, retirement: Retirement, snapshot: Snapshot | None) -> None:
        loop = self._state.loop
        advance = partial(self._retirements.advance, retirement)
        self._claim_uavs(retirement)
        if snapshot is None:
            needed = {*retirement.remaining, *retirement.replacements.values()}
            await loop.until(lambda: not self._state.recovery.awaits(needed))
            snapshot = self._snapshot(retirement)
        if retirement.phase == "waiting":
            with loop.spawn(self._plan(retirement, snapshot), retirement):  # only to be shown
                snapshot = await self._wait_for_spares(retirement)
            if retirement.remaining:
                advance("spares_ready")
                announce(self._state, retirement, "the spares are on station")
            else:  # other retirements have released them
                advance("all_released")
        if retirement.phase == "planning":
            since = loop.next_sequence()
            plan = await self._plan(retirement, snapshot)
            advance("plan_ready")
            moved = self._drain(retirement, plan, since)
            released = retirement.released
            total = len(retirement.powers_w)
            await loop.until(lambda: len(released) + len(retirement.blocked) >= total)
            self._warn_of_other_paths(retirement)
            if retirement.blocked:
                self.end(retirement, "give_up")
                return
            advance("all_released")
            for flow in moved:
                await loop.until(partial(self._is_cleaned, flow))
        self.end(retirement, "cleaned")

    def _claim_uavs(self, retirement: Retirement) -> None:
        """Cordon the UAVs that leave, and reserve their spares."""
        for name in retirement.remaining:
            if self._mesh.uavs[name].state != "draining":
                self._mesh.set_state(self._mesh.uavs[name], "cordoned")
            if spare := retirement.replacements.get(name):
                self._mesh.assign(self._mesh.uavs[spare], name)

    def _snapshot(self, retirement: Retirement) -> Snapshot:
        snapshot = take_snapshot(self._state, self._instruments, retirement, ())
        if not fits(retirement.request.solver, len(snapshot.flows), len(snapshot.powers_w)):
            snapshot.solver = "auto"  # the problem grew after it was accepted
        return snapshot

    async def _wait_for_spares(self, retirement: Retirement) -> Snapshot:
        while True:
            await self._state.loop.sleep(SPARES_S)
            blocked = why_spares_are_not_ready(self._state, retirement, retirement.remaining)
            if not blocked:
                snapshot = self._snapshot(retirement)
                if stranded := _stranded_without_leave(retirement, snapshot):
                    blocked = dict.fromkeys(retirement.remaining, summary(stranded))
            self._retirements.set_blocked(retirement, blocked)
            if not blocked:
                return snapshot

    async def _plan(self, retirement: Retirement, snapshot: Snapshot) -> Plan:
        plan = await self._plans[self.ask_for_plan(snapshot)]
        if retirement.phase == "planning":
            delay_ms = retirement.since_start_ms(self._state.now)
            delay_predictions(plan, delay_ms, retirement.powers_w)
        self._retirements.set_plan(retirement, plan)
        return plan

    def _drain(self, retirement: Retirement, plan: Plan, since: int) -> list[Flow]:
        """Begin the departures, and queue their flows in the plan's order. Return those flows."""
        flows = self._flows
        mode = retirement.request.mode
        remaining = set(retirement.remaining)
        order = [uav for uav in plan["predicted"]["pipelined"]["uav_order"] if uav in remaining]
        moved = [flow for name in order for flow in flows.holders[name]]
        if mode != "pipelined":
            moved = [flows.by_id[name] for name in plan["order"] if name in flows.by_id] + moved
        for flow in moved:
            flows.forget_obstacles(flow)  # the operator may have mended them
        flows.interrupt([flow for flow in moved if flow.move])
        flows.review(moved)
        for name, path in plan.get("detours", {}).items():
            if name in flows.by_id:
                flows.prefer(flows.by_id[name], tuple(path))
        ranks = {name: place for place, name in enumerate(plan["order"])}
        self._departures.begin(retirement, order, ranks, since)

        for sentence in plan.get("overloaded", ())[:1]:
            self._state.outbox.warn("overload", f"{retirement.id}: {sentence}")
        is_proved = plan["open_shop"]["optimal"] if mode == "pipelined" else plan["optimal"]
        predicted = plan["predicted"][mode]
        manner = "as in the paper, which may lose packets" if mode == "paper" else mode
        text = (
            f"handing over {counted(len(plan['order']), 'flow')}, {manner}; {plan['solver']} took "
            f"{plan['solve_ms']:.1f} ms ({'proved' if is_proved else 'not proved'} best); "
            f"expecting {in_words(predicted['energy_j'], predicted['rules_energy_j'])}"
        )
        announce(self._state, retirement, text)
        return list(dict.fromkeys(moved))

    def _warn_of_other_paths(self, retirement: Retirement) -> None:
        """Name the flows that could not stay on the paths which the request gave them."""
        for name, path in retirement.request.paths.items():
            flow = self._flows.by_id.get(name)
            if flow and not flow.move and list(flow.path) != path:
                reasons = [obstacle.reason for obstacle in flow.obstacles.values()]
                silent = (hop for hop in self._mesh.silent_hops() if {hop.uav, hop.to} <= {*path})
                reasons += [hop.silence for hop in silent]
                because = f", as {reasons[0]}" if reasons else ""
                text = f"flow {name} runs on {' '.join(flow.path)}, and not on its given path"
                announce(self._state, retirement, text + because, logging.WARNING)

    def _is_cleaned(self, flow: Flow) -> bool:
        """Say whether a flow's old rules are deleted, or wait for something that is not ours."""
        return self._flows.is_settled(flow) or flow in self._flows.blockers


def _stranded_without_leave(retirement: Retirement, snapshot: Snapshot) -> list[str]:
    """Return what would be stranded, less what the request has allowed."""
    request = retirement.request
    if request.force and not request.confirms:
        return []
    previewed = retirement.plan["stranded"] if request.force and retirement.plan else []
    return [sentence for sentence in snapshot.stranded if sentence not in previewed]
