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
        self._claim_uavs(retirement)
        if snapshot is None:
            await self._wait_for_recovery(retirement)
            snapshot = self._snapshot(retirement)
        if retirement.phase == "waiting":
            snapshot = await self._run_waiting(retirement, snapshot)
        if retirement.phase == "planning":
            moved = await self._run_handover(retirement, snapshot)
            if retirement.blocked:
                self.end(retirement, "give_up")
                return
            self._retirements.advance(retirement, "all_released")
            for flow in moved:
                await self._state.loop.until(partial(self._is_cleaned, flow))
        self.end(retirement, "cleaned")

    async def _wait_for_recovery(self, retirement: Retirement) -> None:
        needed = {*retirement.remaining, *retirement.replacements.values()}
        await self._state.loop.until(lambda: not self._state.recovery.awaits(needed))

    async def _run_waiting(self, retirement: Retirement, snapshot: Snapshot) -> Snapshot:
        """Wait for the spares, and return a snapshot of the mesh with them."""
        plan_to_show = self._plan(retirement, snapshot)
        with self._state.loop.spawn(plan_to_show, retirement):
            snapshot = await self._wait_for_spares(retirement)
        if retirement.remaining:
            self._retirements.advance(retirement, "spares_ready")
            announce(self._state, retirement, "the spares are on station")
        else:  # other retirements have released them
            self._retirements.advance(retirement, "all_released")
        return snapshot

    async def _run_handover(self, retirement: Retirement, snapshot: Snapshot) -> list[Flow]:
        """Plan, and wait until each UAV is released or given up. Return the flows that moved."""
        since = self._state.loop.next_sequence()
        plan = await self._plan(retirement, snapshot)
        self._retirements.advance(retirement, "plan_ready")
        moved = self._drain(retirement, plan, since)
        await self._state.loop.until(partial(_is_each_uav_decided, retirement))
        self._warn_of_other_paths(retirement)
        return moved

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
        remaining = set(retirement.remaining)
        uavs = [uav for uav in plan["predicted"]["pipelined"]["uav_order"] if uav in remaining]
        flows = [flow for uav in uavs for flow in self._flows.holders[uav]]
        if retirement.request.mode != "pipelined":
            by_id = self._flows.by_id
            flows = [by_id[name] for name in plan["order"] if name in by_id] + flows
        self._queue(flows, plan)
        ranks = {name: place for place, name in enumerate(plan["order"])}
        self._departures.begin(retirement, uavs, ranks, since)
        self._announce_plan(retirement, plan)
        return list(dict.fromkeys(flows))

    def _queue(self, flows: list[Flow], plan: Plan) -> None:
        for flow in flows:
            flow.routing.forget_obstacles()  # the operator may have mended them
        self._flows.interrupt([flow for flow in flows if flow.move])
        self._flows.review(flows)
        for name, path in plan.get("detours", {}).items():
            if name in self._flows.by_id:
                self._flows.by_id[name].routing.prefer(tuple(path))

    def _announce_plan(self, retirement: Retirement, plan: Plan) -> None:
        if overloaded := plan.get("overloaded"):
            self._state.outbox.warn("overload", f"{retirement.id}: {overloaded[0]}")
        mode = retirement.request.mode
        is_proved = plan["open_shop"]["optimal"] if mode == "pipelined" else plan["optimal"]
        proved = "proved" if is_proved else "not proved"
        manner = "as in the paper, which may lose packets" if mode == "paper" else mode
        predicted = plan["predicted"][mode]
        text = (
            f"handing over {counted(len(plan['order']), 'flow')}, {manner}; "
            f"{plan['solver']} took {plan['solve_ms']:.1f} ms ({proved} best); "
            f"expecting {in_words(predicted['energy_j'], predicted['rules_energy_j'])}"
        )
        announce(self._state, retirement, text)

    def _warn_of_other_paths(self, retirement: Retirement) -> None:
        """Name the flows that could not stay on the paths which the request gave them."""
        for name, path in retirement.request.paths.items():
            flow = self._flows.by_id.get(name)
            if flow is None or flow.move or list(flow.path) == path:
                continue
            text = f"flow {name} runs on {' '.join(flow.path)}, and not on its given path"
            if reason := self._why_not_on(flow, path):
                text += f", as {reason}"
            announce(self._state, retirement, text, logging.WARNING)

    def _why_not_on(self, flow: Flow, path: list[str]) -> str | None:
        for obstacle in flow.routing.obstacles.values():
            return obstacle.reason
        for hop in self._mesh.silent_hops():
            if hop.uav in path and hop.to in path:
                return hop.silence
        return None

    def _is_cleaned(self, flow: Flow) -> bool:
        """Say whether a flow's old rules are deleted, or wait for something that is not ours."""
        return self._flows.is_settled(flow) or flow in self._flows.blockers


def _is_each_uav_decided(retirement: Retirement) -> bool:
    return len(retirement.released) + len(retirement.blocked) >= len(retirement.powers_w)


def _stranded_without_leave(retirement: Retirement, snapshot: Snapshot) -> list[str]:
    """Return what would be stranded, less what the request has allowed."""
    request = retirement.request
    if not request.force:
        return snapshot.stranded
    if not request.confirms:
        return []
    previewed = retirement.plan["stranded"] if retirement.plan else []
    return [sentence for sentence in snapshot.stranded if sentence not in previewed]
