"""Each switch's control channel: its queue of rule changes, its window and its barriers."""

import heapq
import statistics
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal, Protocol

from ryu_apps.core.state.members import Uav
from ryu_apps.core.state.outbox import Measure
from ryu_apps.core.state.switch_messages import (
    Action,
    Barrier,
    Disconnect,
    ErrorReply,
    HostPair,
    PacketOut,
    Query,
    Reply,
    RuleMod,
)
from ryu_apps.core.state.world import World
from ryu_apps.core.switches.speeds import Speeds
from ryu_apps.planning.prediction import batch_size, step_times

Priority = tuple[int, ...]  # a `Rank`, and then what breaks its ties
Outcome = Literal["done", "refused", "unknown", "unsent"]
XIDS = (1 << 31) - 1
BEHIND_S = 0.02
SLOW_TRIP_S = 0.008
PROMPT_S = 0.5  # a switch that owes an answer for longer may have stalled
MOST_AWAITED_IN_BAND, MOST_LATE = 12, 4
CUT_OFF_S = 4.0  # one that is later than this is no sign of congestion
PROMPT_TRIPS = 4  # on a slow channel, in place of that


class Job(Protocol):
    def start(self) -> tuple[str, HostPair, Action | None] | None:
        """The change to send, or None if it is no longer wanted."""

    def finish(self, outcome: Outcome, detail: str = "") -> None: ...


@dataclass(slots=True)
class _Batch:
    sent_at: float
    jobs: dict[int, Job]
    then: Callable[[bool], None] | None = None
    alone: bool = False  # nothing was ahead of it, so it times the bare round trip
    ticket: int = 0
    stated_ms: float = 0.0  # for its rule changes


@dataclass(slots=True)
class _Question:
    ticket: int
    then: Callable[[list[Any] | None], None]
    parts: list[Reply] = field(default_factory=list)


@dataclass(eq=False)
class Channel:
    conn: int
    uav: Uav
    queue: list[tuple[Priority, int, Job]] = field(default_factory=list)
    batches: dict[int, _Batch] = field(default_factory=dict)
    in_flight: dict[int, str] = field(default_factory=dict)  # by xid: its error, if it drew one
    questions: dict[int, _Question] = field(default_factory=dict)
    frames_sent: Counter[int] = field(default_factory=Counter)  # by us, on each port
    reports: Counter[int] = field(default_factory=Counter)  # its packet-ins, by port
    round_trip_s: float = 0.0  # smoothed
    recent_trips_s: tuple[float, float] = (0.0, 0.0)  # the last two that did not overlap
    timed_until: float = 0.0
    answered_at: float = 0.0
    caught_up_to: float = 0.0  # we have seen all that it reported before this time
    rivals: list[int] = field(default_factory=list)  # other connections that claim this dpid

    def owes_for_s(self, now: float) -> float:
        """The age of the oldest barrier that it has not answered."""
        return now - next(iter(self.batches.values())).sent_at if self.batches else 0.0

    @property
    def prompt_s(self) -> float:
        """One late answer is a stall. Two in a row are a path that has become slow."""
        return max(PROMPT_S, PROMPT_TRIPS * self.round_trip_s, 2 * min(self.recent_trips_s))


def _xid(ticket: int) -> int:
    return ticket % XIDS + 1  # a switch gives 0 to what it sends unasked


class Channels:
    def __init__(self, world: World) -> None:
        self._world = world
        self.by_conn: dict[int, Channel] = {}
        self.by_uav: dict[str, Channel] = {}
        self._stirred: dict[Channel, None] = {}
        self._tickets = count(1)
        self.speeds, self._stated_ms = Speeds(), step_times(world.scenario.rule_time_ms)
        self.latency_s = 0.0  # of barriers just now, with whatever was queued before them
        self._least_trip_s = 0.0
        self._round_trips: deque[float] = deque(maxlen=51)

    @property
    def round_trip_ms(self) -> float:
        return statistics.median(self._round_trips) * 1000 if self._round_trips else 0.0

    @property
    def slow_trip_s(self) -> float:
        """The least round trip, where it is worth more messages to save one; else 0.

        In band it is not: there each channel has a length of its own, and messages cost airtime.
        """
        is_slow = self._least_trip_s >= SLOW_TRIP_S and not self._world.mesh.in_band
        return self._least_trip_s if is_slow else 0.0

    @property
    def is_behind(self) -> bool:
        """Answers are waiting for us, so the time at which we see one says little."""
        return self.latency_s > 2 * self._least_trip_s + BEHIND_S

    def open(self, conn: int, uav: Uav) -> Channel:
        channel = self.by_conn[conn] = self.by_uav[uav.id] = Channel(conn, uav)
        self._world.mesh.set_connected(uav, True)
        return channel

    def close(self, channel: Channel) -> None:
        del self.by_conn[channel.conn], self.by_uav[channel.uav.id]
        self._world.mesh.set_connected(channel.uav, False)
        self._stirred.pop(channel, None)
        for conn in (channel.conn, *channel.rivals):
            self._world.outbox.send(Disconnect(conn))
        reason = f"{channel.uav.id} has no control channel"
        for batch in channel.batches.values():
            for job in batch.jobs.values():
                job.finish("unknown", reason)
            if batch.then:
                batch.then(False)
        for _, _, job in channel.queue:
            job.finish("unsent", reason)
        for question in channel.questions.values():
            question.then(None)

    def add_rival(self, channel: Channel, conn: int) -> None:
        channel.rivals = [*channel.rivals[-15:], conn]

    def enqueue(self, uav: str, priority: Priority, job: Job) -> None:
        channel = self.by_uav.get(uav)
        if channel and channel.uav.ready:
            heapq.heappush(channel.queue, (priority, next(self._tickets), job))
            self._stirred[channel] = None
        else:
            job.finish("unsent", f"{uav} has no control channel")

    def packet_out(self, uav: str, port: int, data: bytes) -> None:
        if channel := self.by_uav.get(uav):
            channel.frames_sent[port] += 1
            self._world.outbox.send(PacketOut(channel.conn, port, data))

    def is_prompt(self, uav: str) -> bool:
        channel = self.by_uav.get(uav)
        return channel is not None and channel.owes_for_s(self._world.now) < channel.prompt_s

    def is_idle(self, uav: str) -> bool:
        return uav in self.by_uav and not self.by_uav[uav].batches

    @property
    def is_crowded(self) -> bool:
        """In band, our own messages share the air and the queues with the users' packets."""
        now, channels = self._world.now, self._in_band()
        prompt = (one for one in channels if one.owes_for_s(now) < one.prompt_s)
        return sum(len(one.batches) + len(one.questions) for one in prompt) > MOST_AWAITED_IN_BAND

    @property
    def is_congested(self) -> bool:
        """So many in-band channels are late that routine work would only make it worse."""
        now, channels = self._world.now, self._in_band()
        late = sum(PROMPT_S / 2 < one.owes_for_s(now) < CUT_OFF_S for one in channels)
        return late > max(MOST_LATE, len(channels) // 4)

    def _in_band(self) -> list[Channel]:
        serving = (uav for uav in self._world.mesh.in_band.values() if uav.state != "released")
        return [self.by_uav[uav.id] for uav in serving if uav.id in self.by_uav]

    def slowest_s(self) -> float:
        """The longest round trip of a channel, or what one has owed for longer."""
        now, channels = self._world.now, self.by_conn.values()
        serving = (one for one in channels if one.uav.state != "released")
        return max((max(one.round_trip_s, one.owes_for_s(now)) for one in serving), default=0.0)

    def note_report(self, channel: Channel, port: int) -> None:
        channel.reports[port] += 1

    def ask(
        self, uav: str, query: Callable[[int, int], Query], then: Callable[[list[Any] | None], None]
    ) -> None:
        """Call back with all parts of the reply to this very query, or with None."""
        if channel := self.by_uav.get(uav):
            ticket = next(self._tickets)
            channel.questions[_xid(ticket)] = _Question(ticket, then)
            self._world.outbox.send(query(channel.conn, _xid(ticket)))
        else:
            then(None)

    def on_reply(self, channel: Channel, part: Reply) -> None:
        if question := channel.questions.get(part.xid):
            question.parts.append(part)
            if part.is_last:
                channel.questions.pop(part.xid).then(question.parts)

    def fence(self, uav: str, then: Callable[[bool], None]) -> None:
        """Call back when the switch has done all that it was sent; with False if it is lost."""
        if channel := self.by_uav.get(uav):
            alone = channel.uav.ready and not (channel.batches or channel.questions)
            self._seal(channel, _Batch(self._world.now, {}, then, alone))
        else:
            then(False)

    def flush(self) -> None:
        window = self._world.settings.window
        while self._stirred:
            channel = next(iter(self._stirred))
            del self._stirred[channel]
            while channel.queue and (room := window - len(channel.in_flight)) > 0:
                self._send_batch(channel, min(room, batch_size(window)))

    def _send_batch(self, channel: Channel, size: int) -> None:
        jobs: dict[int, Job] = {}
        stated_ms = 0.0
        while channel.queue and len(jobs) < size:
            _, _, job = heapq.heappop(channel.queue)
            if change := job.start():
                xid = _xid(next(self._tickets))
                jobs[xid], channel.in_flight[xid] = job, ""
                stated_ms += self._stated_ms[change[0]]
                self._world.outbox.send(RuleMod(channel.conn, xid, *change))
        if jobs:
            self._seal(channel, _Batch(self._world.now, jobs, stated_ms=stated_ms))

    def _seal(self, channel: Channel, batch: _Batch) -> None:
        batch.ticket = next(self._tickets)
        xid = _xid(batch.ticket)
        channel.batches[xid] = batch
        self._world.outbox.send(Barrier(channel.conn, xid))

    def on_error(self, channel: Channel, error: ErrorReply) -> None:
        if error.xid in channel.in_flight:
            channel.in_flight[error.xid] = error.text
        self._world.outbox.warn("switch_error", f"{channel.uav.id} refused a message: {error.text}")
        if question := channel.questions.pop(error.xid, None):
            question.then(None)

    def on_barrier(self, channel: Channel, xid: int) -> None:
        batch = channel.batches.pop(xid, None)
        if batch is None:
            return
        for passed in [x for x, one in channel.questions.items() if one.ticket < batch.ticket]:
            channel.questions.pop(passed).then(None)  # its reply would have come before this one
        elapsed, channel.caught_up_to = self._world.now - batch.sent_at, batch.sent_at
        self.latency_s += (min(elapsed, PROMPT_S) - self.latency_s) / 8
        if batch.stated_ms and channel.answered_at <= batch.sent_at:  # it waited behind no other
            self.speeds.add(channel.uav.id, (elapsed - self._least_trip_s) * 1000, batch.stated_ms)
        channel.answered_at = self._world.now
        if batch.sent_at >= channel.timed_until and self._world.mesh.is_in_band(channel.uav):
            channel.recent_trips_s = channel.recent_trips_s[1], min(elapsed, CUT_OFF_S / 2)
            channel.timed_until = self._world.now
        if batch.jobs:
            self._world.outbox.send(Measure("barrier", elapsed))
            self._stirred[channel] = None
        elif batch.alone:
            self._round_trips.append(elapsed)
            self._least_trip_s = min(self._round_trips)
            # One stall must not pass for the channel's nature.
            channel.round_trip_s += (min(elapsed, channel.prompt_s) - channel.round_trip_s) / 8
        for job_xid, job in batch.jobs.items():
            if error := channel.in_flight.pop(job_xid):
                job.finish("refused", f"{channel.uav.id} refused a rule: {error}")
            else:
                job.finish("done")
        if batch.then:
            batch.then(True)
