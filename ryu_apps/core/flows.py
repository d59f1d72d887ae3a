"""Flows, the rules that each has on each switch, and the UAVs that its packets may cross."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ryu_apps.core.messages import Action, HostPair
from ryu_apps.core.routing import Path

UNKNOWN = Action(-1)  # a rule that may or may not be there: its switch has not told us


@dataclass(eq=False, slots=True)
class Move:
    """One attempt to change a flow's rules."""

    remaining: int  # steps that have yet to take effect
    in_flight: int = 0  # of those, the ones sent
    aborted: bool = False


@dataclass(eq=False, slots=True)
class Flow:
    id: str
    path: Path  # the last that worked, or the scenario's wish
    pair: HostPair | None = None  # None until both hosts of a scenario's flow are known
    learned: bool = False
    rules: dict[str, Action] = field(default_factory=dict)
    ingress: set[str] = field(default_factory=set)  # where the source host may be sending
    holds: set[str] = field(default_factory=set)
    move: Move | None = None
    working: bool = False
    expired: bool = False
    refused_by: frozenset[str] = frozenset()
    packets: int = -1
    active_at: float = 0.0
    view: str | None = None  # cached JSON


@dataclass
class Trouble:
    reason: str
    since: float
    final: bool = False  # waiting will not help


class FlowBook:
    """Dictionaries serve as ordered sets here, so that the same events give the same messages."""

    def __init__(self) -> None:
        self.by_id: dict[str, Flow] = {}
        self.by_pair: dict[HostPair, Flow] = {}
        self.by_host: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.holders: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.with_rule_on: defaultdict[str, dict[Flow, None]] = defaultdict(dict)
        self.troubles: dict[Flow, Trouble] = {}
        self.to_repair: dict[Flow, None] = OrderedDict()  # quick to pop from the front
        self.to_review: dict[Flow, None] = OrderedDict()
        self.vacated: set[str] = set()  # UAVs that have lost their last flow or their last rule

    def add(self, flow: Flow) -> None:
        self.by_id[flow.id] = flow
        if flow.pair:
            self.by_pair[flow.pair] = flow
            for ip in flow.pair:
                self.by_host[ip][flow] = None
            self.to_repair[flow] = None

    def learn(self, pair: HostPair, now: float) -> Flow:
        name = "-".join(pair)
        while name in self.by_id:
            name += "+"
        flow = Flow(name, (), pair, learned=True, active_at=now)
        self.add(flow)
        return flow

    def remove(self, flow: Flow) -> None:
        self.hold(flow, ())
        for uav in list(flow.rules):
            self.set_rule(flow, uav, None)
        del self.by_id[flow.id]
        for pending in (self.troubles, self.to_repair, self.to_review):
            pending.pop(flow, None)
        if flow.pair:
            del self.by_pair[flow.pair]
            for ip in flow.pair:
                del self.by_host[ip][flow]
                if not self.by_host[ip]:
                    del self.by_host[ip]

    def set_rule(self, flow: Flow, uav: str, action: Action | None) -> None:
        flow.view = None
        if action:
            flow.rules[uav] = action
            self.with_rule_on[uav][flow] = None
        elif flow.rules.pop(uav, None):
            del self.with_rule_on[uav][flow]
            if not self.with_rule_on[uav]:
                self.vacated.add(uav)

    def hold(self, flow: Flow, uavs: Iterable[str]) -> None:
        held = set(uavs)
        for uav in held - flow.holds:
            self.holders[uav][flow] = None
        for uav in flow.holds - held:
            del self.holders[uav][flow]
            if not self.holders[uav]:
                self.vacated.add(uav)
        flow.holds = held

    def review(self, flows: Iterable[Flow]) -> None:
        """Look at these flows again, once any move that they are in has ended."""
        self.to_review.update(dict.fromkeys(flows))

    def disturb(self, flows: Iterable[Flow]) -> None:
        """What a move of these flows assumed no longer holds: stop it, and look again first."""
        for flow in flows:
            if flow.move:
                flow.move.aborted = True
            self.to_repair[flow] = None

    def crossing(self, a: str, b: str) -> list[Flow]:
        return [flow for flow in self.holders[a] if b in flow.holds]

    def is_settled(self, flow: Flow) -> bool:
        return not (flow.move or flow in self.to_repair or flow in self.to_review)
