"""The shapes in which REST, and its OpenAPI document, give the core's state."""

from typing import Any, Literal

from pydantic import BaseModel
from typing_extensions import NotRequired, TypedDict

from ryu_apps.core.diagnosis.findings import AlertKind
from ryu_apps.core.diagnosis.flow_status import FlowState
from ryu_apps.core.fleet.batteries import BatteryStatus
from ryu_apps.core.fleet.sorties import LaunchStatus
from ryu_apps.core.inband.control_paths import Control
from ryu_apps.core.model import Evidence, UavState
from ryu_apps.core.model.airframes import Phase
from ryu_apps.core.model.retirements import RetirementState
from ryu_apps.planning.plan import Mode, Plan

Kind = Literal["uav", "link", "host", "flow", "retirement"]
HealthStatus = Literal["ok", "starting", "recovering", "degraded"]


class Uav(BaseModel):
    id: str
    dpid: int
    state: UavState
    connected: bool
    hover_power_w: float
    position_m: list[float] | None
    replaces: str | None
    battery_percent: float | None
    battery_status: BatteryStatus
    safe_to_switch_off: bool  # it is released, and that release is known to have lacked nothing
    lacked: list[str]  # by its release, if that was forced
    flows: int
    control: Control
    control_path: list[str]  # from it to the ground station, where its control is in band
    phase: Phase | None  # these three only where the scenario has a fleet
    post: str | None
    time_left_s: float | None  # until its reserve


class Link(TypedDict):
    a: str
    b: str
    snr_db: float | None
    fading: bool
    health: Literal["sound", "fading", "flapping", "suspect", "silent"]
    shared: bool
    loss_percent: float
    delay_ms: float
    load_mbit_s: float  # of both directions together
    rate_mbit_s: float | None


class Host(BaseModel):
    ip: str
    mac: str
    uavs: list[str]


class Rule(TypedDict):
    uav: str
    port: int | None


class Flow(TypedDict):
    id: str
    src: str | None
    dst: str | None
    src_ip: str | None
    dst_ip: str | None  # of a multicast flow, its listener's
    group: str | None
    state: FlowState
    reason: str | None  # why it is not up, and since when
    path: list[str]
    protected: bool  # it would outlive the loss of any one link or relay, with no controller
    unprotected_because: str | None
    backups: list[list[str]]  # each from a UAV of its path to its host's UAV
    rules: NotRequired[list[Rule]]


class Blocked(BaseModel):
    uav: str
    reason: str


class Released(BaseModel):
    uav: str
    time_ms: float
    rules_done_ms: float | None  # when its flows had been handed over; none if stored without it
    evidence: Evidence | None  # none where it was released before, or by an earlier version


class Retirement(BaseModel):
    id: str
    state: RetirementState
    uavs: list[str]
    replacements: dict[str, str]
    mode: Mode
    force: bool
    cause: str
    requested_at: float
    released: list[Released]
    blocked: list[Blocked]
    waiting_for: list[Blocked]
    measured_energy_j: float
    rules_energy_j: float | None  # its part until the flows had been handed over
    waiting_ms: float  # for spares, before all other times begin
    waiting_energy_j: float
    plan: Plan | None = None


class Launch(BaseModel):
    post: str
    uav: str | None  # that is there now
    spare: str | None  # once one has been called
    status: LaunchStatus
    launch_in_s: float  # below 0 once that time has passed
    on_station_in_s: float


class Gap(BaseModel):
    post: str
    in_s: float
    flows: int


class Fleet(BaseModel):
    launches: list[Launch]
    gaps: list[Gap]  # the one that would hurt traffic most comes first


class Alert(BaseModel):
    kind: AlertKind
    subject: str
    text: str
    since: float  # Unix time
    uavs: list[str]  # where it is on the map


class Stop(BaseModel):
    uav: str
    to: str | None  # the next UAV, or the host's address; null where the way ends
    link: Link | None
    notes: list[str]


class Trace(BaseModel):
    flow: str | None  # null if there is none yet, and the hops are those that it would get
    hops: list[Stop]
    arrives: bool
    reason: str | None  # why it does not


class Fact(BaseModel):
    label: str
    text: str


class Description(BaseModel):
    kind: Kind
    name: str
    facts: list[Fact]
    uavs: list[str]  # where it is on the map
    flows: list[str]  # the first of those that it carries, or that concern it
    alerts: list[Alert]
    events: list[dict[str, Any]] = []


class Health(BaseModel):
    status: HealthStatus
    storage: str
    switches_connected: int
    open_retirements: int
    standing: Literal["in place", "changing", "off"]  # the routes and the tree for broadcast
    internal_errors: int  # since the start
    last_internal_error: str | None  # for as long as it degrades the status
