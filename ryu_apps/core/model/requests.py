"""The operators' requests, checked as they are read, and the core's refusal."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from ryu_apps.planning.plan import Mode
from scheduler.solvers import SolverName
from topologies.fields import LONGEST_NAME
from topologies.scenario import MOST_FLOWS, MOST_UAVS

Id = Annotated[str, Field(min_length=1, max_length=LONGEST_NAME, pattern=r"^[^\x00-\x1f\x7f]+$")]
Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]
Point = Annotated[list[Coordinate], Field(min_length=3, max_length=3)]


class Refusal(Exception):
    """The core raises this for a request that changes nothing. `status` is its HTTP status."""

    def __init__(self, status: int, detail: str, stranded: Sequence[str] = ()) -> None:
        super().__init__(detail)
        self.status = status
        self.stranded = stranded


class Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class RetireRequest(Request):
    uavs: Annotated[list[Id], Field(min_length=1, max_length=MOST_UAVS)]
    replacements: dict[Id, Id] = Field(default={}, description="The spare of each leaving UAV")
    urgent: list[Id] | bool = Field(
        default=[], description="Those of `uavs` that go first; true for all"
    )
    solver: SolverName = "auto"
    order: Annotated[list[Id], Field(max_length=MOST_FLOWS)] | None = Field(
        default=None, description="The ids of the flows that move, first to last"
    )
    paths: dict[Id, Annotated[list[Id], Field(max_length=MOST_UAVS)]] = Field(
        default={}, description="The new path of each of these flows, as UAV ids"
    )
    mode: Mode = Field(default="pipelined", description="Mode `paper` may lose packets")
    dry_run: bool = False
    confirms: Id | None = Field(
        default=None, description="The `digest` of a dry run; refused if that no longer fits"
    )
    force: bool = Field(
        default=False,
        description="Go ahead although flows or hosts are stranded, or evidence lacks",
    )
    wait_for_spare: bool | None = Field(
        default=None,
        description="For a UAV with no spare: wait until one is registered, or route around",
    )
    time_limit_s: Annotated[float, Field(gt=0, le=60)] | None = None
    seed: Annotated[int, Field(ge=0, le=2**31)] = Field(
        default=0, description="For the solver `random`"
    )

    @property
    def urgent_uavs(self) -> list[str]:
        """Return the UAVs that go first."""
        if self.urgent is True:
            return list(self.uavs)
        return list(self.urgent or ())


class CordonRequest(Request):
    stage: bool = Field(default=False, description="Put the UAV's rules on its spare now")


class SpareRequest(Request):
    id: Id
    replaces: Id | None = None
    dpid: Annotated[int, Field(ge=0, le=2**64 - 1)] | None = Field(
        default=None, description="Required for a UAV that the controller does not know"
    )
    mass_kg: Annotated[float, Field(gt=0, le=10_000)] | None = None
    hover_power_w: Annotated[float, Field(gt=0, le=1e6)] | None = None
    position_m: Point | None = None
    system_id: Annotated[int, Field(ge=1, le=255)] | None = None


class Reading(Request):
    uav: Id
    battery_percent: Annotated[float, Field(ge=-1e6, le=1e6)] | None = Field(
        default=None, description="Anything outside 0 to 100 means unknown"
    )
    fault: bool = Field(default=False, description="The vehicle reports a failing battery")
    leaving: bool = Field(default=False, description="It is returning or landing by itself")
    position_m: Point | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    altitude_m: Coordinate | None = Field(default=None, description="As the scenario counts it")
    above_sea_m: Coordinate | None = None
    above_home_m: Coordinate | None = None


class TelemetryRequest(Request):
    readings: Annotated[list[Reading], Field(max_length=MOST_UAVS)]
