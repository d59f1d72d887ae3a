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
        self._caught_up: dict[FlowAt, int] = {}
        self.seen: set[Flow] = set()  # whose packets have come through

    async def open(self, handovers: Collection[Handover]) -> None:
        """Take the first readings."""
        self.seen = set()
        self._caught_up = {}
        self._first = await self._count(handovers)

    async def look_again(self, handovers: Collection[Handover]) -> None:
        """Read the flows that are not idle, UAV_COUNTER_LAG_MS after the first readings.

        A packet from before the window may have been counted at its end only. By now it has been
        counted at its start too, so whatever is counted there later has been sent in the window.
        """
        busy = [one for one in handovers if any(self._first[end] for end in one.ends)]
        arrived = await self._readers.count_packets(one.ends[1] for one in busy)
        self.seen = {flow for flow, uav in arrived if arrived[flow, uav] > self._first[flow, uav]}
        starts = (one.ends[0] for one in busy if one.flow not in self.seen)
        self._caught_up = await self._readers.count_packets(starts)

    async def _count(self, handovers: Collection[Handover]) -> dict[FlowAt, int]:
        return await self._readers.count_packets(end for one in handovers for end in one.ends)

    async def close(self, handovers: Collection[Handover]) -> None:
        """Prove that each flow that has sent anything into its new hops came out of them."""
        loop = self._state.loop
        settings = self._state.settings
        gives_up_at = loop.now + settings.patience_s
        overdue: list[Handover] = []
        unseen = [one for one in handovers if one.new_links and one.flow not in self.seen]
        handovers = await self._not_idle(unseen)
        while sent := await self._undelivered(handovers):
            if lost := [one for one in sent if one in overdue]:
                sure = [one for one in lost if sent[one] > self._perhaps_earlier(one)]
                if reasons := [await self._blame(one) for one in sure]:
                    raise RefutedError(reasons[0])
                raise UnknownError(f"flow {lost[0].flow.id} has stopped just as it was checked")
            overdue = [one for one in sent if sent[one] >= ENOUGH_LOST or loop.now >= gives_up_at]
            handovers = list(sent)
            await loop.sleep(settings.counter_lag_s)

    def _perhaps_earlier(self, handover: Handover) -> int:
        """Return how many of the packets that a flow seems to have sent may predate the window."""
        start = handover.ends[0]
        return self._caught_up.get(start, self._first[start]) - self._first[start]

    async def _not_idle(self, handovers: Collection[Handover]) -> list[Handover]:
        """Leave out the flows that have never sent a packet, for which one reading is enough."""
        were_idle = [one for one in handovers if one.ends[0] not in self._caught_up]
        counts = await self._readers.count_packets(one.ends[0] for one in were_idle)
        return [one for one in handovers if counts.get(one.ends[0]) != 0]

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
        flow = handover.flow
        links = handover.new_links
        counts = await self._readers.count_packets((flow, hop.to) for hop in links)
        hop = next((hop for hop in links if not counts[flow, hop.to]), links[-1])
        reason = f"none of its packets got through {hop.name}"
        self._state.flows.note_obstacle(flow, Obstacle(hop, reason, self._state.now, True))
        return f"flow {flow.id}: {reason}"
