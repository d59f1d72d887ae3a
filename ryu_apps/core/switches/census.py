"""Fresh knowledge of the rules that are not ours.

Reading a table is slow, so a switch is first asked to count all its rules, and then ours.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from ryu_apps.core.state.switch_messages import CountReply, CountRules
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.audit import Audit
from ryu_apps.core.switches.channels import Channels

FRESH_S = 5.0


@dataclass(slots=True)
class _Count:
    began: int
    began_at: float
    succeeded: bool | None = None
    waiting: list[Callable[[], None]] = field(default_factory=list)


class Census:
    def __init__(self, world: World, channels: Channels, audit: Audit) -> None:
        self._world, self._channels, self._audit = world, channels, audit
        self._latest: dict[str, _Count] = {}

    def begin(self, uavs: Iterable[str], since: int) -> None:
        """So that a later `take` finds its answers waiting."""
        for uav in uavs:
            self._count(uav, since)

    def take(self, uavs: Iterable[str], since: int, then: Callable[[list[str]], None]) -> None:
        """Call back once `Uav.foreign` is newer than that moment, with those that did not tell."""
        self._wait_for({uav: self._count(uav, since) for uav in uavs}, then)

    def _wait_for(self, counts: dict[str, _Count], then: Callable[[list[str]], None]) -> None:
        for count in reversed(counts.values()):
            if count.succeeded is None:
                count.waiting.append(partial(self._wait_for, counts, then))
                return
        then([uav for uav, count in counts.items() if not count.succeeded])

    def _count(self, uav: str, since: int) -> _Count:
        count, now = self._latest.get(uav), self._world.now
        is_recent = count is not None and count.began > since and now - count.began_at < FRESH_S
        if count and is_recent and count.succeeded is not False:
            return count
        count = self._latest[uav] = _Count(self._world.clock.moment(), now)
        totals: list[int | None] = []

        def counted(parts: list[CountReply] | None) -> None:
            totals.append(parts[0].count if parts else None)
            if len(totals) < 2:
                return
            subject = self._world.mesh.uavs[uav]
            if totals[0] is None or totals[0] != totals[1]:
                self._audit.read(subject, lambda table: self._end(count, table is not None))
            else:
                if subject.foreign:
                    self._world.flows.review(self._world.flows.with_rule_on[uav])
                self._world.mesh.set_foreign(subject, ())
                self._end(count, True)

        for only_ours in (False, True):
            self._channels.ask(uav, partial(CountRules, only_ours=only_ours), counted)
        return count

    @staticmethod
    def _end(count: _Count, succeeded: bool) -> None:
        count.succeeded = succeeded
        while count.waiting:
            count.waiting.pop(0)()
