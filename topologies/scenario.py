"""The scenario file, as written. `layout` fills in what it leaves out."""

import math
from contextlib import suppress
from ipaddress import IPv4Address
from typing import Annotated, Literal

import yaml
from pydantic import AfterValidator, Field, field_validator

from topologies.fields import Count, Dpid, Name, Number, Record, SystemId
from topologies.frames import untagged
from topologies.physics import Metres, Origin, Position, Positive, Radio, Rotors
from topologies.slots import check_heartbeat

FORMAT_VERSION = 1
MOST_UAVS = 10_000
MOST_LINKS = 500_000
MOST_FLOWS = 100_000
RuleTime = Annotated[Number, Field(ge=0, le=60_000)]


class RuleTimes(Record):
    insert: RuleTime = 5.0
    modify: RuleTime = 10.0
    delete: RuleTime = 5.0


class Waypoint(Record):
    time_s: Annotated[Number, Field(gt=0, le=1e7)]
    position_m: tuple[Metres, Metres, Metres]


class UavEntry(Record):
    id: Name
    position_m: tuple[Metres, Metres, Metres] | None = None
    mass_kg: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    hover_power_w: Positive | None = None
    dpid: Dpid | None = None
    system_id: SystemId | None = None
    replaces: Name | None = None
    waypoints: Annotated[tuple[Waypoint, ...], Field(max_length=10_000)] = ()


def is_routed_group(ip: str) -> bool:
    """Say whether this is a group that only its listeners get. 224.0.0.0/24 goes to all hosts."""
    return IPv4Address(ip).is_multicast and not ip.startswith("224.0.0.")


def _check_group(text: str) -> str:
    with suppress(ValueError):
        if is_routed_group(text):
            return text
    raise ValueError("must be a multicast address outside 224.0.0.0/24, such as 239.1.1.1")


Group = Annotated[str, AfterValidator(_check_group)]


class FlowEntry(Record):
    id: Name
    src: Name
    dst: Name
    path: tuple[Name, ...] | None = None
    rate_mbit_s: Annotated[Number, Field(ge=0, le=100_000)] = 0.0
    group: Group | None = None  # it is multicast, and `dst` is one of its viewers


MIN_MTU_BYTES = 100  # the controller's probes must still fit
Queueing = Literal["fifo", "fair", "priority"]


class Conditions(Record):
    """Of one direction of an emulated link. The defaults make a perfect cable."""

    loss_percent: Annotated[Number, Field(ge=0, le=100)] = 0.0
    rate_mbit_s: Annotated[Number, Field(ge=0.001, le=100_000)] | None = None
    queue_packets: Annotated[Count, Field(ge=1, le=100_000)] = 100
    delay_ms: Annotated[Number, Field(ge=0, le=60_000)] = 0.0
    queueing: Queueing = "fifo"
    mtu_bytes: Annotated[Count, Field(ge=MIN_MTU_BYTES, le=1500)] | None = None  # none announces it

    def passes(self, frame: bytes) -> bool:
        """Say whether a frame is short enough for the link. As in Linux, a tag does not count."""
        return self.mtu_bytes is None or len(untagged(frame)) - 14 <= self.mtu_bytes


class ConditionsEntry(Conditions):
    between: tuple[Name, Name] | None = None  # left out: every link
    one_way: bool = False


Duration = Annotated[Number, Field(ge=0, le=1e7)]


class Fleet(Record):
    base_m: tuple[Metres, Metres, Metres] = (0.0, 0.0, 0.0)
    speed_m_s: Positive = 10.0
    endurance_s: Annotated[Duration, Field(gt=0)]  # take-off to landing, less the reserve
    turnaround_s: Duration = 0.0
    overlap_s: Duration = 0.0

    def trip_s(self, post_m: Position) -> float:
        """Return the time to fly from the base to a post."""
        return math.dist(self.base_m, post_m) / self.speed_m_s


class Scenario(Record):
    version: int = FORMAT_VERSION
    origin: Origin | None = None
    radio: Radio = Field(default_factory=Radio)
    rotors: Rotors = Field(default_factory=Rotors)
    rule_time_ms: RuleTimes = Field(default_factory=RuleTimes)
    uavs: Annotated[list[UavEntry], Field(max_length=MOST_UAVS)]
    links: Annotated[list[tuple[Name, Name]], Field(max_length=MOST_LINKS)] | None = None
    link_conditions: Annotated[list[ConditionsEntry], Field(max_length=MOST_LINKS)] = Field(
        default_factory=list
    )
    flows: Annotated[list[FlowEntry], Field(max_length=MOST_FLOWS)] = Field(default_factory=list)
    ground: Name | None = None  # where the emulated controller is, with control in band
    heartbeat_ms: Annotated[Count, AfterValidator(check_heartbeat)] | None = None  # if emulated
    retire: list[Name] = Field(default_factory=list)
    spares: Literal["auto", "none"] = "auto"
    fleet: Fleet | None = None

    @field_validator("version")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads version {FORMAT_VERSION}; upgrade uav-handover")
        return version

    @field_validator("spares", mode="before")
    @classmethod
    def _any_case(cls, value: object) -> object:
        return value.strip().lower() if isinstance(value, str) else value

    def to_data(self) -> dict[str, object]:
        """Return the scenario as plain data, without its defaults."""
        return {"version": self.version, **self.model_dump(mode="json", exclude_defaults=True)}

    def to_yaml(self) -> str:
        """Return the text of the scenario's file."""
        return yaml.safe_dump(
            self.to_data(), sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
        )
