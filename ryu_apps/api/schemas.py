"""The shapes of queries and answers, for the OpenAPI document."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ryu_apps.core.mesh import UavState
from ryu_apps.core.planning import Mode
from ryu_apps.core.retirement import RetirementState

LONGEST_WAIT_S = 3600


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class WaitQuery(Query):
    wait: Annotated[float, Field(ge=0, le=LONGEST_WAIT_S)] = 0


class FlowsQuery(Query):
    rules: bool = True
    through: str | None = None
    limit: Annotated[int, Field(ge=0, le=10**9)] | None = None


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    stranded: list[str] = []


class Uav(BaseModel):
    id: str
    dpid: int
    state: UavState
    connected: bool
    hover_power_w: float
    position_m: list[float] | None
    replaces: str | None
    battery_percent: float | None
    battery_status: Literal["unknown", "stale", "ok", "unconfirmed", "low", "critical"]
    flows: int


class Uavs(BaseModel):
    uavs: list[Uav]


class Link(BaseModel):
    a: str
    b: str
    snr_db: float | None
    fading: bool


class Links(BaseModel):
    links: list[Link]
    snr_threshold_db: float


class Host(BaseModel):
    ip: str
    mac: str
    uavs: list[str]


class Hosts(BaseModel):
    hosts: list[Host]


class Rule(BaseModel):
    uav: str
    port: int | None


class Flow(BaseModel):
    id: str
    src: str | None
    dst: str | None
    src_ip: str | None
    dst_ip: str | None
    state: Literal["pending", "up", "down"]
    path: list[str]
    rules: list[Rule] = []


class Flows(BaseModel):
    flows: list[Flow]
    total: int


class Release(BaseModel):
    uav: str
    time_ms: float


class Forecast(BaseModel):
    releases: list[Release]
    energy_j: float
    uav_order: list[str] = []


class Change(BaseModel):
    id: str
    through: list[str]
    old_path: list[str]
    new_path: list[str]
    inserts: int
    modifies: int
    deletes: int
    time_ms: float


class Plan(BaseModel):
    solver: str
    order: list[str]
    releases: list[Release]
    energy_j: float
    lower_bound_j: float | None
    optimal: bool
    solve_ms: float
    mode: Mode
    replacements: dict[str, str]
    stranded: list[str]
    predicted: dict[Mode, Forecast]
    flows: list[Change] = []
    baselines: dict[str, float] = {}


class Blocked(BaseModel):
    uav: str
    reason: str


class Retirement(BaseModel):
    id: str
    state: RetirementState
    uavs: list[str]
    replacements: dict[str, str]
    mode: Mode
    cause: str
    requested_at: float
    released: list[Release]
    blocked: list[Blocked]
    measured_energy_j: float
    plan: Plan | None = None


class Retirements(BaseModel):
    retirements: list[Retirement]


class Accepted(BaseModel):
    accepted: int


class Health(BaseModel):
    status: Literal["ok", "starting", "recovering", "degraded"]
    storage: str
    switches_connected: int
    open_retirements: int
