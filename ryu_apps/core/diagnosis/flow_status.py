"""Why a flow is not up, and an event for each change of a flow or a host."""

import logging
from typing import Literal, NamedTuple

from ryu_apps.core.diagnosis.delivery import DeliveryCheck
from ryu_apps.core.diagnosis.splits import Splits
from ryu_apps.core.diagnosis.words import clock, listed
from ryu_apps.core.model import Flow, State
from ryu_apps.planning.routing import Path

FlowState = Literal["pending", "up", "down"]
MOST_EVENTS = 100  # from one update to the next; one more event counts the rest


class Status(NamedTuple):
    """How a flow stands."""

    state: FlowState
    cause: str | None  # if it is not up
    since: float  # Unix time
    path: Path

    @property
    def reason(self) -> str | None:
        """Return the cause, and since when the flow has not been up."""
        if self.cause is None:
            return None
        return f"{self.cause}, since {clock(self.since)}"


class FlowStatus:
    """The status of each flow. `of` is always up to date, and `update` raises the events."""

    def __init__(self, state: State, splits: Splits, delivery: DeliveryCheck) -> None:
        self._state = state
        self._mesh = state.mesh
        self._flows = state.flows
        self._splits = splits
        self._delivery = delivery
        self._began_at = state.now
        self.told: dict[Flow, Status] = {}  # as of the last update
        self._hosts: dict[str, tuple[str, ...]] = {}  # the UAVs of each, or those that it last had
        self._attached: set[str] = set()
        self._were_up: set[Flow] = set()
        self._events = 0

    def of(self, flow: Flow) -> Status:
        """Return how a flow stands now."""
        cause = self._why_not_up(flow)
        told = self.told.get(flow)
        state: FlowState = "up"
        if cause is not None:
            state = "down" if flow.pair else "pending"
        if told and told.state == state:
            return Status(state, cause, told.since, flow.path)
        since = self._state.unix(self._began_at if state == "pending" else self._state.now)
        return Status(state, cause, since, flow.path)

    def _why_not_up(self, flow: Flow) -> str | None:
        mesh = self._mesh
        if not flow.endpoints:
            bare = [uav for uav in (flow.path[0], flow.path[-1]) if not mesh.hosts_on[uav]]
            if bare:
                return f"no host has been heard on {listed(bare)}"
            return f"no free pair of hosts on {flow.path[0]} and {flow.path[-1]} has sent yet"
        if flow.working:
            leak = self._delivery.leak_of(flow)
            return leak.reason if leak else None
        if self._state.recovery.is_on:
            return "the controller has restarted, and is reading the switches"
        if cause := self.why_unreachable(*flow.endpoints):
            return cause
        if blocker := self._flows.blockers.get(flow):
            return blocker.reason
        if flow.routing.moved_because:
            return f"it is being repaired, as {flow.routing.moved_because}"
        return "its rules are being set up"

    def why_unreachable(self, source: str, target: str) -> str | None:
        """Return a reason why no path at all joins these two hosts."""
        ends = []
        for ip in (source, target):
            host = self._mesh.hosts.get(ip)
            if not (host and host.ports):
                if last := self._hosts.get(ip):
                    return f"host {ip} is no longer heard on {listed(last)}"
                return f"host {ip} has not been found"
            serving = [uav for uav in host.ports if self._mesh.uavs[uav].state != "released"]
            if not serving:
                return f"host {ip} has only {listed(host.ports)}, which is released"
            ends.append(serving)
        return self.why_apart(*ends)

    def why_apart(self, sources: list[str], targets: list[str]) -> str | None:
        """Return a reason why no links lead from any of these UAVs to any of those."""
        near, far = ({self._splits.part_of(uav) for uav in side} for side in (sources, targets))
        if near.isdisjoint(far):
            return self._splits.why_apart(min(sorted(near | far), key=len))
        return None

    def update(self) -> None:
        """Raise an event for each flow and host that has changed since the last update."""
        if self._state.recovery.is_on:
            return
        self._update_hosts()
        earlier = self.told
        self.told = {flow: self.of(flow) for flow in self._flows.by_id.values()}
        for flow, status in self.told.items():
            was = earlier.pop(flow, None)
            if was is None or was.state != status.state or was.path != status.path:
                self._announce(flow, was, status)
        for flow in earlier:
            self._were_up.discard(flow)
            if flow.id not in self._flows.by_id:  # a learned flow may have taken over its name
                self._notify("flow_ended", f"Flow {flow.id} has ended", logging.DEBUG, flow=flow.id)
        if self._events > MOST_EVENTS:
            text = f"{self._events - MOST_EVENTS} more flows and hosts have changed"
            self._state.outbox.notify("changes", text, logging.DEBUG)
        self._events = 0

    async def announce_moves(self) -> None:
        """Wait for flows to move, and raise their events ahead of what follows from them."""
        await self._state.loop.until(lambda: self._flows.rerouted)
        for flow in self._flows.take_rerouted():
            if (was := self.told.get(flow)) and flow.working and not self._state.recovery.is_on:
                self.told[flow] = self.of(flow)
                self._announce(flow, was, self.told[flow])

    def _announce(self, flow: Flow, was: Status | None, status: Status) -> None:
        name = f"Flow {flow.id}"
        way = " ".join(status.path)
        data = {"flow": flow.id, "path": status.path}
        was_up = was is not None and was.state == "up"
        has_moved = was is not None and was.path not in ((), status.path)
        if was_up and status.state == "down":
            self._notify("flow_down", f"{name} is down: {status.cause}", logging.WARNING, **data)
            self._were_up.add(flow)
        if status.state != "up":
            return
        if has_moved and flow.routing.moved_because:
            text = f"{name} has moved to {way}, as {flow.routing.moved_because}"
            self._notify("flow_moved", text, logging.INFO, **data)
        if not was_up:
            level = logging.INFO if flow in self._were_up else logging.DEBUG
            self._were_up.discard(flow)
            self._notify("flow_up", f"{name} is up, on {way}", level, **data)

    def _update_hosts(self) -> None:
        attached = {ip: tuple(host.ports) for ip, host in self._mesh.hosts.items() if host.ports}
        for ip, uavs in attached.items():
            if ip not in self._attached or uavs != self._hosts[ip]:
                is_back = ip in self._hosts and ip not in self._attached
                level = logging.INFO if is_back else logging.DEBUG
                text = f"Host {ip} is on {listed(uavs)}"
                self._notify("host_up", text, level, host=ip, uavs=list(uavs))
        for ip in sorted(self._attached - attached.keys()):
            text = f"Host {ip} is no longer heard on {listed(self._hosts[ip])}"
            self._notify("host_down", text, logging.INFO, host=ip, uavs=list(self._hosts[ip]))
        known = {ip: uavs for ip, uavs in self._hosts.items() if ip in self._mesh.hosts}
        self._hosts = known | attached
        self._attached = set(attached)

    def _notify(self, kind: str, text: str, level: int, **data: object) -> None:
        self._events += 1
        if self._events <= MOST_EVENTS:
            self._state.outbox.notify(kind, text, level, **data)
