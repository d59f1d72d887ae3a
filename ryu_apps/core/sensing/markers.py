"""Markers: our own packets, sent to learn whether a leg carries any, and when it is empty.

A marker that arrives shows that its leg works, and that all that was queued before it has left.
On a link it is a signed probe. To a host it is an ARP request, which the answer brings back.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from ryu_apps.core.state.members import End, Leg
from ryu_apps.core.state.world import World
from ryu_apps.core.switches import frames
from ryu_apps.core.switches.channels import PROMPT_S, Channels

RESEND_S = 0.05
ANSWER_S = 1.0  # then a leg counts as unanswered
LEAST_TRIES = 5
MOST_UNDER_WAY = 10  # in band, where markers and their reports share the users' queues
REMEMBERED_S = 60.0
_NUMBERS = 1 << 24


@dataclass(eq=False, slots=True)
class _Wait:
    since: int
    began_at: float
    limit_s: float
    then: Callable[[Leg | None], None]
    legs: dict[Leg, int] = field(default_factory=dict)  # still to be crossed, with their tries


@dataclass(slots=True)
class _Chase:
    """The markers on one leg, and those who wait for them."""

    began_at: float
    waits: list[_Wait] = field(default_factory=list)
    last_sent: int = 0
    tries: int = 0
    look: int = 0  # the number of the present wait for a barrier
    fenced: str | None = None


class Markers:
    def __init__(self, world: World, channels: Channels, secret: bytes) -> None:
        self._world, self._mesh, self._channels, self._secret = world, world.mesh, channels, secret
        self._clock = world.clock
        self._crossed: dict[Leg, tuple[int, float]] = {}  # the moment sent, and the time arrived
        self._chases: dict[Leg, _Chase] = {}
        self._due: dict[Leg, None] = OrderedDict()  # quick to pop from the front
        self._under_way: dict[Leg, float] = {}  # until when
        self._asked: dict[bytes, tuple[Leg, int, float]] = {}
        self._sent_once: dict[tuple[Leg, int], tuple[Callable[[], None], float]] = {}
        self._first_number = int.from_bytes(frames.sign(b"markers", secret)[:3], "big")
        self._clock.every(REMEMBERED_S, self._forget)

    def heard_at(self, leg: Leg) -> float:
        return self._crossed.get(leg, (0, -math.inf))[1]

    def is_chasing(self, leg: Leg) -> bool:
        return leg in self._chases

    def has_crossed(self, leg: Leg, since: int, within_s: float = math.inf) -> bool:
        sent, arrived_at = self._crossed.get(leg, (0, -math.inf))
        return sent > since and self._clock.now - arrived_at <= within_s

    def cross(
        self,
        legs: Iterable[Leg],
        since: int,
        then: Callable[[Leg | None], None] = lambda _: None,
        *,
        limit_s: float = ANSWER_S,
        within_s: float = math.inf,
    ) -> None:
        """Call back once a marker sent after that moment has crossed each leg, or with a leg that
        none crossed. One that arrived earlier counts if it did so `within_s` of now.
        """
        wait = _Wait(since, self._clock.now, limit_s, then)
        wait.legs = {leg: 0 for leg in legs if not self.has_crossed(leg, since, within_s)}
        for leg in wait.legs:
            chase = self._chases.get(leg)
            if chase is None:
                chase = self._chases[leg] = _Chase(self._clock.now)
                self._clock.after(RESEND_S, partial(self._look_first, leg, chase))
            chase.waits.append(wait)
            if chase.last_sent <= since:
                self._due[leg] = None
        if not wait.legs:
            then(None)

    def send_once(self, leg: Leg, then: Callable[[], None]) -> None:
        """One marker, now, from the leg's own UAV. Calls back only if this very one arrives."""
        if self._mesh.has_leg(leg):
            moment = self._ask_host(leg) if leg.is_host else self.probe(leg, bounce=False)
            self._sent_once[leg, moment] = then, self._clock.now

    def _trip_s(self, leg: Leg) -> float:
        channel = self._channels.by_uav.get(leg.uav)
        return channel.round_trip_s if channel else 0.0

    def flush(self) -> None:
        """At the end of a turn, so that all who asked in it share one marker."""
        now, is_paced = self._clock.now, bool(self._mesh.in_band)
        if self._due and is_paced:
            self._under_way = {leg: until for leg, until in self._under_way.items() if until > now}
        while self._due and not (is_paced and len(self._under_way) >= MOST_UNDER_WAY):
            leg = next(iter(self._due))
            del self._due[leg]
            if chase := self._chases.get(leg):
                if is_paced:
                    self._under_way[leg] = now + RESEND_S + 2 * self._trip_s(leg)
                self._send(leg, chase)

    def hello(self, end: End) -> int:
        """A probe for all who hear this port. Returns its moment."""
        return self._probe(end, False, b"")

    def greet(self, end: End, mac: bytes) -> None:
        """The same, for one of them."""
        self._probe(end, False, mac)

    def probe(self, leg: Leg, bounce: bool) -> int:
        far = self._mesh.reverse(leg).end
        if self._mesh.is_shared(far) and self._mesh.is_shared(leg.end):
            return self._probe(leg.end, bounce, self._mesh.mac_of(far))
        if bounce and not self._mesh.uavs[leg.to].seen:
            return self.bounce_off_anything(leg.end)
        return self._probe(leg.end, bounce, b"")

    def bounce_off_anything(self, end: End) -> int:
        """Any switch with our rules returns one of these, whichever version left them there."""
        probe = frames.Probe(
            self._mesh.uavs[end[0]].node.dpid, end[1], self._clock.now, self._clock.moment()
        )
        self._channels.packet_out(*end, frames.lldp_bounce_frame(probe, self._secret))
        self._channels.packet_out(*end, frames.probe_frame(probe, self._secret, True))
        return probe.moment

    def bounce_off(self, end: End, mac: bytes) -> None:
        self._probe(end, True, mac)

    def _probe(self, end: End, bounce: bool, to: bytes) -> int:
        dpid = self._mesh.uavs[end[0]].node.dpid
        probe = frames.Probe(dpid, end[1], self._clock.now, self._clock.moment())
        frame = frames.probe_frame(probe, self._secret, bounce, self._mesh.mac_of(end), to)
        self._channels.packet_out(*end, frame)
        return probe.moment

    def _sender(self, leg: Leg) -> str:
        is_prompt = self._channels.is_prompt
        from_far_end = not leg.is_host and not is_prompt(leg.uav) and is_prompt(leg.to)
        return leg.to if from_far_end else leg.uav

    def _send(self, leg: Leg, chase: _Chase) -> None:
        if not self._mesh.has_leg(leg):
            self._fail(leg, chase, chase.waits)
            return
        chase.last_sent = self._clock.moment()
        if leg.is_host:
            self._ask_host(leg)
        else:
            self._send_on_link(leg, is_first=not chase.tries)

    def _ask_host(self, leg: Leg) -> int:
        moment = self._clock.moment()
        number = (self._first_number + moment) % _NUMBERS
        name = frames.MARKER_PREFIX + number.to_bytes(3, "big")
        self._asked[name] = leg, moment, self._clock.now
        question = frames.Arp(True, name, frames.NO_ADDRESS, leg.to)
        frame = frames.arp_frame(question, self._mesh.hosts[leg.to].mac, frames.SEEKER_MAC)
        self._channels.packet_out(leg.uav, leg.port, frame)
        return moment

    def _send_on_link(self, leg: Leg, is_first: bool) -> None:
        """A bounce crosses a link both ways, and needs the channel of one end only.

        The first marker is therefore a bounce, which saves messages.
        It is never bounced off a draining UAV, where it would count as traffic.
        """
        back, is_prompt = self._mesh.reverse(leg), self._channels.is_prompt
        drains = [self._mesh.uavs[uav].state == "draining" for uav in (leg.uav, leg.to)]
        if self._sender(leg) != leg.uav:
            self.probe(back, bounce=True)
        elif not is_prompt(leg.to):
            self.probe(leg, bounce=True)
        elif all(drains) or not is_first:
            self.probe(leg, bounce=False)
        else:
            if back in self._due and (chase := self._chases.get(back)):
                del self._due[back]
                chase.last_sent = self._clock.moment()
            self.probe(back if drains[1] else leg, bounce=True)

    def _look_first(self, leg: Leg, chase: _Chase) -> None:
        """While all answers come late, a second marker would only make them later."""
        if self._chases.get(leg) is chase:
            usual_s = max(self._channels.latency_s, self._trip_s(leg))
            if (left_s := chase.began_at + 2 * usual_s - self._clock.now) > 1e-3:
                self._clock.after(left_s, partial(self._look_first, leg, chase))
            else:
                self._look_again(leg, chase, 0)

    def _look_again(self, leg: Leg, chase: _Chase, look: int) -> None:
        """A try counts once its switch has answered a barrier, or a slow channel would fail it."""
        is_current = self._chases.get(leg) is chase and chase.look == look
        if is_current and self._mesh.in_band and (leg in self._due or self._is_young(leg)):
            self._clock.after(RESEND_S, partial(self._look_again, leg, chase, look))
        elif is_current:
            # Should that switch stall, the far end takes over.
            self._clock.after(PROMPT_S, partial(self._look_again, leg, chase, look))
            if (sender := self._sender(leg)) != chase.fenced:
                chase.fenced = sender
                self._channels.fence(sender, partial(self._try_again, leg, chase, look))

    def _is_young(self, leg: Leg) -> bool:
        return self._under_way.get(leg, 0.0) > self._clock.now + 1e-6

    def _try_again(self, leg: Leg, chase: _Chase, look: int, answered: bool) -> None:
        if self._chases.get(leg) is not chase or chase.look != look:
            return
        now, chase.fenced, chase.look = self._clock.now, None, look + 1
        pause_s = 2 * RESEND_S if self._mesh.in_band and chase.tries > LEAST_TRIES else RESEND_S
        self._clock.after(pause_s, partial(self._look_again, leg, chase, chase.look))
        chase.tries += answered
        if chase.tries >= LEAST_TRIES and now - chase.began_at >= ANSWER_S and self._is_silent(leg):
            self._mesh.set_unanswered(leg, chase.began_at)
        waits = [wait for wait in chase.waits if leg in wait.legs]
        for wait in waits:
            wait.legs[leg] += 1
        late = [w for w in waits if w.legs[leg] >= LEAST_TRIES and now - w.began_at >= w.limit_s]
        self._due[leg] = None
        self._fail(leg, chase, late)

    def _is_silent(self, leg: Leg) -> bool:
        return self._mesh.has_leg(leg) and self._clock.now - self.heard_at(leg) >= ANSWER_S

    def _fail(self, leg: Leg, chase: _Chase, waits: list[_Wait]) -> None:
        failed = [wait for wait in waits if wait.legs]
        for wait in failed:
            wait.legs = {}
        self._settle(leg, chase)
        for wait in failed:
            wait.then(leg)

    def _settle(self, leg: Leg, chase: _Chase) -> None:
        chase.waits = [wait for wait in chase.waits if leg in wait.legs]
        if not chase.waits:
            del self._chases[leg]

    def on_crossed(self, leg: Leg, sent: int) -> None:
        self._crossed[leg] = max(sent, self._crossed.get(leg, (0,))[0]), self._clock.now
        self._mesh.set_answered(leg)
        self._under_way.pop(leg, None)
        if chase := self._chases.get(leg):
            served = [wait for wait in chase.waits if sent > wait.since and leg in wait.legs]
            for wait in served:
                del wait.legs[leg]
            self._settle(leg, chase)
            for wait in [wait for wait in served if not wait.legs]:
                wait.then(None)
        if once := self._sent_once.pop((leg, sent), None):
            once[0]()

    def on_arp(self, end: End, arp: frames.Arp) -> None:
        leg, sent, _ = self._asked.get(arp.target_mac, (None, 0, 0.0))
        if leg and leg == (*end, arp.sender_ip, True):
            del self._asked[arp.target_mac]
            self.on_crossed(leg, sent)

    def _forget(self) -> None:
        oldest = self._clock.now - REMEMBERED_S
        self._crossed = {leg: one for leg, one in self._crossed.items() if one[1] > oldest}
        self._asked = {name: one for name, one in self._asked.items() if one[2] > oldest}
        self._sent_once = {key: one for key, one in self._sent_once.items() if one[1] > oldest}
