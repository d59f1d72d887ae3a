"""Whether flows come through their new hops, by the counters of their own rules.

The old hops are silent meanwhile, so whatever the last rule counts has come by the new ones.
"""

from collections.abc import Collection

from ryu_apps.core.model import Flow, Obstacle
from ryu_apps.core.model.topology.failover import has_failed_over
from ryu_apps.core.proof import RefutedError, UnknownError, UnprovedError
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
        busy = [handover for handover in handovers if self._had_packets(handover)]
        arrived = await self._readers.count_packets(handover.end for handover in busy)
        self.seen = {one.flow for one in busy if arrived[one.end] > self._first[one.end]}
        unseen = [handover for handover in busy if handover.flow not in self.seen]
        self._caught_up = await self._readers.count_packets(handover.start for handover in unseen)

    def _had_packets(self, handover: Handover) -> bool:
        return any(self._first[end] for end in handover.ends)

    async def _count(self, handovers: Collection[Handover]) -> dict[FlowAt, int]:
        ends = (end for handover in handovers for end in handover.ends)
        return await self._readers.count_packets(ends)

    async def close(self, handovers: Collection[Handover]) -> None:
        """Prove that each flow that has sent anything into its new hops came out of them."""
        loop = self._state.loop
        settings = self._state.settings
        gives_up_at = loop.now + settings.patience_s
        unseen = [one for one in handovers if one.new_links and one.flow not in self.seen]
        doubted = await self._not_idle(unseen)
        overdue: list[Handover] = []  # whose packets must have come through by the next reading
        while sent := await self._undelivered(doubted):
            lost = {handover: sent[handover] for handover in sent if handover in overdue}
            if lost:
                raise await self._error_for(lost)
            doubted = list(sent)
            if loop.now >= gives_up_at:
                overdue = doubted
            else:
                overdue = [handover for handover in doubted if sent[handover] >= ENOUGH_LOST]
            await loop.sleep(settings.counter_lag_s)

    async def _error_for(self, lost: dict[Handover, int]) -> UnprovedError:
        """Return the error for flows that have sent these packets, of which none came through."""
        sure = [handover for handover in lost if lost[handover] > self._perhaps_earlier(handover)]
        reasons = [await self._blame(handover) for handover in sure]
        if reasons:
            return RefutedError(reasons[0])
        flow = next(iter(lost)).flow
        return UnknownError(f"flow {flow.id} has stopped just as it was checked")

    def _perhaps_earlier(self, handover: Handover) -> int:
        """Return how many of the packets that a flow seems to have sent may predate the window."""
        if handover.start not in self._caught_up:
            return 0
        return self._caught_up[handover.start] - self._first[handover.start]

    async def _not_idle(self, handovers: Collection[Handover]) -> list[Handover]:
        """Leave out the flows that have never sent a packet, for which one reading is enough."""
        were_idle = [handover for handover in handovers if handover.start not in self._caught_up]
        counts = await self._readers.count_packets(handover.start for handover in were_idle)
        return [handover for handover in handovers if counts.get(handover.start) != 0]

    async def _undelivered(self, handovers: Collection[Handover]) -> dict[Handover, int]:
        """Return the packets that each flow has sent, if none of them has come through."""
        counts = await self._count(handovers)
        undelivered = {}
        for handover in handovers:
            sent = counts[handover.start] - self._first[handover.start]
            arrived = counts[handover.end] - self._first[handover.end]
            has_new_counter = sent < 0 or arrived < 0
            if arrived > 0:
                self.seen.add(handover.flow)
            elif has_new_counter or self._is_diverted(handover):
                raise UnknownError(f"flow {handover.flow.id} does not stay on its new path")
            elif sent:
                undelivered[handover] = sent
        return undelivered

    def _is_diverted(self, handover: Handover) -> bool:
        """Say whether a backup, or a later rule, has taken the flow off one of its new links."""
        mesh = self._state.mesh
        flow = handover.flow
        return any(
            has_failed_over(mesh, flow, hop.uav) or rule_hop(mesh, flow, hop.uav) != hop
            for hop in handover.new_links
        )

    async def _blame(self, handover: Handover) -> str:
        """Keep a flow off the first new link whose far rule has never counted it. Say why."""
        flow = handover.flow
        links = handover.new_links
        counts = await self._readers.count_packets((flow, hop.to) for hop in links)
        never_counted = [hop for hop in links if not counts[flow, hop.to]]
        hop = never_counted[0] if never_counted else links[-1]
        reason = f"none of its packets got through {hop.name}"
        obstacle = Obstacle(hop, reason, self._state.now, has_lost_packets=True)
        self._state.flows.note_obstacle(flow, obstacle)
        return f"flow {flow.id}: {reason}"
