"""Each draining UAV's way to its release, or back to a cordon. Retirements may share one."""

import logging

from ryu_apps.core.hosts.declared_flows import DeclaredFlows
from ryu_apps.core.links.ports import Ports
from ryu_apps.core.loop import Task
from ryu_apps.core.model import (
    Departure,
    Evidence,
    Measure,
    Rank,
    Retirement,
    RetireRequest,
    State,
    Uav,
    Urgency,
)
from ryu_apps.core.retirement.deadline import Deadline
from ryu_apps.core.retirement.release_gate import Instruments, ReleaseGate
from ryu_apps.core.storage import Storage, StorageError
from ryu_apps.planning.stranding import summary

WORTH_TELLING_S = 1.0
STORAGE_RETRY_S = 0.05
RETURN_TO_LAUNCH_S = 6.0  # that the tries of that command add to a farewell


class Departures:
    """One task for each draining UAV."""

    def __init__(
        self,
        state: State,
        instruments: Instruments,
        storage: Storage,
        ports: Ports,
        declared_flows: DeclaredFlows,
    ) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._retirements = state.retirements
        self._instruments = instruments
        self._storage = storage
        self._ports = ports
        self._declared_flows = declared_flows
        self._gates: dict[str, ReleaseGate] = {}
        self._tasks: dict[str, Task[None]] = {}

    def begin(
        self, retirement: Retirement, order: list[str], ranks: dict[str, int], since: int
    ) -> None:
        """Begin to drain these UAVs. `ranks` has the plan's order of flows."""
        request = retirement.request
        uavs = [self._mesh.uavs[name] for name in order]
        for place, uav in enumerate(uavs):
            rank = Rank(_urgency(request, uav.id), retirement.number, place)
            departure = Departure(rank, ranks, request.mode, request.paths, since, self._state.now)
            self._retirements.depart(uav.id, departure)
            self._mesh.start_draining(uav, retirement.replacements.get(uav.id), request.force)
        for uav in uavs:
            if uav.id not in self._gates and uav.id in self._retirements.departures:
                gate = self._gates[uav.id] = ReleaseGate(self._state, self._instruments, uav)
                self._tasks[uav.id] = self._state.loop.spawn(self._drain(uav, gate), uav)

    async def _drain(self, uav: Uav, gate: ReleaseGate) -> None:
        loop = self._state.loop
        await loop.until(lambda: True)  # so that the task is on record before anything can end it
        while True:
            with loop.spawn(self._give_up_when_stuck(uav.id, gate), uav):
                evidence = await gate.wait_until_safe()
            if self._release(uav, evidence):
                return
            await loop.sleep(STORAGE_RETRY_S)

    async def _give_up_when_stuck(self, name: str, gate: ReleaseGate) -> None:
        deadline = Deadline(self._state, self._instruments.readers.channels, gate, name)
        self.give_up(name, await deadline.wait_until_stuck())

    def _release(self, uav: Uav, evidence: Evidence) -> bool:
        state = self._state
        spare = self._mesh.replacements.get(uav.id)
        retirements = self._retirements.naming(uav.id)
        times_ms = {one: one.since_start_ms(state.now) for one in retirements}
        try:
            self._storage.commit_release(uav, times_ms, evidence)
        except StorageError:  # a restart that forgot the release could route through the UAV again
            text = f"{uav.id} carries nothing, but its release cannot be saved yet"
            state.outbox.warn("storage", text)
            return False
        self._end(uav.id)
        self._mesh.release(uav, evidence["lacked"])
        state.losses.forget(uav.id)
        for retirement, time_ms in times_ms.items():
            self._retirements.set_released(retirement, uav.id, time_ms, evidence)
        self._announce(uav, spare, retirements[0])
        state.loop.spawn(self._farewell(uav, spare))
        return True

    def _announce(self, uav: Uav, spare: str | None, retirement: Retirement) -> None:
        outbox = self._state.outbox
        time_ms = retirement.released[uav.id]
        evidence = retirement.evidence[uav.id]
        outbox.send(Measure("release", time_ms / 1000))
        rules_done_ms = retirement.rules_done_ms[uav.id]
        outbox.send(Measure("energy", uav.node.hover_power_w * time_ms / 1000))
        outbox.send(Measure("rules_energy", uav.node.hover_power_w * rules_done_ms / 1000))
        if evidence["lacked"]:
            verdict = f"by force: {summary(evidence['lacked'])}"
            level = logging.WARNING
        else:
            verdict = "safe to switch off"
            level = logging.INFO
        outbox.notify(
            "released",
            f"{retirement.id}: {uav.id} released after {time_ms:.0f} ms, {verdict}",
            level,
            uav=uav.id,
            spare=spare,
            retirement=retirement.id,
            time_ms=time_ms,
            rules_done_ms=rules_done_ms,
            evidence=evidence,
        )

    async def _farewell(self, uav: Uav, spare: str | None) -> None:
        settings = self._state.settings
        self._ports.forget_if_gone(uav)
        if spare:
            self._declared_flows.move_unbound(uav.id, spare)
        farewell_s = settings.farewell_s
        if settings.return_to_launch:
            farewell_s += RETURN_TO_LAUNCH_S
        await self._state.loop.sleep(farewell_s)
        self.end_farewell(uav.id)

    def end_farewell(self, name: str) -> None:
        """Note that a released UAV has been told to leave, or has had the time for that."""
        self._mesh.end_farewell(name)
        self._flows.review(flow for flow in self._flows.blockers if name in flow.own)

    def give_up(self, name: str, reason: str) -> None:
        """Leave a draining UAV cordoned, and block it in every retirement that drains it."""
        for retirement in self._retirements.naming(name):
            if retirement.phase == "draining":
                self._retirements.set_blocked(retirement, {**retirement.blocked, name: reason})
                text = f"{name} stays cordoned: {reason}"
                announce(self._state, retirement, text, logging.WARNING)
        self.stop_if_unwanted(name)

    def stop_if_unwanted(self, name: str) -> None:
        """Leave a UAV cordoned, unless a retirement is still draining it."""
        is_wanted = any(one.phase == "draining" for one in self._retirements.naming(name))
        if name in self._retirements.departures and not is_wanted:
            self._end(name)
            self._mesh.keep_cordoned(self._mesh.uavs[name])
            self._flows.interrupt(self._flows.holders[name])

    def _end(self, name: str) -> None:
        self._gates.pop(name, None)
        if task := self._tasks.pop(name, None):
            task.cancel()
        self._retirements.end_departure(name)

    def why_held(self, name: str) -> str | None:
        """Return what a draining UAV is waiting for, once that has taken a while."""
        departure = self._retirements.departures.get(name)
        blockers = self._flows.blockers
        if departure is None or self._state.now - departure.began_at < WORTH_TELLING_S:
            return None
        for flow in self._flows.holders[name]:
            if flow in blockers and not self._mesh.is_out_of_reach(name):
                return f"flow {flow.id}: {blockers[flow].reason}"
        return self._gates[name].why_held()


def _urgency(request: RetireRequest, uav: str) -> Urgency:
    """Return a UAV's urgency. A serial order has the urgent flows first, and goes as a whole."""
    if request.mode == "pipelined":
        is_urgent = uav in request.urgent_uavs
    else:
        is_urgent = bool(request.urgent_uavs)
    return Urgency.URGENT if is_urgent else Urgency.RETIREMENT


def announce(state: State, retirement: Retirement, text: str, level: int = logging.INFO) -> None:
    """Raise an event about a retirement."""
    data = {"id": retirement.id, "state": retirement.state, "uavs": list(retirement.powers_w)}
    state.outbox.notify("retirement", f"{retirement.id}: {text}", level, **data)
