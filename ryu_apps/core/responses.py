"""These are the shapes in which REST serves the core's state, and its OpenAPI document too."""

from typing import Literal

from pydantic import BaseModel
from typing_extensions import NotRequired, TypedDict

from ryu_apps.core.fleet.batteries import BatteryStatus
from ryu_apps.core.inband.control_paths import Control
from ryu_apps.core.model import Evidence, UavState
from ryu_apps.core.model.airframes import Phase
from ryu_apps.core.model.retirements import RetirementState
from ryu_apps.planning.plan import Mode, Plan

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
    dst_ip: str | None
    state: Literal["pending", "up", "down"]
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
    evidence: Evidence | None  # none where it was released before, or by an earlier version


class Retirement(BaseModel):
    id: str
    state: RetirementState
    uavs: list[str]
    replacements: dict[str, str]
    mode: Mode
    cause: str
    requested_at: float
    released: list[Released]
    blocked: list[Blocked]
    waiting_for: list[Blocked]
    measured_energy_j: float
    plan: Plan | None = None


class Launch(BaseModel):
    post: str
    uav: str | None  # that is there now
    spare: str | None  # once one has been called
    launch_in_s: float  # below 0 once it is under way
    on_station_in_s: float


class Gap(BaseModel):
    post: str
    in_s: float
    flows: int


class Fleet(BaseModel):
    launches: list[Launch]
    gaps: list[Gap]  # the one that would hurt traffic most comes first


class Health(BaseModel):
    status: HealthStatus
    storage: str
    switches_connected: int
    open_retirements: int
    internal_errors: int  # since the start
    last_internal_error: str | None  # for as long as it degrades the status
