"""The records of one flow. `Flows` owns them all."""

from dataclasses import field
from typing import NamedTuple

from ryu_apps.aliases import is_alias
from ryu_apps.core.model.flows.activity import Activity
from ryu_apps.core.model.flows.old_paths import OldPaths
from ryu_apps.core.model.flows.routing import Routing
from ryu_apps.core.model.messages import Action, Backup, HostPair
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
    working: bool = False
    move: Move | None = None

    # What the switches have, and where its packets go by that
    rules: OwnedDict[str, Action] = field(default_factory=dict)
    backups: OwnedDict[str, Backup] = field(default_factory=dict)  # of those rules
    bundles: OwnedDict[str, int] = field(default_factory=dict)  # that those rules send in
    ingress: OwnedSet[str] = field(default_factory=set)  # where the source host may be sending
    adopted: bool = False  # from a table, so its host may be sending where we have not looked
    holds: OwnedSet[str] = field(default_factory=set)  # every UAV that its packets may reach

    # The subjects' own records
    activity: Activity = field(default_factory=Activity)
    routing: Routing = field(default_factory=Routing)
    old_paths: OldPaths = field(default_factory=OldPaths)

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
        return self.activity.rate_mbit_s(self.ingress)
