"""Each switch's control channel: its queue of rule changes, its queries and its barriers."""

import heapq
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal, NamedTuple

from ryu_apps.core.loop import Future
from ryu_apps.core.model import Action, HostPair, Measure, Move, State, Uav
from ryu_apps.core.model import messages as m
from ryu_apps.core.switches.rule_latency import RuleLatency
from ryu_apps.planning.prediction import batch_size, step_times
from ryu_apps.planning.steps import Step

Priority = tuple[int, ...]  # a `Rank`, and then what breaks its ties
MakeMod = Callable[[int, int], m.SetRule | m.AddWatch]  # from the conn and the xid
XIDS = (1 << 31) - 1
BEHIND_S = 0.02
RESPONSE_LIMIT_S = 0.5  # a switch that takes longer to answer may have stalled
RESPONSE_LIMIT_TRIPS = 4  # on a slow channel, in place of that
LONGEST_TRIP_S = 2.0  # a later answer shows a stall, and not a slow path


class Outcome(NamedTuple):
    """What became of a change. It is `unknown` if its channel closed meanwhile."""

    status: Literal["done", "refused", "unknown", "unsent"]
    detail: str = ""


@dataclass(eq=False, slots=True)
class RuleChange:
    """One FlowMod of a move. It is not sent if the move is aborted while it is queued."""

    move: Move
    step: Step[Action]
    kind: str
    pair: HostPair
    outcome: Future[Outcome] = field(default_factory=Future)
    error: str = ""
    sent_at: float = 0.0  # known once it is confirmed


@dataclass(slots=True)
class _Barrier:
    ticket: int
    sent_at: float  # infinite while it waits for airtime
    changes: list[int]  # the xids of the FlowMods that it confirms
    is_alone: bool  # nothing was ahead of it, so it times the bare round trip
    answered: Future[bool] = field(default_factory=Future)


@dataclass(slots=True)
class _Query:
    ticket: int
    parts: list[m.Reply] = field(default_factory=list)
    reply: Future[list[Any] | None] = field(default_factory=Future)


@dataclass(eq=False)
class Channel:
    """One connection of one switch. What awaits an answer is listed by its xid."""

    conn: int
    uav: Uav
    queue: list[tuple[Priority, int, RuleChange]] = field(default_factory=list)
    in_flight: dict[int, RuleChange] = field(default_factory=dict)
    barriers: dict[int, _Barrier] = field(default_factory=dict)
    queries: dict[int, _Query] = field(default_factory=dict)
    errors: dict[int, str] = field(default_factory=dict)  # of what `send_now` has sent
    trials: set[int] = field(default_factory=set)  # those of them whose refusal is no fault
    packet_outs: Counter[int] = field(default_factory=Counter)  # by port
    round_trip_s: float = 0.0  # smoothed
    recent_trips_s: tuple[float, float] = (0.0, 0.0)  # the last two that did not overlap
    timed_until: float = 0.0
    answered_at: float = 0.0
    caught_up_to: float = 0.0  # we have seen all that it reported before this time
    duplicates: deque[int] = field(default_factory=lambda: deque(maxlen=16))  # conns with its dpid

    def waiting_s(self, now: float) -> float:
        """Return the age of the oldest barrier that the switch has not answered."""
        sent_at = next(iter(self.barriers.values())).sent_at if self.barriers else now
        return max(now - sent_at, 0.0)

    @property
    def response_limit_s(self) -> float:
        """Return the time within which the switch should answer.

        One late answer is a stall, but two in a row show that the path has become slow.
        """
        by_trips_s = max(RESPONSE_LIMIT_TRIPS * self.round_trip_s, 2 * min(self.recent_trips_s))
        return max(RESPONSE_LIMIT_S, by_trips_s)


def _xid(ticket: int) -> int:
    return ticket % XIDS + 1  # a switch gives 0 to what it sends unasked


class Channels:
    """The owner of the channels. Whatever is asked is answered when its channel closes."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.by_conn: dict[int, Channel] = {}
        self.by_uav: dict[str, Channel] = {}
        self.rule_latency = RuleLatency()
        self.latency_s = 0.0  # of barriers just now, with whatever was queued before them
        self.backlog_s = 0.0  # for which a message would now wait for airtime
        self.is_airtime_scarce = False  # so that what can wait should
        self._stated_ms = step_times(state.scenario.rule_time_ms)
        self._may_send: dict[Channel, None] = {}
        self._tickets = count(1)
        self._least_trip_s = 0.0
        self._round_trips: deque[float] = deque(maxlen=51)

    def open(self, conn: int, uav: Uav) -> Channel:
        """Make this connection the UAV's channel."""
        channel = self.by_conn[conn] = self.by_uav[uav.id] = Channel(conn, uav)
        self._state.mesh.set_connected(uav, True)
        return channel

    def close(self, channel: Channel) -> None:
        """Close a channel, and end every wait for its answers."""
        del self.by_conn[channel.conn], self.by_uav[channel.uav.id]
        self._state.mesh.set_connected(channel.uav, False)
        self._may_send.pop(channel, None)
        for conn in (channel.conn, *channel.duplicates):
            self._state.outbox.send(m.Disconnect(conn))
        reason = f"{channel.uav.id} has no control channel"
        for change in channel.in_flight.values():
            change.outcome.set(Outcome("unknown", reason))
        for _, _, change in channel.queue:
            change.outcome.set(Outcome("unsent", reason))
        for barrier in channel.barriers.values():
            barrier.answered.set(False)
        for query in channel.queries.values():
            query.reply.set(None)

    @contextmanager
    def hanging_up_on_error(self, conn: int, what: str) -> Iterator[None]:
        """Contain an error in a `with` block, and hang up, so that the switch is read anew."""
        channel = self.by_conn.get(conn)
        with self._state.loop.containing(what, channel and channel.uav):
            try:
                yield
            except Exception:
                self._state.outbox.send(m.Disconnect(conn))
                raise

    # How quickly the switches answer

    @property
    def round_trip_ms(self) -> float:
        """Return the median round trip of the latest barriers that had nothing ahead of them."""
        return statistics.median(self._round_trips) * 1000 if self._round_trips else 0.0

    @property
    def is_behind(self) -> bool:
        """Say whether answers are queueing for us, so that their times say little."""
        return self.latency_s > 2 * self._least_trip_s + BEHIND_S

    def is_responsive(self, uav: str) -> bool:
        """Say whether a switch is connected, and is not late with an answer."""
        channel = self.by_uav.get(uav)
        return channel is not None and channel.waiting_s(self._state.now) < channel.response_limit_s

    def slowest_s(self) -> float:
        """Return the longest round trip of a channel, or the longest wait for an answer."""
        now = self._state.now
        serving = (one for one in self.by_conn.values() if one.uav.state != "released")
        trips_s = (max(one.round_trip_s, one.waiting_s(now)) for one in serving)
        return max(trips_s, default=0.0) + self.backlog_s

    # Sending

    def packet_out(self, uav: str, port: int, data: bytes, is_probe: bool = False) -> None:
        """Send a frame out of a port, if its switch is connected."""
        if channel := self.by_uav.get(uav):
            channel.packet_outs[port] += 1
            self._state.outbox.send(m.PacketOut(channel.conn, port, data, is_probe))

    def ask(self, uav: str, make_query: Callable[[int, int], m.Query]) -> Future[list[Any] | None]:
        """Send a query. The result is all parts of the reply, or None if it does not come whole."""
        query = _Query(next(self._tickets))
        if channel := self.by_uav.get(uav):
            channel.queries[_xid(query.ticket)] = query
            self._state.outbox.send(make_query(channel.conn, _xid(query.ticket)))
        else:
            query.reply.set(None)
        return query.reply

    def barrier(self, uav: str) -> Future[bool]:
        """Wait until a switch has handled all that it was sent. The result is False if it left."""
        if channel := self.by_uav.get(uav):
            return self._send_barrier(channel, [])
        unanswered = Future[bool]()
        unanswered.set(False)
        return unanswered

    async def send_now(
        self, channel: Channel, mods: Iterable[MakeMod], is_trial: bool = False
    ) -> Outcome:
        """Send changes past the queue, so that no later one can overtake them, and confirm them."""
        xid = _xid(next(self._tickets))
        channel.errors[xid] = ""
        if is_trial:
            channel.trials.add(xid)
        for make_mod in mods:
            self._state.outbox.send(make_mod(channel.conn, xid))
        if not await self._send_barrier(channel, []):
            return Outcome("unknown")
        channel.trials.discard(xid)
        error = channel.errors.pop(xid)
        return Outcome("refused", error) if error else Outcome("done")

    def change_rule(self, change: RuleChange, priority: Priority) -> Future[Outcome]:
        """Queue a FlowMod, which `send_queued` sends once the switch's window has room."""
        channel = self.by_uav.get(change.step.uav)
        if channel and channel.uav.ready:
            heapq.heappush(channel.queue, (priority, next(self._tickets), change))
            self._may_send[channel] = None
        else:
            change.outcome.set(Outcome("unsent", f"{change.step.uav} has no control channel"))
        return change.outcome

    def send_queued(self) -> None:
        """Fill each switch's window from its queue, in batches that each end with a barrier."""
        window = self._state.settings.window
        channels = self._may_send
        self._may_send = {}
        for channel in channels:
            with self.hanging_up_on_error(channel.conn, "the sending of FlowMods"):
                while channel.queue and (free := window - len(channel.in_flight)) > 0:
                    self._send_batch(channel, min(free, batch_size(window)))

    def _send_batch(self, channel: Channel, size: int) -> None:
        xids: list[int] = []
        while channel.queue and len(xids) < size:
            xid = _xid(next(self._tickets))
            change = heapq.heappop(channel.queue)[2]
            if change.move.aborted:
                change.outcome.set(Outcome("unsent"))
                continue
            xids.append(xid)
            channel.in_flight[xid] = change
            change.move.step_sent(change.step)
            message = m.RuleMod(channel.conn, xid, change.kind, change.pair, change.step.action)
            self._state.outbox.send(message)
        if xids:
            self._send_barrier(channel, xids)

    def _send_barrier(self, channel: Channel, changes: list[int]) -> Future[bool]:
        has_any_ahead = any((changes, channel.errors, channel.barriers, channel.queries))
        is_alone = channel.uav.ready and not has_any_ahead
        barrier = _Barrier(next(self._tickets), self._state.now, changes, is_alone)
        channel.barriers[_xid(barrier.ticket)] = barrier
        self._state.outbox.send(m.Barrier(channel.conn, _xid(barrier.ticket)))
        return barrier.answered

    def set_sent_at(self, channel: Channel, xid: int, sent_at: float | None) -> None:
        """Note when a barrier really goes out, or with None that it waits for airtime."""
        channel.barriers[xid].sent_at = math.inf if sent_at is None else sent_at

    # Receiving

    def on_reply(self, channel: Channel, part: m.Reply) -> None:
        """Take one part of the reply to a query."""
        if query := channel.queries.get(part.xid):
            query.parts.append(part)
            if part.is_last:
                channel.queries.pop(part.xid).reply.set(query.parts)

    def on_error(self, channel: Channel, error: m.ErrorReply) -> None:
        """Count a switch's error against the FlowMod or the query that caused it."""
        if change := channel.in_flight.get(error.xid):
            change.error = error.text
        if error.xid in channel.errors:
            channel.errors[error.xid] = error.text
        if query := channel.queries.pop(error.xid, None):
            query.reply.set(None)
        if error.xid not in channel.trials:
            text = f"{channel.uav.id} refused a message: {error.text}"
            self._state.outbox.warn("switch_error", text, uav=channel.uav.id)

    def on_barrier(self, channel: Channel, xid: int) -> None:
        """Take the answer to a barrier, which holds for all earlier barriers too."""
        while xid in channel.barriers:
            self._confirm(channel, next(iter(channel.barriers)))

    def _confirm(self, channel: Channel, xid: int) -> None:
        """Confirm the FlowMods ahead of this barrier that drew no error."""
        barrier = channel.barriers[xid]
        self._measure(channel, barrier)
        for query_xid, query in list(channel.queries.items()):
            if query.ticket < barrier.ticket:  # its reply would have come before this one
                channel.queries.pop(query_xid).reply.set(None)
        for change in map(channel.in_flight.pop, barrier.changes):
            change.sent_at = barrier.sent_at
            refusal = f"{channel.uav.id} refused a rule: {change.error}"
            change.outcome.set(Outcome("refused", refusal) if change.error else Outcome("done"))
            self._may_send[channel] = None
        channel.barriers.pop(xid).answered.set(True)

    def _measure(self, channel: Channel, barrier: _Barrier) -> None:
        now = self._state.now
        elapsed = now - barrier.sent_at
        self.latency_s += (min(elapsed, RESPONSE_LIMIT_S) - self.latency_s) / 8
        if barrier.changes:
            self._state.outbox.send(Measure("barrier", elapsed))
        stated_ms = sum(self._stated_ms[channel.in_flight[xid].kind] for xid in barrier.changes)
        if stated_ms and channel.answered_at <= barrier.sent_at:  # it waited behind no other
            self.rule_latency.add(channel.uav.id, (elapsed - self._least_trip_s) * 1000, stated_ms)
        channel.answered_at = now
        channel.caught_up_to = barrier.sent_at
        if barrier.sent_at >= channel.timed_until:
            channel.recent_trips_s = channel.recent_trips_s[1], min(elapsed, LONGEST_TRIP_S)
            channel.timed_until = now
        if barrier.is_alone:
            self._round_trips.append(elapsed)
            self._least_trip_s = min(self._round_trips)
            trip_s = min(elapsed, channel.response_limit_s)  # one stall is not the usual trip
            channel.round_trip_s += (trip_s - channel.round_trip_s) / 8
