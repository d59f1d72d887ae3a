"""Markers: our own packets, sent to learn whether a hop carries any.

A marker that arrives does not show that its hop is empty, for it may have overtaken other packets.
On a link it is a probe. To a host it is an ARP request, which the host's answer brings back.
"""

import math
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from ryu_apps.core import packets
from ryu_apps.core.loop import Future, ReportedError, Task, first
from ryu_apps.core.model import Hop, Interface, Sign, State
from ryu_apps.core.probing.probes import Probes
from ryu_apps.core.switches.channels import Channels
from ryu_apps.core.switches.control_plane import ControlPlane

RESEND_S = 0.05
ANSWER_S = 1.0  # then a hop counts as silent
LEAST_TRIES = 5
REMEMBERED_S = 60.0
_NUMBERS = 1 << 24


class _Arrival(NamedTuple):
    sent: int = 0  # the marker's sequence number
    at: float = -math.inf


@dataclass(eq=False, slots=True)
class _Wait:
    since: int
    gives_up_at: float
    tries: dict[Hop, int]  # of each hop that has yet to be crossed
    silent: Future[Hop | None] = field(default_factory=Future)


@dataclass(slots=True)
class _Retry:
    """The markers on one hop, which all who wait for that hop share."""

    began_at: float
    task: Task[None] = field(init=False)
    waits: list[_Wait] = field(default_factory=list)
    last_sent: int = 0
    tries: int = 0


class Markers:
    """The sending and repeating of markers, and the latest that crossed each hop."""

    def __init__(
        self, state: State, channels: Channels, control: ControlPlane, probes: Probes, secret: bytes
    ) -> None:
        self._loop = state.loop
        self._mesh = state.mesh
        self._settings = state.settings
        self._channels = channels
        self._control = control
        self._probes = probes
        self._arrivals: dict[Hop, _Arrival] = {}
        self._retries: dict[Hop, _Retry] = {}
        self._due: dict[Hop, None] = OrderedDict()  # quick to pop from the front
        self._under_way: dict[Hop, float] = {}  # until when; kept only where markers are limited
        self._asked: dict[bytes, tuple[Hop, int, float]] = {}  # by the MAC address that asked
        self._listeners: dict[tuple[Hop, int], Future[None]] = {}  # by a marker's sequence number
        self._first_number = int.from_bytes(packets.sign(b"markers", secret)[:3], "big")

    def heard_at(self, hop: Hop) -> float:
        """Return the time at which a marker or probe last crossed this hop."""
        return self._arrivals.get(hop, _Arrival()).at

    def has_crossed(self, hop: Hop, since: int, within_s: float = math.inf) -> bool:
        """Say whether a marker sent after that sequence number has arrived within that time."""
        arrival = self._arrivals.get(hop, _Arrival())
        return arrival.sent > since and self._loop.now - arrival.at <= within_s

    def is_trying(self, hop: Hop) -> bool:
        """Say whether anyone is waiting for a marker on this hop."""
        return hop in self._retries

    def cross(
        self,
        hops: Iterable[Hop],
        since: int | None = None,
        *,
        limit_s: float = ANSWER_S,
        within_s: float = math.inf,
    ) -> Future[Hop | None]:
        """Send markers until one has crossed each hop. The result is a silent hop, or else None.

        Only a marker sent after `since`, or else from now on, counts. One that has arrived already
        counts if it did so `within_s` of now.
        """
        since = self._loop.next_sequence() if since is None else since
        tries = {hop: 0 for hop in hops if not self.has_crossed(hop, since, within_s)}
        wait = _Wait(since, self._loop.now + limit_s, tries)
        for hop in tries:
            retry = self._retries.get(hop)
            if retry is None:
                retry = self._retries[hop] = _Retry(self._loop.now)
                retry.task = self._loop.spawn(self._keep_trying(hop, retry))
            retry.waits.append(wait)
            if retry.last_sent <= since:
                self._due[hop] = None
        if not tries:
            wait.silent.set(None)
        return wait.silent

    # Sending

    @contextmanager
    def padded(self, hop: Hop, size: int) -> Iterator[Future[None]]:
        """Send one marker of this size. The future ends if it arrives within the `with` block."""
        if hop.is_host:
            sequence = self._ask_host(hop, size)
        else:
            bounce = not self._channels.is_responsive(hop.to)
            sequence = self._probes.send_over(hop, bounce, size)
        arrival = self._listeners[hop, sequence] = Future[None]()
        try:
            yield arrival
        finally:
            del self._listeners[hop, sequence]

    async def follow_padded(self, hop: Hop) -> bool:
        """Wait until the padded markers on a hop have had their time. A silent hop gives False.

        A short marker goes behind them. It may take other control channels than they did, and so
        there is a barrier at the switch that sends them, and at the one that reports them.
        """
        channels = self._channels
        limit_s = self._settings.patience_s
        if not await channels.barrier(hop.uav) or await self.cross([hop], limit_s=limit_s):
            return False
        if not hop.is_host and channels.is_responsive(hop.to):
            await channels.barrier(hop.to)
        return True

    def send_due(self) -> None:
        """Send the markers that are due. Those who asked in one cycle thus share one marker."""
        now = self._loop.now
        most = self._control.limits.markers_at_once
        if self._due:
            self._under_way = {hop: until for hop, until in self._under_way.items() if until > now}
        while self._due and (most is None or len(self._under_way) < most):
            hop = next(iter(self._due))
            del self._due[hop]
            if retry := self._retries.get(hop):
                if most:
                    self._under_way[hop] = now + RESEND_S + 2 * self._trip_s(hop)
                self._send(hop, retry)

    def _trip_s(self, hop: Hop) -> float:
        channel = self._channels.by_uav.get(hop.uav)
        return channel.round_trip_s if channel else 0.0

    def _answering_ends(self, hop: Hop) -> list[str]:
        """Return the UAVs that send and report a hop's markers. With a bounce, one does both."""
        ends = [hop.uav] if hop.is_host else [hop.uav, hop.to]
        return [uav for uav in ends if self._channels.is_responsive(uav)] or [hop.uav]

    def _send(self, hop: Hop, retry: _Retry) -> None:
        retry.last_sent = self._loop.next_sequence()
        if not self._mesh.has_hop(hop):
            self._give_up(hop, retry, retry.waits)
        elif hop.is_host:
            self._ask_host(hop)
        else:
            self._send_on_link(hop, is_first=not retry.tries)

    def _ask_host(self, hop: Hop, size: int = 0) -> int:
        sequence = self._loop.next_sequence()
        number = (self._first_number + sequence) % _NUMBERS
        name = packets.MARKER_PREFIX + number.to_bytes(3, "big")
        self._asked[name] = hop, sequence, self._loop.now
        question = packets.Arp(True, name, packets.NO_ADDRESS, hop.to)
        frame = packets.arp_frame(question, self._mesh.hosts[hop.to].mac, packets.CONTROLLER_MAC)
        self._channels.packet_out(hop.uav, hop.port, frame.ljust(size, b"\0"), is_probe=True)
        return sequence

    def _send_on_link(self, hop: Hop, is_first: bool) -> None:
        """Send the first marker as a bounce, which crosses both ways and so saves messages.

        A draining UAV would count a bounce off it as traffic, so that UAV sends the bounce itself.
        """
        back = self._mesh.reverse(hop)
        near_drains, far_drains = (
            self._mesh.uavs[one.uav].state == "draining" for one in (hop, back)
        )
        ends = self._answering_ends(hop)
        if hop.uav not in ends:
            self._probes.send_over(back, bounce=True)
        elif hop.to not in ends:
            self._probes.send_over(hop, bounce=True)
        elif (near_drains and far_drains) or not is_first:
            self._probes.send_over(hop, bounce=False)
        else:
            if back in self._due and (retry := self._retries.get(back)):
                del self._due[back]
                retry.last_sent = self._loop.next_sequence()
            self._probes.send_over(back if far_drains else hop, bounce=True)

    # Repeating

    async def _keep_trying(self, hop: Hop, retry: _Retry) -> None:
        """Repeat the hop's marker. This task is cancelled once nobody waits for it."""
        loop = self._loop
        try:
            await loop.sleep(RESEND_S)
            # While all answers come late, a second marker would only make them later.
            while (left_s := retry.began_at + 2 * self.usual_trip_s(hop) - loop.now) > 1e-3:
                await loop.sleep(left_s)
            while True:
                while hop in self._due or self._under_way.get(hop, 0.0) > loop.now + 1e-6:
                    await loop.sleep(RESEND_S)
                # A try counts only after barriers, or a slow channel would pass for a dead hop.
                retry.tries += await self._barriers(hop)
                self._count_try(hop, retry)
                backoff = self._control.limits.marker_backoff if retry.tries > LEAST_TRIES else 1
                await loop.sleep(RESEND_S * backoff)
        except Exception as error:
            for wait in self._retries.pop(hop).waits:
                wait.silent.fail(ReportedError(str(error)))
            raise

    def usual_trip_s(self, hop: Hop) -> float:
        """Return the time that the control channels now add to a marker on this hop."""
        return max(self._channels.latency_s, self._trip_s(hop)) + self._channels.backlog_s

    async def _barriers(self, hop: Hop) -> bool:
        """Wait for a barrier at both ends of a hop. Should one stall, the other takes over."""
        while True:
            ends = self._answering_ends(hop)
            barriers = [self._channels.barrier(uav) for uav in ends]
            for barrier in barriers:
                while not barrier.done and self._answering_ends(hop) == ends:
                    await first(barrier, self._loop.sleep(RESEND_S))
            if all(barrier.done for barrier in barriers):
                return all(barrier.result() for barrier in barriers)

    def _count_try(self, hop: Hop, retry: _Retry) -> None:
        now = self._loop.now
        silent_s = now - max(retry.began_at, self.heard_at(hop))
        if retry.tries >= LEAST_TRIES and silent_s >= ANSWER_S:
            self._mesh.observe(hop, Sign.UNANSWERED)
        waits = [wait for wait in retry.waits if hop in wait.tries]
        for wait in waits:
            wait.tries[hop] += 1
        self._due[hop] = None
        late = [one for one in waits if one.tries[hop] >= LEAST_TRIES and now >= one.gives_up_at]
        self._give_up(hop, retry, late)

    def _give_up(self, hop: Hop, retry: _Retry, waits: list[_Wait]) -> None:
        for wait in waits:
            wait.tries = {}
            wait.silent.set(hop)
        self._drop_ended_waits(hop, retry)

    def _drop_ended_waits(self, hop: Hop, retry: _Retry) -> None:
        retry.waits = [wait for wait in retry.waits if hop in wait.tries]
        if not retry.waits:
            self._retries.pop(hop).task.cancel()

    # Receiving

    def on_crossed(self, hop: Hop, sent: int) -> None:
        """Note that the marker or probe with this sequence number has crossed a hop."""
        latest = max(sent, self._arrivals.get(hop, _Arrival()).sent)
        self._arrivals[hop] = _Arrival(latest, self._loop.now)
        self._mesh.observe(hop, Sign.ANSWERED)
        self._under_way.pop(hop, None)
        if arrival := self._listeners.get((hop, sent)):
            arrival.set(None)
        if retry := self._retries.get(hop):
            for wait in retry.waits:
                if sent > wait.since and hop in wait.tries:
                    del wait.tries[hop]
                    if not wait.tries:
                        wait.silent.set(None)
            self._drop_ended_waits(hop, retry)

    def on_arp(self, iface: Interface, arp: packets.Arp) -> None:
        """Count a host's answer to a marker, if it came back on the port that asked."""
        if arp.target_mac in self._asked:
            hop, sent, _ = self._asked[arp.target_mac]
            if (hop.iface, hop.to) == (iface, arp.sender_ip):
                del self._asked[arp.target_mac]
                self.on_crossed(hop, sent)

    def forget_old(self) -> None:
        """Forget arrivals and questions that are too old to matter."""
        oldest = self._loop.now - REMEMBERED_S
        self._arrivals = {hop: one for hop, one in self._arrivals.items() if one.at > oldest}
        self._asked = {name: one for name, one in self._asked.items() if one[2] > oldest}
