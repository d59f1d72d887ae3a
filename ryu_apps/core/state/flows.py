"""Flows, the rules that each has on each switch, and the UAVs that its packets may cross."""

import math
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, TypeVar

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.switch_messages import Action, HostPair, TableEntry
from ryu_apps.core.state.unsaved import Unsaved
from ryu_apps.planning.routing import Path

K = TypeVar("K")
RATE_HALF_LIFE_S = 4.0
UNKNOWN = Action(-1)  # a rule that may or may not be there: its switch has not told us


@dataclass(eq=False, slots=True)
class Move:
    """One attempt to change a flow's rules."""

    remaining: int  # steps that have yet to take effect
    in_flight: int = 0  # those sent, and not yet drained
    aborted: bool = False
    missed_review: bool = False

    def step_sent(self) -> None:
        self.in_flight += 1

    def step_drained(self) -> None:
        self.in_flight -= 1

    def step_took_effect(self) -> None:
        self.remaining -= 1


class RuleCounter(NamedTuple):
    packets: int
    since: float  # the first read that gave this count
    read_at: float
    octets: int = 0
    recent_octets: float = 0.0  # these two fade together
    recent_s: float = 0.0


@dataclass(eq=False, slots=True)
class Flow:
    id: str
    path: Path  # the last that worked, or the scenario's wish
    pair: HostPair | None = None  # None until both hosts of a scenario's flow are known
    learned: bool = False
    via: HostPair | None = None  # its hosts, where an address of `pair` lies behind a gateway
    own: frozenset[str] = frozenset()  # UAVs whose own computer is one of its hosts
    preferred: Path | None = None  # for its next move
    declared_mbit_s: float = 0.0
    rules: dict[str, Action] = field(default_factory=dict)
    ingress: set[str] = field(default_factory=set)  # where the source host may be sending
    adopted: bool = False  # from a table, so its host may be sending where we have not looked
    holds: set[str] = field(default_factory=set)
    move: Move | None = None
    working: bool = False
    expired: bool = False
    refused_by: frozenset[str] = frozenset()
    counters: dict[str, RuleCounter] = field(default_factory=dict)
    broken_at: float = 0.0
    stirred: bool = False  # packets may be on links that its rules no longer use
    doubted_at: float = -math.inf  # when a link or an uplink of it was given up for its silence
    active_at: float = 0.0
    view: str | None = None  # cached JSON

    @property
    def ends(self) -> HostPair | None:
        return self.via or self.pair

    @property
    def rate_mbit_s(self) -> float:
        """What its host offers: as declared, or as counted where it enters, whichever is more."""
        counters = (self.counters.get(uav) for uav in self.ingress)
        counted = [
            one.recent_octets * 8e-6 / one.recent_s for one in counters if one and one.recent_s
        ]
        return max([self.declared_mbit_s, *counted])


class Obstacle(Enum):
    NO_HOSTS = auto()
    NO_LINKS_YET = auto()
    NO_PATH = auto()
    NO_CHANNEL = auto()
    NO_WAY_AROUND = auto()
    UNANSWERED = auto()  # no marker crossed its new way
    NOT_EMPTY = auto()  # no marker came out of its old way
    REFUSED = auto()  # by a switch or a host: waiting will not help


@dataclass
class Trouble:
    """Why a flow is not where it should be. Decisions read `obstacle`; `reason` is for people."""

    obstacle: Obstacle
    reason: str
    since: float
    seen_at: float

    @property
    def final(self) -> bool:
        return self.obstacle is Obstacle.REFUSED


def _drop(index: dict[K, dict[Flow, None]], key: K, flow: Flow) -> None:
    del index[key][flow]
    if not index[key]:
        del index[key]


class FlowBook:
    """The owner of every `Flow`.

    Dictionaries serve as ordered sets here, so that the same events give the same messages.
    """

    def __init__(self, clock: Clock, unsaved: Unsaved) -> None:
        self._clock, self._unsaved = clock, unsaved
        self.by_id: dict[str, Flow] = {}
        self.by_pair: dict[HostPair, Flow] = {}
        self.by_ends: defaultdict[HostPair, dict[Flow, None]] = defaultdict(dict)
        self.by_host: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.holders: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.with_rule_on: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.troubles: dict[Flow, Trouble] = {}
        self.to_repair: dict[Flow, None] = OrderedDict()  # quick to pop from the front
        self.to_review: dict[Flow, None] = OrderedDict()
        self.vacated: set[str] = set()  # UAVs that have lost their last flow or their last rule
        self.turned: defaultdict[str, set[Flow]] = defaultdict(set)  # holders that are leaving it
        self.emptying: set[str] = set()  # UAVs from which the last holder has turned away
        self.ends_version = 0
        self.times_held: Counter[str] = Counter()

    def _changed(self, flow: Flow) -> None:
        flow.view = None
        self._unsaved.note("flow", flow.id)

    # Which flows there are

    def add(self, flow: Flow) -> None:
        self.by_id[flow.id] = flow
        if flow.pair:  # until then the scenario says all that there is
            self._changed(flow)
            self.by_pair[flow.pair] = flow
            self._index(flow)
            self.to_repair[flow] = None

    def _free_name(self, name: str) -> str:
        while name in self.by_id:
            name += "+"
        return name

    def rename(self, flow: Flow, name: str) -> None:
        del self.by_id[flow.id]
        self._changed(flow)
        flow.id = self._free_name(name)
        self.by_id[flow.id] = flow
        self._changed(flow)

    def learn(self, pair: HostPair) -> Flow:
        flow = Flow(
            self._free_name("-".join(pair)),
            (),
            pair,
            learned=True,
            active_at=self._clock.now,
            broken_at=self._clock.now,
        )
        self.add(flow)
        return flow

    def bind(self, flow: Flow, pair: HostPair) -> None:
        """Give a scenario's flow its hosts. If their traffic came first, that flow becomes it."""
        flow.pair, flow.active_at = pair, self._clock.now
        if learned := self.by_pair.get(pair):
            del self.by_id[learned.id]
            self._changed(learned)
            learned.declared_mbit_s = flow.declared_mbit_s
            learned.id, learned.learned, learned.expired = flow.id, False, False
        self.add(learned or flow)

    def remove(self, flow: Flow) -> None:
        self.hold(flow, ())
        for uav in list(flow.rules):
            self.set_rule(flow, uav, None)
        del self.by_id[flow.id]
        self._changed(flow)
        for pending in (self.troubles, self.to_repair, self.to_review):
            pending.pop(flow, None)
        if flow.pair:
            del self.by_pair[flow.pair]
            self._unindex(flow)

    def _index(self, flow: Flow) -> None:
        if ends := flow.ends:
            self.ends_version += 1
            self.by_ends[ends][flow] = None
            for ip in ends:
                self.by_host[ip][flow] = None

    def _unindex(self, flow: Flow) -> None:
        if ends := flow.ends:
            self.ends_version += 1
            _drop(self.by_ends, ends, flow)
            for ip in set(ends):
                _drop(self.by_host, ip, flow)

    def set_ends(self, flow: Flow, ends: HostPair) -> None:
        if ends != flow.ends:
            self._unindex(flow)
            flow.via = None if ends == flow.pair else ends
            self._index(flow)
            self._changed(flow)
            self.disturb([flow])

    # Where a flow runs

    def set_path(self, flow: Flow, path: Path, working: bool) -> None:
        if (path, working) != (flow.path, flow.working):
            flow.broken_at = self._clock.now if flow.working else flow.broken_at
            flow.path, flow.working = path, working
            self._changed(flow)

    def set_ingress(self, flow: Flow, uavs: Iterable[str]) -> None:
        earlier, flow.ingress = flow.ingress, set(uavs)
        flow.stirred = flow.stirred or not earlier <= flow.ingress

    def set_own(self, flow: Flow, uavs: frozenset[str]) -> None:
        flow.own = uavs

    def prefer(self, flow: Flow, path: Path | None) -> None:
        flow.preferred = path

    def set_adopted(self, flow: Flow) -> None:
        flow.adopted = True

    def steered(self, flow: Flow, uav: str) -> None:
        flow.adopted = False
        self.set_ingress(flow, flow.ingress & {uav})

    def set_rule(self, flow: Flow, uav: str, action: Action | None) -> None:
        flow.view = None
        if action:
            flow.rules[uav] = action
            self.with_rule_on[uav][flow] = None
        elif flow.rules.pop(uav, None):
            del self.with_rule_on[uav][flow]
            flow.counters.pop(uav, None)
            if not self.with_rule_on[uav]:
                self.vacated.add(uav)

    def hold(self, flow: Flow, uavs: Iterable[str]) -> None:
        """A flow of a UAV's own computer does not hold it, for it ends when the UAV leaves."""
        held = set(uavs) - flow.own
        for uav in held - flow.holds:
            self.holders[uav][flow] = None
            self.times_held[uav] += 1
        for uav in flow.holds - held:
            del self.holders[uav][flow]
            self.turned[uav].discard(flow)
            if not self.holders[uav]:
                self.vacated.add(uav)
        flow.holds = held

    def turn_away(self, flow: Flow, uavs: Iterable[str]) -> None:
        """The flow still holds these UAVs, but no new packet of it is sent their way."""
        for uav in flow.holds.intersection(uavs):
            self.turned[uav].add(flow)
            if self.all_have_turned(uav):
                self.emptying.add(uav)

    def all_have_turned(self, uav: str) -> bool:
        return len(self.turned[uav]) == len(self.holders[uav])

    def take_emptying(self) -> set[str]:
        emptying, self.emptying = self.emptying, set()
        return emptying

    def set_stirred(self, flow: Flow, stirred: bool) -> None:
        flow.stirred = stirred

    def doubt(self, flows: Iterable[Flow]) -> None:
        for flow in flows:
            flow.doubted_at, flow.stirred = self._clock.now, True

    def crossing(self, a: str, b: str) -> list[Flow]:
        flows = {**self.holders[a], **{f: None for f in self.with_rule_on[a] if a in f.own}}
        return [flow for flow in flows if b in flow.holds or b in flow.own]

    def is_in_use(self, a: str, b: str) -> bool:
        return any(b in flow.rules for flow in self.with_rule_on[a])

    def reconsider(self, uav: str) -> None:
        """Have the release gate look at this UAV again."""
        self.vacated.add(uav)

    def take_vacated(self) -> set[str]:
        vacated, self.vacated = self.vacated, set()
        return vacated

    def cached_view(self, flow: Flow, render: Callable[[Flow], str]) -> str:
        flow.view = flow.view or render(flow)
        return flow.view

    # Whether it is in use

    def saw_packet(self, flow: Flow) -> None:
        flow.active_at, flow.expired = self._clock.now, False

    def saw_counter(self, flow: Flow, uav: str, entry: TableEntry, asked_at: float) -> None:
        old, now = flow.counters.get(uav), self._clock.now
        since, octets, seconds = now, 0.0, 0.0
        if old and old.packets == entry.packets:
            since = old.since
        else:
            flow.active_at = now
        if old and entry.octets >= old.octets:
            fading = 0.5 ** ((asked_at - old.read_at) / RATE_HALF_LIFE_S)
            octets = old.recent_octets * fading + entry.octets - old.octets
            seconds = old.recent_s * fading + asked_at - old.read_at
        flow.counters[uav] = RuleCounter(
            entry.packets, since, asked_at, entry.octets, octets, seconds
        )

    def set_expired(self, flow: Flow, expired: bool) -> None:
        flow.expired = expired

    # What keeps it from moving

    def set_trouble(
        self, flow: Flow, obstacle: Obstacle, reason: str, for_s: float = 0.0
    ) -> Trouble:
        """A trouble keeps its age when its cause changes, and a refusal outlasts other causes."""
        now = self._clock.now
        trouble = self.troubles.setdefault(flow, Trouble(obstacle, reason, now - for_s, now))
        trouble.seen_at = now
        if not trouble.final:
            trouble.obstacle, trouble.reason = obstacle, reason
        return trouble

    def refused(self, flow: Flow, uav: str, reason: str) -> None:
        flow.refused_by |= {uav}
        self.troubles[flow] = Trouble(Obstacle.REFUSED, reason, self._clock.now, self._clock.now)

    def forget_refusals(self, flow: Flow) -> None:
        flow.refused_by = frozenset()

    def clear_trouble(self, flow: Flow) -> None:
        self.troubles.pop(flow, None)

    # Moves, and the flows that wait to be looked at

    def begin_move(self, flow: Flow, steps: int) -> Move:
        flow.move = Move(steps)
        return flow.move

    def end_move(self, flow: Flow, rests_on: Path | None) -> None:
        move, flow.move = flow.move, None
        if rests_on and move and not move.missed_review and flow not in self.troubles:
            self.set_path(flow, rests_on, True)
        else:
            self.to_review[flow] = None

    def next_to_look_at(self) -> Flow:
        """Repairs come first. A stopped move ends here, once nothing of it is in flight."""
        flow = next(iter(self.to_repair or self.to_review))
        self.to_repair.pop(flow, None)
        self.to_review.pop(flow, None)
        if flow.move and flow.move.aborted and not flow.move.in_flight:
            flow.move = None
        elif flow.move:
            flow.move.missed_review = True
        return flow

    def review(self, flows: Iterable[Flow]) -> None:
        """Look at these flows again, once any move that they are in has ended."""
        self.to_review.update(dict.fromkeys(flows))

    def reorder_reviews(self, order: Iterable[Flow]) -> None:
        """Of the flows that wait to be looked at, these go first."""
        first = [flow for flow in order if flow in self.to_review]
        self.to_review = OrderedDict.fromkeys([*first, *self.to_review])

    def disturb(self, flows: Iterable[Flow]) -> None:
        """What a move of these flows assumed no longer holds: stop it, and look again first."""
        for flow in flows:
            if flow.move:
                flow.move.aborted = True
            self.to_repair[flow] = None

    def is_settled(self, flow: Flow) -> bool:
        return not (flow.move or flow in self.to_repair or flow in self.to_review)
