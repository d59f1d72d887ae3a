"""Retirements: what was asked, how far each has come, and which UAVs are draining for them."""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count
from typing import Literal, NamedTuple

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.unsaved import Unsaved
from ryu_apps.planning.plan import Plan

RetirementState = Literal["waiting", "running", "done", "failed", "cancelled"]
KEPT_RETIREMENTS = 1000
HURRY_S = 0.4  # about as long as a pipelined handover takes


class Lane(IntEnum):
    """Whose rule changes a switch gets first."""

    REPAIR = 0  # of a flow that is losing packets
    URGENT = 1
    RETIREMENT = 2
    CHORE = 3


class Rank(NamedTuple):
    lane: Lane
    retirement: int = 0  # its number
    place: int = 0  # among its UAVs


@dataclass(frozen=True)
class Departure:
    """A draining UAV's place in its plan."""

    rank: Rank
    flow_ranks: dict[str, int]
    serial: bool


@dataclass(eq=False)
class Retirement:
    number: int
    request: RetireRequest
    replacements: dict[str, str]
    powers_w: dict[str, float]
    state: RetirementState
    requested_at: float
    started_at: float
    cause: str = "request"
    plan: Plan | None = None
    released: dict[str, float] = field(default_factory=dict)  # milliseconds, in order of release
    blocked: dict[str, str] = field(default_factory=dict)  # while waiting too
    job: int | None = None  # the plan being made
    moving: bool = False  # its plan is being carried out

    @property
    def id(self) -> str:
        return f"r{self.number}"

    @property
    def is_open(self) -> bool:
        return self.state in ("waiting", "running")

    @property
    def remaining(self) -> list[str]:
        """UAVs that it still means to release."""
        given_up = self.blocked if self.state == "running" else {}
        return [uav for uav in self.powers_w if uav not in self.released and uav not in given_up]

    @property
    def measured_energy_j(self) -> float:
        return sum(self.powers_w[uav] * time for uav, time in self.released.items()) / 1000


class Ledger:
    """The owner of every accepted `Retirement`, and of the departures."""

    def __init__(self, clock: Clock, unsaved: Unsaved) -> None:
        self._clock, self._unsaved = clock, unsaved
        self.by_id: dict[str, Retirement] = {}
        self.open: list[Retirement] = []
        self.departures: dict[str, Departure] = {}
        self.hurry_until = 0.0  # routine work gives way to a handover that has just begun
        self._jobs = count(1)

    def _changed(self, retirement: Retirement) -> None:
        self._unsaved.note("retirement", retirement.id, pressing=True)

    def naming(self, uav: str) -> list[Retirement]:
        return [retirement for retirement in self.open if uav in retirement.remaining]

    def next_number(self) -> int:
        return max((other.number for other in self.by_id.values()), default=0) + 1

    def add(self, retirement: Retirement) -> None:
        self.by_id[retirement.id] = retirement
        self._changed(retirement)
        self._unsaved.note("plan", retirement.id)
        if retirement.is_open:
            self.open.append(retirement)
        ended = (old for old in list(self.by_id.values()) if not old.is_open)
        while len(self.by_id) > KEPT_RETIREMENTS and (oldest := next(ended, None)):
            del self.by_id[oldest.id]
            self._changed(oldest)
            self._unsaved.note("plan", oldest.id)

    def new_job(self, retirement: Retirement | None) -> int:
        """The number of a plan to be made: for this retirement, or for a dry run."""
        job = next(self._jobs)
        if retirement:
            retirement.job, self.hurry_until = job, self._clock.now + HURRY_S
        return job

    def set_plan(self, retirement: Retirement, plan: Plan) -> None:
        retirement.job, retirement.plan = None, plan
        retirement.moving = retirement.state == "running"
        self._unsaved.note("plan", retirement.id, pressing=retirement.moving)

    def set_spare(self, retirement: Retirement, uav: str, spare: str) -> None:
        retirement.replacements[uav] = spare
        self._changed(retirement)

    def set_blocked(self, retirement: Retirement, reasons: dict[str, str]) -> None:
        if reasons != retirement.blocked:
            retirement.blocked = reasons
            self._changed(retirement)

    def start(self, retirement: Retirement) -> None:
        retirement.state, retirement.started_at = "running", self._clock.now
        self.set_blocked(retirement, {})
        self._changed(retirement)

    def set_released(self, retirement: Retirement, released: dict[str, float]) -> None:
        retirement.released = released
        retirement.blocked = {u: why for u, why in retirement.blocked.items() if u not in released}
        self._changed(retirement)

    def end(self, retirement: Retirement, state: RetirementState) -> None:
        retirement.state, retirement.job, retirement.moving = state, None, False
        self.open.remove(retirement)
        self._changed(retirement)

    def depart(self, uav: str, departure: Departure) -> None:
        """Where retirements share a UAV, the more pressing one sets its place."""
        if uav not in self.departures or departure.rank < self.departures[uav].rank:
            self.departures[uav] = departure

    def end_departure(self, uav: str) -> None:
        del self.departures[uav]
