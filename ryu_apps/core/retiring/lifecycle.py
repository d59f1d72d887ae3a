"""The life of accepted retirements: waiting, planning, draining, and ending."""

import logging
from functools import partial
from itertools import chain

from ryu_apps.core.moving.reconciler import Reconciler
from ryu_apps.core.retiring.gate import Gate
from ryu_apps.core.retiring.snapshots import take_snapshot
from ryu_apps.core.retiring.spares import what_spare_lacks
from ryu_apps.core.retiring.watch import Senses
from ryu_apps.core.state.evidence import Evidence
from ryu_apps.core.state.flows import Flow
from ryu_apps.core.state.ledger import Departure, Lane, Rank, Retirement, RetirementState
from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.outbox import Measure, PlanJob
from ryu_apps.core.state.records import Records, StorageError
from ryu_apps.core.state.world import World
from ryu_apps.planning.plan import Plan, delay_predictions
from ryu_apps.planning.snapshot import Snapshot
from ryu_apps.planning.stranding import summary
from scheduler.solvers import fits

WORTH_TELLING_S = 1.0
HOMECOMING_S = 6.0  # for the tries of a return-to-launch
TRIPS_OF_PATIENCE = 10


class Lifecycle:
    def __init__(
        self, world: World, senses: Senses, reconciler: Reconciler, records: Records
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._senses, self._reconciler, self._records = senses, reconciler, records
        self._ledger, self._departures = world.ledger, world.ledger.departures
        self._gate = Gate(world, senses, self._release)
        self._held_since: dict[str, float] = {}
        self._closing: dict[Retirement, None] = {}
        self._untidy: dict[Retirement, list[Flow]] = {}  # the flows to settle before it ends
        self.unplanned: list[Retirement] = []
        self._just_released: list[tuple[Uav, str | None]] = []
        world.clock.every(0.05, self._watch)

    def ask_for_plan(self, snapshot: Snapshot, retirement: Retirement | None) -> int:
        job = self._ledger.new_job(retirement, len(snapshot.flows))
        self._world.outbox.send(PlanJob(job, snapshot))
        return job

    def claim_uavs(self, retirement: Retirement) -> None:
        """Cordon those that leave, and reserve their spares."""
        for name in retirement.remaining:
            if self._mesh.uavs[name].state != "draining":
                self._mesh.set_state(self._mesh.uavs[name], "cordoned")
            if spare := retirement.replacements.get(name):
                self._mesh.assign(self._mesh.uavs[spare], name)

    def announce(self, retirement: Retirement, text: str, level: int = logging.INFO) -> None:
        data = {"id": retirement.id, "state": retirement.state, "uavs": list(retirement.powers_w)}
        self._world.outbox.tell("retirement", f"{retirement.id}: {text}", level, **data)

    def on_plan(self, job: int, plan: Plan) -> None:
        self._world.outbox.send(Measure("solve", plan["solve_ms"] / 1000))
        retirement = next((one for one in self._ledger.open if one.job == job), None)
        if retirement is None:
            return
        had_head_start = retirement.moving
        self._ledger.set_plan(retirement, plan)
        if retirement.moving:
            if not had_head_start:
                delay_ms = (self._world.now - retirement.started_at) * 1000
                delay_predictions(plan, delay_ms, retirement.powers_w)
            self._carry_out(retirement, plan, had_head_start)

    def give_head_start(self, retirement: Retirement, order: list[str]) -> None:
        """`plan_head_starts` must follow before any switch's answer changes what a plan reads."""
        crossings = sum(len(self._flows.holders[name]) for name in order)
        self._ledger.new_job(retirement, crossings)
        self._ledger.set_moving(retirement)
        self._rank(retirement, order, {})
        self._drain(retirement, order, self._crossing(order))
        self.unplanned.append(retirement)

    def plan_head_starts(self) -> None:
        while self.unplanned:
            retirement = self.unplanned.pop(0)
            if retirement.job is not None:
                snapshot = take_snapshot(self._world, self._senses, retirement, (), is_checked=True)
                self._world.outbox.send(PlanJob(retirement.job, snapshot))

    def _crossing(self, uavs: list[str]) -> dict[Flow, None]:
        return dict.fromkeys(chain.from_iterable(self._flows.holders[name] for name in uavs))

    def _rank(self, retirement: Retirement, order: list[str], flow_ranks: dict[str, int]) -> None:
        request = retirement.request
        serial, urgent = request.mode == "serial", set(request.urgent_uavs)
        for place, name in enumerate(order):
            goes_first = bool(urgent) if serial else name in urgent
            rank = Rank(Lane.URGENT if goes_first else Lane.RETIREMENT, retirement.number, place)
            self._ledger.depart(
                name, Departure(rank, flow_ranks, serial, retirement.asked, self._world.now)
            )

    def _drain(self, retirement: Retirement, order: list[str], affected: dict[Flow, None]) -> None:
        mesh, spares = self._mesh, retirement.replacements
        for name in order:
            mesh.start_draining(mesh.uavs[name], spares.get(name), retirement.request.force)
        for name in order:
            self._gate.open_case(mesh.uavs[name])
        self._flows.disturb([flow for flow in affected if flow.move])
        self._flows.review(affected)
        self._untidy[retirement], self._closing[retirement] = list(affected), None

    def _carry_out(self, retirement: Retirement, plan: Plan, had_head_start: bool) -> None:
        flows, request, remaining = self._flows, retirement.request, set(retirement.remaining)
        order = [uav for uav in plan["predicted"]["pipelined"]["uav_order"] if uav in remaining]
        self._rank(retirement, order, {name: place for place, name in enumerate(plan["order"])})
        affected = self._crossing(order)
        if request.mode == "serial":
            affected = {flows.by_id[n]: None for n in plan["order"] if n in flows.by_id} | affected
        if had_head_start:
            flows.reorder_reviews(affected)
            self._closing[retirement] = None
        else:
            self._drain(retirement, order, affected)
        for name, path in plan.get("detours", {}).items():
            if name in flows.by_id:
                flows.prefer(flows.by_id[name], tuple(path))
        for sentence in plan.get("overloaded", ())[:1]:
            self._world.outbox.warn("overload", f"{retirement.id}: {sentence}")
        is_proved = plan["optimal"] if request.mode == "serial" else plan["open_shop"]["optimal"]
        proof = "proved best" if is_proved else "not proved best"
        self.announce(
            retirement,
            f"handing over {len(plan['order'])} flows, {request.mode}; {plan['solver']} took "
            f"{plan['solve_ms']:.1f} ms ({proof}); expecting "
            f"{plan['predicted'][request.mode]['energy_j']:.1f} J",
        )

    def progress(self) -> list[tuple[Uav, str | None]]:
        """The UAVs released since the last call, each with its spare."""
        if not self._world.recovery.is_on:
            if self._flows.vacated or self._flows.emptying:
                self._gate.progress()
            for retirement in list(self._closing):
                self._close_if_over(retirement)
        released, self._just_released = self._just_released, []
        return released

    def _release(self, uav: Uav, evidence: Evidence) -> None:
        world, spare = self._world, self._mesh.replacements.get(uav.id)
        retirements = self._ledger.naming(uav.id)
        times_ms = {one: (world.now - one.started_at) * 1000 for one in retirements}
        try:
            self._records.commit_release(uav, times_ms, evidence)
        except StorageError:  # a restart that forgot the release could route through the UAV again
            text = f"{uav.id} carries nothing, but its release cannot be saved yet"
            world.outbox.warn("storage", text)
            self._held_since.pop(uav.id, None)
            return
        self._end_departure(uav.id)
        self._mesh.release(uav)
        for retirement, time_ms in times_ms.items():
            self._ledger.set_released(retirement, uav.id, time_ms, evidence)
            self._closing[retirement] = None
        self._just_released.append((uav, spare))
        farewell_s = world.settings.farewell_s + HOMECOMING_S * world.settings.return_to_launch
        world.clock.after(farewell_s, partial(self.dismiss, uav.id))
        time_ms, first = retirements[0].released[uav.id], retirements[0].id
        world.outbox.send(Measure("release", time_ms / 1000))
        world.outbox.send(Measure("energy", uav.node.hover_power_w * time_ms / 1000))
        lacked = evidence["lacked"]
        verdict = f"by force: {summary(lacked)}" if lacked else "safe to switch off"
        world.outbox.tell(
            "released",
            f"{first}: {uav.id} released after {time_ms:.0f} ms, {verdict}",
            logging.WARNING if lacked else logging.INFO,
            uav=uav.id,
            spare=spare,
            retirement=first,
            time_ms=time_ms,
            evidence=evidence,
        )

    def dismiss(self, name: str) -> None:
        """It has been told of its release, or has had the time for that."""
        self._mesh.dismiss(name)
        self._flows.review(flow for flow in self._flows.troubles if name in flow.own)

    def _end_departure(self, name: str) -> None:
        self._gate.close_case(name)
        self._ledger.end_departure(name)
        self._held_since.pop(name, None)

    def _stay(self, name: str) -> None:
        """Leave a UAV cordoned, unless another retirement is draining it."""
        if name in self._departures and not any(one.moving for one in self._ledger.naming(name)):
            self._end_departure(name)
            self._mesh.keep_cordoned(self._mesh.uavs[name])
            self._flows.disturb(self._flows.holders[name])

    def _block(self, name: str, reason: str) -> None:
        for retirement in self._ledger.naming(name):
            if retirement.moving:
                self._ledger.set_blocked(retirement, retirement.blocked | {name: reason})
                self._closing[retirement] = None
                self.announce(retirement, f"{name} stays cordoned: {reason}", logging.WARNING)
        self._stay(name)

    def end(self, retirement: Retirement, state: RetirementState) -> None:
        remaining = retirement.remaining
        self._ledger.end(retirement, state)
        self._closing.pop(retirement, None)
        self._untidy.pop(retirement, None)
        for name in remaining:
            self._stay(name)
        self.announce(
            retirement,
            f"{state}; {len(retirement.released)} of {len(retirement.powers_w)} UAVs released, "
            f"{retirement.measured_energy_j:.1f} J",
            logging.WARNING if state == "failed" else logging.INFO,
        )

    def _close_if_over(self, retirement: Retirement) -> None:
        if retirement.remaining or (retirement.moving and retirement.job is not None):
            del self._closing[retirement]
            return
        # Deletes that wait for another retirement's releases do not keep this one open.
        untidy = self._untidy.get(retirement, [])
        while untidy and (self._flows.is_settled(untidy[-1]) or untidy[-1] in self._flows.troubles):
            if untidy[-1] in self._reconciler.parked and not self._departures:
                return
            untidy.pop()
        if not untidy or retirement.blocked:
            self.end(retirement, "failed" if retirement.blocked else "done")

    def _watch(self) -> None:
        if self._world.recovery.is_on:
            return
        for retirement in list(self._ledger.open):
            if retirement.state == "waiting":
                self._start_if_ready(retirement)
            elif not retirement.moving and retirement.job is None:  # taken over after a restart
                self.ask_for_plan(self._snapshot(retirement), retirement)
        self._watch_departures()
        for uav in self._mesh.uavs.values():
            carried = self._flows.holders[uav.id] if uav.state == "spare" else ()
            if any(flow.working and not flow.move and uav.id in flow.path for flow in carried):
                self._mesh.set_state(uav, "active")

    def _snapshot(self, retirement: Retirement) -> Snapshot:
        snapshot = take_snapshot(self._world, self._senses, retirement, ())
        if not fits(snapshot.solver, len(snapshot.flows), len(snapshot.powers_w)):
            snapshot.solver = "auto"  # the problem grew after it was accepted
        return snapshot

    def _start_if_ready(self, retirement: Retirement) -> None:
        remaining = retirement.remaining
        lacks = {uav: what_spare_lacks(self._world, retirement, uav) for uav in remaining}
        blocked = {uav: reason for uav, reason in lacks.items() if reason}
        if remaining and not blocked:
            snapshot = self._snapshot(retirement)
            if retirement.request.force or not snapshot.stranded:
                self._ledger.start(retirement)
                self.ask_for_plan(snapshot, retirement)
                self.announce(retirement, "the spares are on station")
                return
            blocked = dict.fromkeys(remaining, summary(snapshot.stranded))
        self._ledger.set_blocked(retirement, blocked)

    def _watch_departures(self) -> None:
        if not self._departures:
            return
        now, slowest_s = self._world.now, min(self._senses.channels.slowest_s(), 1.0)
        patience_s = self._world.settings.patience_s + TRIPS_OF_PATIENCE * slowest_s
        quiet_s = self._world.settings.quiet_s
        longest_s = 2 * max(patience_s, quiet_s + 0.5)
        troubles = self._flows.troubles
        for name, spare in list(self._mesh.replacements.items()):
            if not self._mesh.uavs[spare].connected:
                self._block(name, f"its spare {spare} lost its control channel")
            elif self._mesh.neighbours[name] and not self._mesh.neighbours[spare]:
                self._block(name, f"its spare {spare} lost its links")
        for flow, trouble in list(troubles.items()):
            if any(uav in self._departures or uav in self._mesh.farewells for uav in flow.own):
                continue  # it ends when its own UAV has left
            is_at_rest = self._flows.is_settled(flow)
            limit_s = patience_s + (0 if flow.working else quiet_s)  # it may yet prove dead
            for name in sorted(flow.holds & self._departures.keys()):
                since = max(trouble.since, self._departures[name].began_at)
                if (is_at_rest and trouble.final) or trouble.seen_at - since >= limit_s:
                    self._block(name, f"flow {flow.id} cannot move: {trouble.reason}")
        for name in list(self._departures):
            self._flows.reconsider(name)
            waiting_on = self._flows.holders[name] or self._flows.with_rule_on[name]
            if any(
                flow.move
                or (flow in self._flows.to_review and flow not in troubles)
                or (flow in troubles and not flow.own.isdisjoint(self._mesh.farewells))
                for flow in waiting_on
            ):
                self._held_since.pop(name, None)
            elif now - self._held_since.setdefault(name, now) > longest_s and (
                reason := self._gate.why_held(name)
            ):
                self._block(name, reason)

    def why_held(self, name: str) -> str | None:
        """What a draining UAV is waiting for, once that has taken a while."""
        departure = self._departures.get(name)
        if departure is None or self._world.now - departure.began_at < WORTH_TELLING_S:
            return None
        troubles = self._flows.troubles
        stuck = next((flow for flow in self._flows.holders[name] if flow in troubles), None)
        return f"flow {stuck.id}: {troubles[stuck].reason}" if stuck else self._gate.why_held(name)
