"""Retirements: what was asked, how far each has come, and which UAVs are draining for them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import count
from typing import Literal, NamedTuple

from ryu_apps.core.state.clock import Clock
from ryu_apps.core.state.evidence import Evidence, Findings
from ryu_apps.core.state.members import Leg
from ryu_apps.core.state.request_bodies import RetireRequest
from ryu_apps.core.state.unsaved import Unsaved
from ryu_apps.planning.plan import Plan

RetirementState = Literal["waiting", "running", "done", "failed", "cancelled"]
KEPT_RETIREMENTS = 1000
HURRY_S = 0.4  # about as long as a pipelined handover takes
HURRY_S_A_FLOW, LONGEST_HURRY_S = 0.001, 8.0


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
    """A draining UAV's place in its plan, and the evidence for its release so far."""

    rank: Rank
    flow_ranks: dict[str, int]
    serial: bool
    began: int  # the moment after which evidence counts
    began_at: float
    findings: Findings = field(default_factory=Findings)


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
    evidence: dict[str, Evidence] = field(default_factory=dict)  # of each release
    job: int | None = None  # the plan being made
    asked: int = 0  # the moment of that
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

    def evidence_key(self, uav: str) -> str:
        return f"{self.id}/{uav}"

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
        earlier = self.by_id.get(retirement.id)  # a retry has the id of its first attempt
        for uav in earlier.evidence if earlier else ():
            self._unsaved.note("evidence", retirement.evidence_key(uav))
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
            for uav in oldest.evidence:
                self._unsaved.note("evidence", oldest.evidence_key(uav))

    def new_job(self, retirement: Retirement | None, flows: int = 0) -> int:
        """The number of a plan to be made: for this retirement, or for a dry run."""
        job = next(self._jobs)
        if retirement:
            retirement.job, retirement.asked = job, self._clock.moment()
            hurry_s = min(max(HURRY_S, HURRY_S_A_FLOW * flows), LONGEST_HURRY_S)
            self.hurry_until = max(self.hurry_until, self._clock.now + hurry_s)
        return job

    def set_plan(self, retirement: Retirement, plan: Plan) -> None:
        retirement.job, retirement.plan = None, plan
        retirement.moving = retirement.state == "running"
        self._unsaved.note("plan", retirement.id, pressing=retirement.moving)

    def set_moving(self, retirement: Retirement) -> None:
        retirement.moving = True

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

    def set_released(
        self, retirement: Retirement, uav: str, time_ms: float, evidence: Evidence
    ) -> None:
        retirement.released[uav], retirement.evidence[uav] = time_ms, evidence
        self._unsaved.note("evidence", retirement.evidence_key(uav))
        retirement.blocked = {u: why for u, why in retirement.blocked.items() if u != uav}
        self._changed(retirement)

    def end(self, retirement: Retirement, state: RetirementState) -> None:
        retirement.state, retirement.job, retirement.moving = state, None, False
        self.open.remove(retirement)
        self._changed(retirement)

    def depart(self, uav: str, departure: Departure) -> None:
        """Where retirements share a UAV, the more pressing one sets its place."""
        earlier = self.departures.setdefault(uav, departure)
        if departure.began == earlier.began:  # the plan, after a head start
            self.departures[uav] = replace(
                earlier, rank=departure.rank, flow_ranks=departure.flow_ranks
            )
        elif departure.rank < earlier.rank:
            self.departures[uav] = replace(departure, findings=earlier.findings)

    def end_departure(self, uav: str) -> None:
        del self.departures[uav]

    def _findings(self, uavs: Iterable[str]) -> Iterator[Findings]:
        return (self.departures[uav].findings for uav in uavs if uav in self.departures)

    def note_new_way(self, uavs: Iterable[str], legs: list[Leg]) -> None:
        for findings in self._findings(uavs):
            findings.new_way.update(legs)

    def note_old_way(self, uavs: Iterable[str], legs: list[Leg]) -> None:
        for findings in self._findings(uavs):
            findings.old_way.update(legs)

    def note_lack(self, uavs: Iterable[str], sentence: str) -> None:
        for findings in self._findings(uavs):
            findings.lacked[sentence] = None
