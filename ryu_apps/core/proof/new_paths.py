"""Whether flows come through their new hops, by the counters of their own rules.

The old hops are silent meanwhile, so whatever the last rule counts has come by the new ones.
"""

from collections.abc import Collection

from ryu_apps.core.model import Flow, Obstacle
from ryu_apps.core.model.topology.failover import has_failed_over
from ryu_apps.core.proof import RefutedError, UnknownError
from ryu_apps.core.proof.handover import Handover
from ryu_apps.core.proof.readers import FlowAt, Readers
from ryu_apps.core.proof.route import rule_hop

ENOUGH_LOST = 5  # packets; a flow that has lost fewer gets UAV_PATIENCE_S to send more


class NewPaths:
    """The readings at both ends of each flow's new hops."""

    def __init__(self, readers: Readers) -> None:
        self._readers = readers
        self._state = readers.state
        self._first: dict[FlowAt, int] = {}
        self.seen: set[Flow] = set()  # whose packets have come through

    async def open(self, handovers: Collection[Handover]) -> None:
        """Take the first readings."""
        self.seen = set()
        self._first = await self._count(handovers)

    async def _count(self, handovers: Collection[Handover]) -> dict[FlowAt, int]:
        return await self._readers.count_packets(end for one in handovers for end in one.ends)

    async def close(self, handovers: Collection[Handover]) -> None:
        """Prove that each flow that has sent anything into its new hops came out of them."""
        loop, settings = self._state.loop, self._state.settings
        gives_up_at = loop.now + settings.patience_s
        overdue: list[Handover] = []
        handovers = await self._unsettled([one for one in handovers if one.new_links])
        while sent := await self._undelivered(handovers):
            if lost := [one for one in sent if one in overdue]:
                reasons = [await self._blame(one) for one in lost]
                raise RefutedError(reasons[0])
            overdue = [one for one in sent if sent[one] >= ENOUGH_LOST or loop.now >= gives_up_at]
            handovers = list(sent)
            await loop.sleep(settings.counter_lag_s)

    async def _unsettled(self, handovers: Collection[Handover]) -> list[Handover]:
        """Read just the end that is likely to settle each flow, and return the other flows."""
        was_idle = {one: not self._first[one.ends[0]] for one in handovers}
        ends = {one: one.ends[0] if was_idle[one] else one.ends[1] for one in handovers}
        counts = await self._readers.count_packets(ends.values())
        unsettled = []
        for one, end in ends.items():
            if not was_idle[one] and counts[end] > self._first[end]:
                self.seen.add(one.flow)
            elif not was_idle[one] or counts[end]:
                unsettled.append(one)
        return unsettled

    async def _undelivered(self, handovers: Collection[Handover]) -> dict[Handover, int]:
        """Return the packets that each flow has sent, if none of them has come through."""
        mesh = self._state.mesh
        counts = await self._count(handovers)
        undelivered = {}
        for one in handovers:
            flow = one.flow
            sent, arrived = (counts[end] - self._first[end] for end in one.ends)
            is_diverted = any(
                has_failed_over(mesh, flow, hop.uav) or rule_hop(mesh, flow, hop.uav) != hop
                for hop in one.new_links
            )
            if arrived > 0:
                self.seen.add(flow)
            elif is_diverted or min(sent, arrived) < 0:
                raise UnknownError(f"flow {flow.id} does not stay on its new path")
            elif sent:
                undelivered[one] = sent
        return undelivered

    async def _blame(self, handover: Handover) -> str:
        """Keep a flow off the first new link whose far rule has never counted it. Say why."""
        flow, links = handover.flow, handover.new_links
        counts = await self._readers.count_packets((flow, hop.to) for hop in links)
        hop = next((hop for hop in links if not counts[flow, hop.to]), links[-1])
        reason = f"none of its packets got through {hop.name}"
        self._state.flows.note_obstacle(flow, Obstacle(hop, reason, self._state.now, True))
        return f"flow {flow.id}: {reason}"
