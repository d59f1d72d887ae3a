"""The one proof: counters are read at both ends of a window of time.

The window opens once no rule sends packets onto the old hops any more. Each old hop is counted at
its far end. Right after the first reading, a marker is sent over each of them. The window lasts
for UAV_QUIET_S, and until all markers have arrived. The second reading follows UAV_COUNTER_LAG_MS
later.

A packet that was on an old hop at the first reading comes out within the window: ahead of the
marker if its queue serves in order, and else because a queue gives up a packet every UAV_QUIET_S.
So if no counter has moved, the old hops were empty, and they stay so. `new_paths.py` then knows
that packets which arrive have come by the new hops, and `uav_traffic.py` adds all other traffic.

Standing rules that carry nothing may still be leaving the UAV when the window opens. It then lasts
until they have, so that its counters show whatever they brought meanwhile.
"""

import math
from collections.abc import Callable, Mapping

from ryu_apps.core.loop import first
from ryu_apps.core.model import Hop, Uav
from ryu_apps.core.proof import RefutedError, UnknownError
from ryu_apps.core.proof.claim import STANDING_REMAINS, Claim, standing_left_at
from ryu_apps.core.proof.new_paths import NewPaths
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.proof.route import any_released, uavs_of
from ryu_apps.core.proof.uav_traffic import Sample, check_samples, take_sample
from ryu_apps.core.switches.watches import Watch

POLL_S = 0.05


class Window:
    """The attempts to prove one claim, which `ask` gives as it stands at each moment.

    With a UAV, the proof covers all that passes through it. Its watches last for a `with` block.
    """

    def __init__(
        self, readers: Readers, ask: Callable[[], Claim], uav: Uav | None = None, since: int = 0
    ) -> None:
        self._readers = readers
        self._settings = readers.state.settings
        self._loop = readers.state.loop
        self._ask = ask
        self._uav = uav
        self._since = since or self._loop.next_sequence()  # from which a scan of a table counts
        self._claim = Claim([])
        self._opened_at = math.inf
        self._watches: Mapping[Watch, str] = {}  # of the claim as it stood at the first reading
        self._watched: Mapping[Watch, object] = {}  # their latest counts
        self._sample: Sample | None = None
        self._new_paths = NewPaths(readers)
        self.is_open = False
        self.quiet_s: float | None = None  # for which the UAV's own counters stood still
        self.tables_checked: set[str] = set()

    def __enter__(self) -> "Window":
        return self

    def __exit__(self, *_: object) -> None:
        self._readers.watches.keep(self, ())

    async def prove(self) -> None:
        """Open a window, wait it out, and close it."""
        await self._prepare(self._ask())
        await self._open(self._ask())
        self.is_open = True
        try:
            await self._wait()
            await self.close()
        finally:
            self.is_open = False

    async def _prepare(self, claim: Claim) -> None:
        """Install the watches, learn of foreign rules, and let the counters catch up."""
        self._readers.watches.keep(self, claim.watches)
        # A foreign rule may take a flow from the rules that are to count it.
        reads = {uav: self._readers.foreign_scan.scan(uav, self._since) for uav in claim.witnesses}
        for uav, read in reads.items():
            if not await self._readers.answer(uav, read):
                raise self._readers.unread(uav, "what its rules do")
        self.tables_checked.update(reads)
        if self._uav:  # its table shows on which other hops it may have sent
            await take_sample(self._readers, self._uav)
        await self._loop.sleep_until(claim.changed_at + self._settings.counter_lag_s)

    async def _open(self, claim: Claim) -> None:
        """Take the first readings."""
        self._claim = claim
        self._opened_at = self._loop.now
        self._readers.watches.keep(self, claim.watches)
        self._watches = claim.watches
        await self._check_old_hops()  # while a backlog drains, the other readings would be in vain
        if self._uav:
            self._sample = await take_sample(self._readers, self._uav)
        await self._new_paths.open(claim.handovers)

    async def _wait(self) -> None:
        """Wait until the window has lasted. A look at the watches may end it in failure sooner."""
        with self._loop.spawn(self._last()) as lasting:
            await first(lasting, self._loop.sleep(self._settings.counter_lag_s))
            await self._new_paths.look_again(self._claim.handovers)
            while not lasting.done:
                if not self._readers.channels.is_airtime_scarce:
                    await self._check_old_hops()
                await first(lasting, self._loop.sleep(self._settings.counter_lag_s))
        if silent := lasting.result():
            raise UnknownError(f"its old path is not known to be empty, as {silent.silence}")

    async def _last(self) -> Hop | None:
        """Send the markers, and wait for the end of the window. Return a hop that none crosses."""
        mesh = self._readers.state.mesh
        markers = self._readers.markers
        quiet_at = self._loop.now + self._settings.quiet_s
        gives_up_at = self._loop.now + self._settings.patience_s
        since = self._loop.next_sequence()
        hops = list(self._claim.hops)
        while silent := await markers.cross(hops, since):
            hops = [hop for hop in hops if not any_released(mesh, uavs_of(hop))]
            if silent in hops and (self._loop.now >= gives_up_at or not mesh.has_hop(silent)):
                return silent
        await self._loop.sleep_until(quiet_at)
        await self._wait_for_standing_rules()
        await self._loop.sleep(self._settings.counter_lag_s)
        return None

    async def _wait_for_standing_rules(self) -> None:
        gives_up_at = self._loop.now + self._settings.patience_s
        while self._uav and self._loop.now < gives_up_at:
            if standing_left_at(self._readers.state, self._uav) < math.inf:
                return
            await self._loop.sleep(POLL_S)

    async def close(self) -> None:
        """Take the second readings. After a proof, this may be repeated to extend the window."""
        counted_until = self._loop.now - self._settings.counter_lag_s
        self._update_claim()
        # These come first, so that the old hops are known to have added nothing to them.
        await self._new_paths.close(self._claim.handovers)
        if self._uav and self._sample:
            sample = await take_sample(self._readers, self._uav)
            check_samples(self._readers.state, self._uav.id, self._sample, sample)
            self.quiet_s = sample.at - self._sample.at if sample.basis else None
        await self._check_old_hops()
        self._update_claim()
        if self._claim.standing_at > counted_until + 1e-9:
            raise UnknownError(STANDING_REMAINS)

    async def _check_old_hops(self) -> None:
        """Prove that each watch is in place, and has counted nothing since it was last read."""
        readers = self._readers
        earlier = self._watched
        self._watched = counts = await readers.read_watches(self._watches)
        for watch, count in counts.items():
            if count != earlier.get(watch, count):
                raise RefutedError(f"{self._watches[watch]} still comes")
        # A switch that has no watches is like a host: only the ports toward it count.
        missing = (watch for watch in self._watches if watch not in counts)
        unread = [watch for watch in missing if not readers.watches.is_unsupported(watch)]
        if unread:
            self._update_claim()  # another proof may have dealt with those hops
        for watch in unread:
            if packets := self._claim.watches.get(watch):
                raise readers.unread(watch.uav, f"whether {packets} still comes")

    def _update_claim(self) -> None:
        """Take the claim as it stands now, if the first readings cover that."""
        claim = self._ask()
        claim.check_covered_by(self._claim, self._opened_at)
        self._claim = claim

    def accept(self) -> None:
        """Note what has just been proved: the flows let go of the UAVs that they have left."""
        state = self._readers.state
        for one in self._claim.handovers:
            if one.old_hops:
                old_hops = [hop for hop in one.used_old_hops(state.mesh) if hop in self._claim.hops]
                is_seen = one.flow in self._new_paths.seen
                state.retirements.note_handover(
                    one.left_uavs, one.flow.id, old_hops, one.new_hops, is_seen
                )
            state.flows.note_empty(one.flow, one.left_uavs)
