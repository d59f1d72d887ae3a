"""The shapes of queries, and of the answers that wrap the core's responses."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from ryu_apps.core.model.retirements import TimedStep
from ryu_apps.core.responses import Alert, Flow, Host, Kind, Link, Retirement, Uav
from topologies.scenario import Group

LONGEST_WAIT_S = 3600
Name = Annotated[str, Field(min_length=1, max_length=500)]


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class WaitQuery(Query):
    wait: Annotated[float, Field(ge=0, le=LONGEST_WAIT_S)] = 0


class FlowsQuery(Query):
    rules: bool = True
    through: str | None = None
    limit: Annotated[int, Field(ge=0, le=10**9)] | None = None


class HistoryQuery(WaitQuery):
    about: Name | None = None
    after: Annotated[int, Field(ge=0, le=2**62)] = 0
    limit: Annotated[int, Field(ge=0, le=10**9)] | None = None


class DescribeQuery(Query):
    name: Name
    kind: Kind | None = None


class TraceQuery(Query):
    source: Name
    destination: Name
    group: Group | None = None


class Alerts(BaseModel):
    alerts: list[Alert]
    complete: bool = Field(description="False while parts of the mesh are yet to be heard from")


class History(BaseModel):
    events: list[dict[str, Any]]
    last_id: int


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    stranded: list[str] = []


class Uavs(BaseModel):
    uavs: list[Uav]


class Links(BaseModel):
    links: list[Link]
    snr_threshold_db: float


class Hosts(BaseModel):
    hosts: list[Host]


class Flows(BaseModel):
    flows: list[Flow]
    total: int


class Retirements(BaseModel):
    retirements: list[Retirement]


class Steps(BaseModel):
    steps: list[TimedStep]


class Accepted(BaseModel):
    accepted: int
