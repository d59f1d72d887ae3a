"""What a mesh is made of. `Mesh` owns them all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ryu_apps.core.state.switch_messages import LOCAL, ForeignRule, Onboarding, Sharing
from topologies.layout import Node
from topologies.physics import Position

End = tuple[str, int]  # a UAV and one of its ports
UavState = Literal["active", "spare", "cordoned", "draining", "released"]


class Leg(NamedTuple):
    """One direction of a link, or both directions between a UAV and a host."""

    uav: str
    port: int
    to: str  # a UAV, or the host's address
    is_host: bool = False

    @property
    def end(self) -> End:
        return self.uav, self.port

    @property
    def silence(self) -> str:
        if self.is_host:
            return f"host {self.to} does not answer through {self.uav}"
        return f"no packet gets from {self.uav} to {self.to}"


@dataclass(eq=False)
class Uav:
    node: Node
    state: UavState
    replaces: str | None = None
    position_m: Position | None = None
    staged: bool = False  # its spare gets its rules ahead of the retirement
    forced: bool = False  # draining whatever it strands
    connected: bool = False
    ready: bool = False  # connected, and its table has been read
    seen: bool = False  # its table has been read at some time since the controller started
    ports: set[int] = field(default_factory=set)
    macs: dict[int, bytes] = field(default_factory=dict)  # by port, while it is down too
    sharing: dict[int, Sharing] = field(default_factory=dict)
    foreign: Sequence[ForeignRule] = ()  # as last read
    onboarding: Onboarding | None = None

    @property
    def id(self) -> str:
        return self.node.id


@dataclass(eq=False)
class Host:
    ip: str
    mac: bytes
    ports: dict[str, int] = field(default_factory=dict)  # by UAV; a spare makes it two
    answers_arp: bool = True  # false for an address that has only been seen in packets

    @property
    def aboard(self) -> str | None:
        """The UAV whose own computer this is."""
        return next((uav for uav, port in self.ports.items() if port == LOCAL), None)

    def leg(self, uav: str) -> Leg:
        return Leg(uav, self.ports[uav], self.ip, True)
