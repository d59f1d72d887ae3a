"""Whether a backup passes frames as long as those that its flow's own path passes."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from ryu_apps.core.model import Hop, State
from ryu_apps.core.probing.frame_sizes import ETHERNET, FrameSizes
from ryu_apps.core.switches.channels import Channels

VALID_S = 300.0
RETRY_S = 5.0
MOST_AT_ONCE = 4

# A hop, and a size that it may pass. With no size, the question is for the longest that it does.
_Question = tuple[Hop, int | None]


class Width(Enum):
    """Whether some hops pass frames of the size in question."""

    WIDE = auto()
    NARROW = auto()
    UNKNOWN = auto()  # they have not been measured yet


class _Answer(NamedTuple):
    octets: int | None  # of the longest frame that arrived, or None if the hop was silent
    valid_until: float


class BackupSizes:
    """What has been measured of the hops. A question with no valid answer begins a measurement."""

    def __init__(self, state: State, frame_sizes: FrameSizes, channels: Channels) -> None:
        self._channels = channels
        self._state = state
        self._frame_sizes = frame_sizes
        self._answers: dict[_Question, _Answer] = {}
        self._measuring: set[_Question] = set()
        self._narrow: set[Hop] = set()  # that have refused a full-size frame
        self.version = 0

    def width_of(self, backup: Sequence[Hop], path: Sequence[Hop]) -> Width:
        """Say whether a backup passes all frames that a path does."""
        widths = [self._width_of_hop(hop, path) for hop in backup]
        if Width.NARROW in widths:
            return Width.NARROW
        if Width.UNKNOWN in widths:
            return Width.UNKNOWN
        return Width.WIDE

    def narrower_than(self, path: Sequence[Hop]) -> set[Hop]:
        """Return the hops that are known to refuse frames which this path passes."""
        suspects = sorted(self._narrow)
        return {hop for hop in suspects if self._width_of_hop(hop, path) is Width.NARROW}

    def forget_lost_links(self) -> None:
        """Forget the hops that are gone, for they may come back as others."""
        has_hop = self._state.mesh.has_hop
        self._answers = {key: one for key, one in self._answers.items() if has_hop(key[0])}
        self._narrow = set(filter(has_hop, self._narrow))

    def _width_of_hop(self, hop: Hop, path: Sequence[Hop]) -> Width:
        for_full_size = self._width_for(hop, ETHERNET)
        if for_full_size is not Width.NARROW:
            return for_full_size
        sizes = [self._ask((own_hop, None)) for own_hop in path]
        if None in sizes:
            return Width.UNKNOWN
        return self._width_for(hop, min(filter(None, sizes), default=ETHERNET))

    def _width_for(self, hop: Hop, octets: int) -> Width:
        longest = self._ask((hop, octets))
        if longest is None:
            return Width.UNKNOWN
        return Width.WIDE if longest == octets else Width.NARROW

    def _ask(self, question: _Question) -> int | None:
        answer = self._answers.get(question, _Answer(None, 0.0))
        is_due = answer.valid_until <= self._state.now and question not in self._measuring
        if is_due and self._has_room():
            self._state.loop.spawn(self._measure(question))
        return answer.octets

    def _has_room(self) -> bool:
        if not self._channels.is_airtime_scarce:
            return len(self._measuring) < MOST_AT_ONCE
        is_needed_elsewhere = self._state.retirements.departures or self._channels.backlog_s
        return not (self._measuring or is_needed_elsewhere)

    async def _measure(self, question: _Question) -> None:
        hop, size = question
        self._measuring.add(question)
        try:
            if size is None:
                octets = await self._frame_sizes.longest(hop, ETHERNET, since=0)
            else:
                octets = await self._frame_sizes.try_size(hop, size)
        finally:
            self._measuring.remove(question)
        valid_s = RETRY_S if octets is None else VALID_S
        self._answers[question] = _Answer(octets, self._state.now + valid_s)
        if size == ETHERNET and octets == 0:
            self._narrow.add(hop)
        elif size == ETHERNET:
            self._narrow.discard(hop)
        self.version += 1
