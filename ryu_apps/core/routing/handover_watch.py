"""This watches a flow's own packets after it was redirected: on its new way, and on its old one.

The old way is empty once as many packets have come out of it as went in. Where a link has lost
some, or nothing counts at one of its ends, it is empty once they have stayed away for UAV_QUIET_S.
Neither depends on the order in which a queue serves its packets.
"""

from enum import Enum, auto
from functools import reduce

from ryu_apps.core.model import Count, Flow, Hop, Move, Obstacle, State
from ryu_apps.core.probing.markers import Markers
from ryu_apps.core.routing.path_checks import Checks
from ryu_apps.core.switches.flow_counters import LAG_S, POLL_S, FlowCounter, FlowCounters, Sample

LEAST_LOST = 5  # packets; fewer may be a lossy link's ordinary loss


class Proof(Enum):
    """These are the two ways in which an old way is shown to be empty."""

    COUNTED = auto()
    WAITED = auto()


class HandoverWatch:
    """There is one watch for each step. All its waits end early once the move is aborted."""

    def __init__(
        self,
        state: State,
        markers: Markers,
        counters: FlowCounters,
        flow: Flow,
        move: Move,
        checks: Checks,
    ) -> None:
        self._state, self._loop, self._markers = state, state.loop, markers
        self._counters, self._move, self._checks = counters, move, checks
        self._offsets = [flow.offsets.get(hop) for hop in checks.old_way]
        new_way = [checks.sender, *checks.new_way.values()] if checks.sender else []
        self._new_way = dict.fromkeys(filter(None, new_way))
        self._samples: dict[FlowCounter, Sample] = {}

    async def begin(self) -> None:
        """Install the counters of the new way, which must be there before its first packet."""
        if self._new_way:
            await self._counters.add(self._new_way)

    # The new way

    async def find_loss(self) -> Obstacle | None:
        """Wait until the flow's packets come out of the new way, or return where they are lost.

        A flow that sends next to nothing cannot show either, and passes.
        """
        loop, settings, sender = self._loop, self._state.settings, self._checks.sender
        if sender is None:
            return None
        ends_at, is_busy = loop.now + LAG_S + settings.patience_s, False
        await loop.sleep(LAG_S)
        while not self._move.aborted:
            self._samples = await self._counters.read(self._new_way)
            sent = self._samples[sender].matched.packets if sender in self._samples else 0
            hop = self._first_empty_hop()
            if not sent or hop is None:
                return None
            if sent >= LEAST_LOST and not is_busy:
                ends_at, is_busy = loop.now + settings.quiet_s, True
            if loop.now >= ends_at:
                reason = f"none of its packets got through {hop.name}"
                return Obstacle(hop, reason, loop.now, has_lost_packets=True) if is_busy else None
            await loop.sleep(POLL_S)
        return None

    def _first_empty_hop(self) -> Hop | None:
        for hop, counter in self._checks.new_way.items():
            if counter in self._samples and not self._samples[counter].matched.packets:
                return hop
        return None

    def _counted_earlier(self) -> dict[str, Count]:
        """Return what the flow's rules have counted apart from the packets of the new way."""
        return {one.uav: sample.others for one, sample in self._samples.items() if sample.others}

    def new_offsets(self) -> dict[Hop, Count]:
        """Return the offsets of the new hops. They are right once the old way is empty."""
        earlier = self._counted_earlier()
        hops = (hop for hop in self._checks.new_way if hop.uav in earlier and hop.to in earlier)
        return {hop: earlier[hop.uav].minus(earlier[hop.to]) for hop in hops}

    # The old way

    async def wait_until_empty(self, may_count: bool) -> Proof | str:
        """Return how the old way was shown to be empty, or else why it was not."""
        may_count = may_count and bool(self._offsets) and None not in self._offsets
        if may_count and self._counts_meet():
            return Proof.COUNTED
        loop, settings, checks = self._loop, self._state.settings, self._checks
        watched = {counter: hop for hop, counter in checks.old_way.items() if counter}
        await self._counters.add(watched)
        # A queue that serves in order may hold a packet behind others for any time, but not longer
        # than it holds a marker.
        for hops in checks.behind:
            silent = await self._markers.cross(hops, limit_s=settings.patience_s)
            if silent or self._move.aborted:
                return silent.silence if silent else "the move was stopped"
        if not checks.old_way:
            return Proof.WAITED
        gives_up_at = loop.now + settings.patience_s * len(checks.behind)
        arrived, quiet_at = dict[Hop, Count](), loop.now + settings.quiet_s + LAG_S
        while not self._move.aborted:
            # Counters forget nothing, so one read will do unless packets are known to be there.
            is_last = not (may_count or arrived) or quiet_at - loop.now <= POLL_S
            await loop.sleep(quiet_at - loop.now if is_last else POLL_S)
            self._samples = await self._counters.read([*watched, *self._new_way])
            if may_count and self._counts_meet():
                return Proof.COUNTED
            had_arrivals = bool(arrived)  # the first may have come at any time since the markers
            if hop := self._note_arrivals(watched, arrived):
                if loop.now > gives_up_at and had_arrivals:
                    return f"its packets still come over {hop.name}"
                quiet_at = loop.now + settings.quiet_s + LAG_S
            elif is_last:
                return Proof.WAITED
        return "the move was stopped"

    def _counts_meet(self) -> bool:
        earlier, hops = self._counted_earlier(), list(self._checks.old_way)
        start, end = earlier.get(hops[0].uav), earlier.get(hops[-1].to)
        if start is None or end is None:
            return False
        # Both packets and bytes must agree, for a kernel may count many segments as one packet.
        return reduce(Count.minus, filter(None, self._offsets), start.minus(end)) == Count()

    def _note_arrivals(
        self, watched: dict[FlowCounter, Hop], arrived: dict[Hop, Count]
    ) -> Hop | None:
        """Bring `arrived` up to date, and return the first hop on which it has changed."""
        busy = None
        for counter, hop in watched.items():
            sample = self._samples.pop(counter, None)
            if sample is None:
                self._state.retirements.note_unwatched([hop])
            elif sample.matched != arrived.get(hop, Count()):
                arrived[hop], busy = sample.matched, busy or hop
        return busy
