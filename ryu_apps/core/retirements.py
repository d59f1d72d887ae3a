"""The life of accepted retirements: waiting, planning, draining, and the release itself."""

import logging
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from ryu_apps.core.channels import Channels
from ryu_apps.core.mesh import Uav
from ryu_apps.core.messages import Measure, PlanJob
from ryu_apps.core.planning import Snapshot, delay_predictions
from ryu_apps.core.reconciler import Departure, Reconciler
from ryu_apps.core.records import Records
from ryu_apps.core.retirement import Retirement, RetirementState
from ryu_apps.core.stranding import summary
from ryu_apps.core.survey import take_snapshot, what_spare_lacks
from ryu_apps.core.world import HURRY_S, Refusal, World
from scheduler.solvers import LARGEST_ILP

KEPT_RETIREMENTS = 1000


class Retirements:
    def __init__(
        self, world: World, channels: Channels, reconciler: Reconciler, records: Records
    ) -> None:
        self._world, self._mesh, self._flows = world, world.mesh, world.flows
        self._channels, self._reconciler, self._records = channels, reconciler, records
        self._departures = reconciler.departures
        self.by_id = world.retirements
        self.open: list[Retirement] = []
        self._jobs = count(1)
        self._fenced: set[str] = set()
        self._held_since: dict[str, float] = {}
        self._closing: dict[Retirement, None] = {}
        world.every(0.05, self._watch)

    def naming(self, uav: str) -> list[Retirement]:
        return [retirement for retirement in self.open if uav in retirement.remaining]

    def ask_for_plan(self, snapshot: Snapshot) -> int:
        job = PlanJob(next(self._jobs), snapshot)
        self._world.out.append(job)
        if not snapshot.preview:
            self._world.hurry_until = self._world.now + HURRY_S
        return job.job

    def add(self, retirement: Retirement) -> None:
        self.by_id[retirement.id] = retirement
        if retirement.is_open:
            self.open.append(retirement)
            for name in retirement.remaining:
                if self._mesh.uavs[name].state != "draining":
                    self._world.set_state(self._mesh.uavs[name], "cordoned")
                if spare := retirement.replacements.get(name):
                    self.assign(self._mesh.uavs[spare], name)
        ended = (old for old in list(self.by_id.values()) if not old.is_open)
        while len(self.by_id) > KEPT_RETIREMENTS and (oldest := next(ended, None)):
            del self.by_id[oldest.id]
            self._world.unsaved |= {("retirement", oldest.id), ("plan", oldest.id)}

    def assign(self, spare: Uav, name: str | None) -> None:
        for uav in self._mesh.uavs.values():
            if uav is spare or (name and uav.replaces == name):
                uav.replaces = name if uav is spare else None
                self._world.unsaved.add(("uav", uav.id))

    def announce(self, retirement: Retirement, text: str, level: int = logging.INFO) -> None:
        self._world.unsaved.add(("retirement", retirement.id))
        self._world.save_first = True
        data = {"id": retirement.id, "state": retirement.state, "uavs": list(retirement.powers_w)}
        self._world.tell("retirement", f"{retirement.id}: {text}", level, **data)

    def on_plan(self, job: int, plan: dict[str, Any]) -> None:
        self._world.out.append(Measure("solve", plan["solve_ms"] / 1000))
        retirement = next((candidate for candidate in self.open if candidate.job == job), None)
        if retirement is None:
            return
        retirement.job, retirement.plan = None, plan
        self._world.unsaved.add(("plan", retirement.id))
        if retirement.state == "running":
            delay_ms = (self._world.now - retirement.started_at) * 1000
            delay_predictions(plan, delay_ms, retirement.powers_w)
            self._carry_out(retirement, plan)

    def _carry_out(self, retirement: Retirement, plan: dict[str, Any]) -> None:
        mesh, flows, request = self._mesh, self._flows, retirement.request
        flow_ranks = {name: place for place, name in enumerate(plan["order"])}
        serial, urgent = request.mode == "serial", set(request.urgent_uavs)
        remaining = set(retirement.remaining)
        order = [uav for uav in plan["predicted"]["pipelined"]["uav_order"] if uav in remaining]
        for place, name in enumerate(order):
            uav = mesh.uavs[name]
            goes_first = bool(urgent) if serial else name in urgent
            departure = Departure((not goes_first, retirement.number, place), flow_ranks, serial)
            if name not in self._departures or departure.rank < self._departures[name].rank:
                self._departures[name] = departure
            uav.forced = uav.forced or request.force
            self._world.set_state(uav, "draining")
            if spare := retirement.replacements.get(name):
                mesh.replacements[name] = spare
                self._world.set_state(mesh.uavs[spare], "active")
            flows.vacated.add(name)
        in_order = order if not serial else []
        affected = {flow: None for name in in_order for flow in flows.holders[name]}
        affected |= {flows.by_id[name]: None for name in plan["order"] if name in flows.by_id}
        affected |= {flow: None for name in order for flow in flows.holders[name]}
        flows.disturb([flow for flow in affected if flow.move])
        flows.review(affected)
        retirement.moving, retirement.flows = True, list(affected)
        self._closing[retirement] = None
        proof = "proved best" if plan["optimal"] else "not proved best"
        self.announce(
            retirement,
            f"handing over {len(plan['order'])} flows, {request.mode}; {plan['solver']} took "
            f"{plan['solve_ms']:.1f} ms ({proof}); expecting "
            f"{plan['predicted'][request.mode]['energy_j']:.1f} J",
        )

    def progress(self) -> None:
        if self._world.recovering:
            return
        # A flow that waits for repair may yet need a draining UAV.
        if self._flows.vacated and not self._flows.to_repair:
            vacated = sorted(self._flows.vacated & self._departures.keys() - self._fenced)
            self._flows.vacated.clear()
            for name in vacated:
                if not self._why_held(name):
                    # The barrier shows that the switch has run since the drain, and so has passed
                    # on whatever it had queued.
                    self._fenced.add(name)
                    self._channels.fence(name, partial(self._after_fence, name))
        for retirement in list(self._closing):
            self._close_if_over(retirement)

    def _why_held(self, name: str) -> str | None:
        mesh, uav = self._mesh, self._mesh.uavs[name]
        if self._flows.holders[name]:
            return f"flow {next(iter(self._flows.holders[name])).id} still crosses it"
        if self._departures[name].serial and uav.ready and self._flows.with_rule_on[name]:
            return "it still has rules"
        if uav.forced:
            return None
        if not uav.seen and mesh.neighbours[name]:
            return "it has not reconnected, so its rules are unknown"
        for host in mesh.hosts_on[name].values():
            others = [mesh.uavs[other] for other in host.ports if mesh.neighbours[other]]
            if mesh.neighbours[name] and all(o.state in ("draining", "released") for o in others):
                return f"host {host.ip} has no other UAV"
        return None

    def _after_fence(self, name: str, _answered: bool) -> None:
        self._fenced.discard(name)
        if name not in self._departures:
            return
        if self._flows.to_repair or self._why_held(name):
            self._flows.vacated.add(name)
        else:
            self._release(self._mesh.uavs[name])

    def _release(self, uav: Uav) -> None:
        world, spare = self._world, self._mesh.replacements.get(uav.id)
        retirements = self.naming(uav.id)
        times = {r: r.released | {uav.id: (world.now - r.started_at) * 1000} for r in retirements}
        outcomes = [replace(retirement, released=times[retirement]) for retirement in retirements]
        try:
            self._records.commit(replace(uav, state="released"), *outcomes, durable=False)
        except Refusal:  # a restart that forgot the release could route through the UAV again
            world.warn("storage", f"{uav.id} carries nothing, but its release cannot be saved yet")
            return
        self._stop_draining(uav)
        uav.staged = False
        world.set_state(uav, "released")
        for other in self._mesh.uavs.values():
            if other.replaces == uav.id:
                self.assign(other, None)
        for retirement in retirements:
            retirement.released = times[retirement]
            retirement.blocked.pop(uav.id, None)
            world.unsaved.add(("retirement", retirement.id))
            self._closing[retirement] = None
        time_ms, first = retirements[0].released[uav.id], retirements[0].id
        world.out.append(Measure("release", time_ms / 1000))
        world.out.append(Measure("energy", uav.node.hover_power_w * time_ms / 1000))
        world.tell(
            "released",
            f"{first}: {uav.id} released after {time_ms:.0f} ms, safe to switch off",
            uav=uav.id,
            spare=spare,
            retirement=first,
            time_ms=time_ms,
        )

    def _stop_draining(self, uav: Uav) -> None:
        del self._departures[uav.id]
        self._held_since.pop(uav.id, None)
        self._mesh.replacements.pop(uav.id, None)
        uav.forced = False

    def _stay(self, name: str) -> None:
        """Leave a UAV cordoned, unless another retirement is draining it."""
        if name not in self._departures or any(other.moving for other in self.naming(name)):
            return
        spare = self._mesh.replacements.get(name)
        self._stop_draining(self._mesh.uavs[name])
        self._world.set_state(self._mesh.uavs[name], "cordoned")
        if spare:
            self._world.set_state(self._mesh.uavs[spare], "spare")
        self._flows.disturb(self._flows.holders[name])

    def _block(self, name: str, reason: str) -> None:
        for retirement in self.naming(name):
            if retirement.moving:
                retirement.blocked[name] = reason
                self._closing[retirement] = None
                self.announce(retirement, f"{name} stays cordoned: {reason}", logging.WARNING)
        self._stay(name)

    def end(self, retirement: Retirement, state: RetirementState) -> None:
        remaining = retirement.remaining
        retirement.state, retirement.job = state, None
        retirement.moving, retirement.flows = False, []
        self.open.remove(retirement)
        self._closing.pop(retirement, None)
        for name in remaining:
            self._stay(name)
        self.announce(
            retirement,
            f"{state}; {len(retirement.released)} of {len(retirement.powers_w)} UAVs released, "
            f"{retirement.measured_energy_j:.1f} J",
            logging.WARNING if state == "failed" else logging.INFO,
        )

    def _close_if_over(self, retirement: Retirement) -> None:
        if retirement.remaining:
            del self._closing[retirement]
            return
        # Deletes that wait for another retirement's releases do not keep this one open.
        while retirement.flows and self._flows.is_settled(retirement.flows[-1]):
            if retirement.flows[-1] in self._reconciler.parked and not self._departures:
                return
            retirement.flows.pop()
        if not retirement.flows or retirement.blocked:
            self.end(retirement, "failed" if retirement.blocked else "done")

    def _watch(self) -> None:
        if self._world.recovering:
            return
        for retirement in list(self.open):
            if retirement.state == "waiting":
                self._start_if_ready(retirement)
            elif not retirement.moving and retirement.job is None:  # taken over after a restart
                retirement.job = self.ask_for_plan(self._snapshot(retirement))
        self._watch_departures()
        for uav in self._mesh.uavs.values():
            carried = self._flows.holders[uav.id] if uav.state == "spare" else ()
            if any(flow.working and not flow.move and uav.id in flow.path for flow in carried):
                self._world.set_state(uav, "active")

    def _snapshot(self, retirement: Retirement) -> Snapshot:
        snapshot = take_snapshot(self._world, self._channels, retirement, ())
        if snapshot.solver == "ilp" and not fits_ilp(snapshot):
            snapshot.solver = "auto"  # the problem grew after it was accepted
        return snapshot

    def _start_if_ready(self, retirement: Retirement) -> None:
        lacks = {
            uav: what_spare_lacks(self._world, retirement, uav) for uav in retirement.remaining
        }
        retirement.blocked = {uav: reason for uav, reason in lacks.items() if reason}
        if retirement.blocked or not retirement.remaining:
            return
        snapshot = self._snapshot(retirement)
        if snapshot.stranded and not retirement.request.force:
            retirement.blocked = dict.fromkeys(retirement.remaining, summary(snapshot.stranded))
            return
        retirement.state, retirement.started_at = "running", self._world.now
        retirement.job = self.ask_for_plan(snapshot)
        self.announce(retirement, "the spares are on station")

    def _watch_departures(self) -> None:
        now, patience_s = self._world.now, self._world.settings.patience_s
        for name, spare in list(self._mesh.replacements.items()):
            if not self._mesh.uavs[spare].connected:
                self._block(name, f"its spare {spare} lost its control channel")
            elif self._mesh.neighbours[name] and not self._mesh.neighbours[spare]:
                self._block(name, f"its spare {spare} lost its links")
        for flow, trouble in list(self._flows.troubles.items()) if self._departures else ():
            if not flow.move and (trouble.final or now - trouble.since > patience_s):
                for name in sorted(flow.holds & self._departures.keys()):
                    if self._flows.is_settled(flow):
                        self._block(name, f"flow {flow.id} cannot move: {trouble.reason}")
        for name in list(self._departures):
            waiting_on = self._flows.holders[name] or self._flows.with_rule_on[name]
            reason = self._why_held(name)
            if reason is None:
                self._flows.vacated.add(name)
            elif any(
                not self._flows.is_settled(f) and f not in self._flows.troubles for f in waiting_on
            ):
                self._held_since.pop(name, None)
            elif now - self._held_since.setdefault(name, now) > 2 * patience_s:
                self._block(name, reason)


def fits_ilp(snapshot: Snapshot) -> bool:
    return len(snapshot.flows) + len(snapshot.powers_w) <= LARGEST_ILP
