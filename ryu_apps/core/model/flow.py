"""The records of one flow. `Flows` owns them all."""

from dataclasses import field
from enum import Enum, auto
from typing import NamedTuple

from ryu_apps.aliases import is_alias
from ryu_apps.core.model.messages import Action, Backup, HostPair
from ryu_apps.core.model.topology.nodes import Hop
from ryu_apps.core.ownership import OwnedDict, OwnedSet, owned
from ryu_apps.planning.routing import Path

UNKNOWN = Action(-1)  # a rule that may or may not be there: its switch has not told us


@owned
class Move:
    """One attempt to change a flow's rules."""

    path: Path  # to which it leads the flow; empty if it only deletes
    in_flight: OwnedSet[object] = field(default_factory=set)  # steps sent and not yet drained
    aborted: bool = False

    def step_sent(self, step: object) -> None:
        """Note that a step has gone out. An aborted move cannot end until that has drained."""
        self.in_flight.add(step)

    def step_drained(self, step: object) -> None:
        """Note that a step will have no further effect."""
        self.in_flight.discard(step)


class RuleCounter(NamedTuple):
    """What the reads of one rule's counters have shown."""

    packets: int
    since: float  # the first read that gave this count
    read_at: float
    octets: int = 0
    recent_octets: float = 0.0  # these two fade together
    recent_s: float = 0.0


class Obstacle(NamedTuple):
    """What keeps one flow off a hop that markers do cross. Its `reason` is for people."""

    hop: Hop
    reason: str
    found_at: float
    has_lost_packets: bool = False  # the flow was moved there, and nothing of it came through


class Multicast(NamedTuple):
    """What a flow knows of the multicast stream that it carries to one listener."""

    group: str
    entries: frozenset[str] = frozenset()  # the UAVs at which the stream may be entering the mesh
    is_for_port: bool = False  # it is delivered to all hosts on the listener's port


@owned
class Flow:
    """All IPv4 traffic from one address to another, which may be a listener's alias."""

    id: str
    path: Path  # the last that worked, or the scenario's wish
    pair: HostPair | None = None  # None until both hosts of a scenario's flow are known
    learned: bool = False
    via: HostPair | None = None  # its hosts, where an address of `pair` lies behind a gateway
    multicast: Multicast | None = None
    own: frozenset[str] = frozenset()  # UAVs whose own computer is one of its hosts
    preferred: Path | None = None  # for its next move
    previous_path: Path = ()  # to which it returns if its path does not carry it
    declared_mbit_s: float = 0.0
    rules: OwnedDict[str, Action] = field(default_factory=dict)
    backups: OwnedDict[str, Backup] = field(default_factory=dict)  # of those rules
    bundles: OwnedDict[str, int] = field(default_factory=dict)  # that those rules send in
    ingress: OwnedSet[str] = field(default_factory=set)  # where the source host may be sending
    adopted: bool = False  # from a table, so its host may be sending where we have not looked
    holds: OwnedSet[str] = field(default_factory=set)  # every UAV that its packets may reach
    move: Move | None = None
    moves_begun: int = 0
    moved_because: str = ""  # the cause of its latest change of path, for people
    working: bool = False
    expired: bool = False
    refused_by: frozenset[str] = frozenset()
    counters: OwnedDict[str, RuleCounter] = field(default_factory=dict)
    broken_at: float = 0.0
    active_at: float = 0.0
    obstacles: OwnedDict[Hop, Obstacle] = field(default_factory=dict)
    # Hops that may still hold its packets, each with the time of the last that was sent onto it.
    left_hops: OwnedDict[Hop, float] = field(default_factory=dict)
    way_unknown_at: float | None = None  # since then its packets may be on any hop that it holds

    @property
    def endpoints(self) -> HostPair | None:
        """Return the addresses of the two hosts, which may be gateways for those of `pair`."""
        return self.via or self.pair

    @property
    def group(self) -> str | None:
        """Return the group of a multicast flow."""
        return self.multicast.group if self.multicast else None

    @property
    def has_alias(self) -> bool:
        """Say whether the flow is multicast. After a restart, that is known before its group is."""
        return self.pair is not None and is_alias(self.pair[1])

    @property
    def may_expire(self) -> bool:
        """Say whether the flow ends when it is idle. A multicast flow ends with its stream."""
        return self.learned and not self.has_alias

    @property
    def rate_mbit_s(self) -> float:
        """Return the flow's rate as declared, or as counted at its ingress if that is more."""
        rate = self.declared_mbit_s
        for uav in self.ingress:
            counter = self.counters.get(uav)
            if counter and counter.recent_s:
                rate = max(rate, counter.recent_octets * 8e-6 / counter.recent_s)
        return rate


class BlockerKind(Enum):
    """The kinds of thing that keep a flow from the path that it should have."""

    NO_HOSTS = auto()
    NO_LINKS_YET = auto()
    NO_PATH = auto()
    NO_CHANNEL = auto()
    NO_WAY_AROUND = auto()
    UNANSWERED = auto()  # no marker crossed its new path
    REFUSED = auto()  # by a switch or a host: waiting will not help
    INTERNAL_ERROR = auto()


@owned
class Blocker:
    """Why a flow is not where it should be. Its `reason` is for people."""

    kind: BlockerKind
    reason: str
    since: float
    seen_at: float

    @property
    def final(self) -> bool:
        """Say whether waiting will not help."""
        return self.kind is BlockerKind.REFUSED
