"""The longest frame that a hop passes, measured since no interface need announce its MTU."""

from collections.abc import Sequence
from contextlib import ExitStack

from ryu_apps.core.loop import Future, first
from ryu_apps.core.model import Hop, State
from ryu_apps.core.probing.markers import RESEND_S, Markers
from ryu_apps.core.switches.recent import RecentResults

# In bytes, with the Ethernet header.
SHORTEST = 86  # a probe
ETHERNET = 1514
JUMBO = 9014
# A size that is too long costs all its tries, so the usual answers are tried from below.
LIKELY_SIZES = ETHERNET, ETHERNET + 1, JUMBO
SIZES_AT_ONCE = 6
TRIES = 10  # on a link that loses half of all frames, one size in a thousand then seems too long
RADIO_TRIES = 5  # each of which a radio repeats, at the price of much airtime


class FrameSizes:
    """Padded markers, and their latest result for each hop."""

    def __init__(self, state: State, markers: Markers) -> None:
        self._state = state
        self._markers = markers
        self._recent = RecentResults(state.loop, self._search)

    def longest(self, hop: Hop, most: int, since: int) -> Future[int | None]:
        """Measure the longest frame of up to `most` bytes. The result is None on a silent hop."""
        return self._recent.get((hop, most), since)

    async def try_size(self, hop: Hop, size: int) -> int | None:
        """Return this size if a hop passes it, 0 if it does not, or None if it is silent."""
        return await self._longest_of(hop, [size])

    def forget_old(self) -> None:
        """Forget the results that are too old to be used."""
        self._recent.forget_old()

    async def _search(self, subject: tuple[Hop, int]) -> int | None:
        hop, most = subject
        passes = SHORTEST
        fails = most + 1
        while sizes := _sizes_between(passes, fails):
            longest = await self._longest_of(hop, sizes)
            if longest is None:
                return None
            passes = max(passes, longest)
            fails = min([fails, *(size for size in sizes if size > passes)])
        return passes

    async def _longest_of(self, hop: Hop, sizes: Sequence[int]) -> int | None:
        """Return the longest of these sizes that arrives, 0 if none does, or None for silence."""
        state = self._state
        markers = self._markers
        sent: list[tuple[int, Future[None]]] = []
        longest = 0
        with ExitStack() as stack:
            for _ in range(RADIO_TRIES if state.mesh.is_shared(hop.iface) else TRIES):
                if not state.mesh.has_hop(hop):
                    return None
                for size in (size for size in sizes if size > longest):
                    sent.append((size, stack.enter_context(markers.padded(hop, size))))
                arrival = sent[-1][1]
                if len(sent) == 1:  # usually it arrives, and no other marker is needed
                    await first(arrival, state.loop.sleep(RESEND_S + 2 * markers.usual_trip_s(hop)))
                if not (arrival.done or await markers.follow_padded(hop)):
                    return None
                longest = max((size for size, one in sent if one.done), default=0)
                if longest == sizes[-1]:
                    break
        return longest


def _sizes_between(passes: int, fails: int) -> Sequence[int]:
    """Return the sizes to try next, which are none once the answer is known."""
    likely = [size for size in LIKELY_SIZES if passes < size < fails]
    step = max((fails - passes) // SIZES_AT_ONCE, 1)
    return likely[:1] or range(passes + step, fails, step)
