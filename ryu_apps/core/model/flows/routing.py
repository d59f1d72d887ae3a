"""What the choice of a flow's next path goes by, and what keeps the flow from it."""

from dataclasses import field
from enum import Enum, auto
from typing import NamedTuple

from ryu_apps.core.model.topology.nodes import Hop
from ryu_apps.core.ownership import OwnedDict, owned
from ryu_apps.planning.routing import Path


class Obstacle(NamedTuple):
    """What keeps one flow off a hop that markers do cross. Its `reason` is for people."""

    hop: Hop
    reason: str
    found_at: float
    has_lost_packets: bool = False  # the flow was moved there, and nothing of it came through


@owned
class Routing:
    """What one flow's earlier moves have left for its next."""

    preferred: Path | None = None
    previous_path: Path = ()  # to which it returns if its path does not carry it
    obstacles: OwnedDict[Hop, Obstacle] = field(default_factory=dict)
    refused_by: frozenset[str] = frozenset()
    moves_begun: int = 0
    moved_because: str = ""  # the cause of its latest change of path, for people

    def has_lost_packets_on(self, hop: Hop) -> bool:
        """Say whether the flow was moved onto this hop, and nothing of it came through."""
        obstacle = self.obstacles.get(hop)
        return obstacle is not None and obstacle.has_lost_packets

    def prefer(self, path: Path | None) -> None:
        """Set the path that the next move tries first."""
        self.preferred = path

    def note_cause(self, cause: str) -> None:
        """Note why the flow is about to change its path."""
        self.moved_because = cause

    def forget_obstacles(self) -> None:
        """Allow the flow to try those hops again."""
        self.obstacles.clear()

    def forget_refusals(self) -> None:
        """Allow the switches that refused the flow's rule to be asked again."""
        self.refused_by = frozenset()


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
