"""The one proof: counters are read at both ends of a window of time.

The window opens once no rule sends packets onto the old hops any more. Each old hop is counted at
its far end. Right after the first reading, a marker is sent over each of them. The window lasts
for UAV_QUIET_S, and until all markers have arrived. The second reading follows UAV_COUNTER_LAG_MS
later.

A packet that was on an old hop at the first reading comes out within the window: ahead of the
marker if its queue serves in order, and else because a queue gives up a packet every UAV_QUIET_S.
So if no counter has moved, the old hops were empty, and they stay so. Packets that arrive have then
come by the new hops. `Window.close` makes the three checks of docs/promise.md.

Standing rules that carry nothing may still be leaving the UAV when the window opens. It then lasts
until they have, so that its counters show whatever they brought meanwhile.
"""

import math
from collections.abc import Callable, Mapping

from ryu_apps.core.loop import first
from ryu_apps.core.model import Hop, Uav
from ryu_apps.core.proof import RefutedError, UnknownError
from ryu_apps.core.proof.claim import STANDING_REMAINS, Claim, has_no_standing_rules
from ryu_apps.core.proof.handover import Handover
from ryu_apps.core.proof.new_paths import NewPaths
from ryu_apps.core.proof.readers import Readers
from ryu_apps.core.proof.route import any_released, uavs_of
from ryu_apps.core.proof.uav_traffic import Sample, check_samples, take_sample
from ryu_apps.core.switches.watches import Watch

POLL_S = 0.05
ROUNDING_S = 1e-9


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
        scan = self._readers.foreign_scan.scan
        scans = {uav: scan(uav, self._since) for uav in claim.witnesses}
        for uav, scanning in scans.items():
            is_scanned = await self._readers.answer(uav, scanning)
            if not is_scanned:
                raise self._readers.unread(uav, "what its rules do")
        self.tables_checked.update(scans)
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
        lag_s = self._settings.counter_lag_s
        with self._loop.spawn(self._last()) as lasting:
            await first(lasting, self._loop.sleep(lag_s))
            await self._new_paths.look_again(self._claim.handovers)
            while not lasting.done:
                if not self._readers.channels.is_airtime_scarce:
                    await self._check_old_hops()
                await first(lasting, self._loop.sleep(lag_s))
        silent_hop = lasting.result()
        if silent_hop:
            raise UnknownError(f"its old path is not known to be empty, as {silent_hop.silence}")

    async def _last(self) -> Hop | None:
        """Wait for the end of the window. Return an old hop that no marker crosses, if any."""
        quiet_at = self._loop.now + self._settings.quiet_s
        silent_hop = await self._send_markers()
        if silent_hop:
            return silent_hop
        await self._loop.sleep_until(quiet_at)
        await self._wait_for_standing_rules()
        await self._loop.sleep(self._settings.counter_lag_s)
        return None

    async def _send_markers(self) -> Hop | None:
        """Wait until a marker has crossed each old hop. Return a hop that none crosses, if any."""
        mesh = self._readers.state.mesh
        gives_up_at = self._loop.now + self._settings.patience_s
        since = self._loop.next_sequence()
        hops = list(self._claim.hops)
        while silent_hop := await self._readers.markers.cross(hops, since):
            # A UAV that has been released meanwhile has had its hops proved empty.
            hops = [hop for hop in hops if not any_released(mesh, uavs_of(hop))]
            is_hopeless = self._loop.now >= gives_up_at or not mesh.has_hop(silent_hop)
            if silent_hop in hops and is_hopeless:
                return silent_hop
        return None

    async def _wait_for_standing_rules(self) -> None:
        gives_up_at = self._loop.now + self._settings.patience_s
        while self._uav and self._loop.now < gives_up_at:
            if has_no_standing_rules(self._readers.state, self._uav):
                return
            await self._loop.sleep(POLL_S)

    async def close(self) -> None:
        """Take the second readings. After a proof, this may be repeated to extend the window."""
        counted_until = self._loop.now - self._settings.counter_lag_s
        self._update_claim()
        # 1. The new hops carry. This comes first, so that the old hops have added nothing to it.
        await self._new_paths.close(self._claim.handovers)
        # 2. Nothing but its own traffic has passed through the UAV.
        await self._check_uav()
        # 3. Nothing has come out of an old hop.
        await self._check_old_hops()
        self._update_claim()
        if self._claim.standing_at > counted_until + ROUNDING_S:
            raise UnknownError(STANDING_REMAINS)

    async def _check_uav(self) -> None:
        """Prove that the UAV's counters show nothing but its own traffic since the first sample."""
        earlier = self._sample
        if self._uav is None or earlier is None:
            return
        sample = await take_sample(self._readers, self._uav)
        check_samples(self._readers.state, self._uav.id, earlier, sample)
        self.quiet_s = sample.at - earlier.at if sample.is_read else None

    async def _check_old_hops(self) -> None:
        """Prove that each watch is in place, and has counted nothing since it was last read."""
        earlier = self._watched
        self._watched = await self._readers.read_watches(self._watches)
        for watch, count in self._watched.items():
            if watch in earlier and count != earlier[watch]:
                raise RefutedError(f"{self._watches[watch]} still comes")
        unread = [watch for watch in self._watches if self._is_unread(watch)]
        if unread:
            self._update_claim()  # another proof may have dealt with those hops
        for watch in unread:
            if watch in self._claim.watches:
                packets = self._claim.watches[watch]
                raise self._readers.unread(watch.uav, f"whether {packets} still comes")

    def _is_unread(self, watch: Watch) -> bool:
        # A switch that has no watches is like a host: only the ports toward it count.
        return watch not in self._watched and not self._readers.watches.is_unsupported(watch)

    def _update_claim(self) -> None:
        """Take the claim as it stands now, if the first readings cover that."""
        claim = self._ask()
        claim.check_covered_by(self._claim, self._opened_at)
        self._claim = claim

    def accept(self) -> None:
        """Note what has just been proved: the flows let go of the UAVs that they have left."""
        state = self._readers.state
        for handover in self._claim.handovers:
            if handover.old_hops:
                self._add_to_evidence(handover)
            state.flows.note_empty(handover.flow, handover.left_uavs)

    def _add_to_evidence(self, handover: Handover) -> None:
        state = self._readers.state
        used_hops = handover.used_old_hops(state.mesh)
        emptied_hops = [hop for hop in used_hops if hop in self._claim.hops]
        is_seen = handover.flow in self._new_paths.seen
        state.retirements.note_handover(
            handover.left_uavs, handover.flow.id, emptied_hops, handover.new_hops, is_seen
        )
