"""The record of each retirement: what was asked, how far it has come, and its evidence."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Literal, NamedTuple

from typing_extensions import NotRequired, TypedDict

from ryu_apps.core.loop import Loop
from ryu_apps.core.model.outbox import Unsaved
from ryu_apps.core.model.requests import RetireRequest
from ryu_apps.core.model.topology.nodes import Hop
from ryu_apps.core.ownership import OwnedDict, OwnedList, OwnedSet, owned
from ryu_apps.planning.plan import Mode, Plan, StepKind

RetirementState = Literal["waiting", "running", "done", "failed", "cancelled"]
RetirementPhase = Literal[
    "waiting", "planning", "draining", "cleaning", "done", "failed", "cancelled"
]
Trigger = Literal["spares_ready", "plan_ready", "all_released", "cleaned", "give_up", "cancel"]

# Every change of phase is in this table, and docs/architecture.md explains it. A phase with no way
# out is an end. REST and the store show "planning", "draining" and "cleaning" as "running".
_STOP: dict[Trigger, RetirementPhase] = {"give_up": "failed", "cancel": "cancelled"}
TRANSITIONS: dict[RetirementPhase, dict[Trigger, RetirementPhase]] = {
    "waiting": {"spares_ready": "planning", "all_released": "cleaning", **_STOP},
    "planning": {"plan_ready": "draining", **_STOP},
    "draining": {"all_released": "cleaning", **_STOP},
    "cleaning": {"cleaned": "done", **_STOP},
    "done": {},
    "failed": {},
    "cancelled": {},
}
KEPT_RETIREMENTS = 1000
KEPT_TIMELINES = 20  # of the latest retirements
MOST_STEPS = 100_000  # of one timeline
MOST_SENTENCES = 20  # in the evidence of a forced release

Crossed = TypedDict("Crossed", {"from": str, "to": str})  # a UAV, and a UAV or a host's address


class Evidence(TypedDict):
    """What a release rested on, in the shape in which it is stored and served."""

    new_way: list[Crossed]  # the hops that flows took in place of the UAV
    old_way: list[Crossed]  # the hops that they left, which were shown to be empty
    flows_counted: NotRequired[int]  # always 0; a stored release may have more
    flows_waited_for: NotRequired[int]  # all flows that left the UAV
    flows_seen: NotRequired[int]  # those whose packets came through the new hops; others sent none
    tables_checked: int  # for foreign rules
    quiet_ms: float | None  # for which the UAV's counters showed nothing passing
    lacked: list[str]  # the unmet conditions, if the release was forced


@owned
class GatheredEvidence:
    """The evidence so far, while a UAV drains."""

    new_way: OwnedSet[Hop] = field(default_factory=set)
    old_way: OwnedSet[Hop] = field(default_factory=set)
    is_seen: OwnedDict[str, bool] = field(default_factory=dict)  # by flow
    unmet: OwnedDict[str, None] = field(default_factory=dict)

    def complete(self, tables_checked: int, quiet_s: float | None) -> Evidence:
        """Return the evidence, together with the figures of the window."""
        unmet = list(self.unmet)[-MOST_SENTENCES:]
        if len(self.unmet) > MOST_SENTENCES:
            unmet.append(f"and {len(self.unmet) - MOST_SENTENCES} more")
        return Evidence(
            new_way=[{"from": hop.uav, "to": hop.to} for hop in sorted(self.new_way)],
            old_way=[{"from": hop.uav, "to": hop.to} for hop in sorted(self.old_way)],
            flows_counted=0,
            flows_waited_for=len(self.is_seen),
            flows_seen=sum(self.is_seen.values()),
            tables_checked=tables_checked,
            quiet_ms=None if quiet_s is None else quiet_s * 1000,
            lacked=unmet,
        )


class TimedStep(TypedDict):
    """One FlowMod of a retirement, in the shape in which it is stored and served."""

    flow: str
    uav: str
    kind: StepKind
    sent_ms: float
    confirmed_ms: float
    through: list[str]  # the retirement's UAVs that the flow crossed


class Urgency(IntEnum):
    """A switch gets the rule changes with the lowest value first."""

    REPAIR = 0  # of a flow that is losing packets
    URGENT = 1
    RETIREMENT = 2
    ROUTINE = 3


class Rank(NamedTuple):
    """A rank orders the rule changes that wait for one switch."""

    urgency: Urgency
    retirement: int = 0  # its number
    place: int = 0  # among its UAVs


@dataclass(frozen=True)
class Departure:
    """A draining UAV's place in its plan, and the evidence for its release."""

    rank: Rank
    flow_ranks: Mapping[str, int]
    mode: Mode
    paths: Mapping[str, Sequence[str]]  # that the request gave, by flow
    began: int  # the sequence number after which evidence counts
    began_at: float
    evidence: GatheredEvidence = field(default_factory=GatheredEvidence)

    @property
    def is_serial(self) -> bool:
        """Say whether just one step at a time is under way in the whole mesh."""
        return self.mode != "pipelined"


@owned
class Retirement:
    """One accepted request to release some UAVs."""

    number: int
    request: RetireRequest
    replacements: OwnedDict[str, str]
    powers_w: OwnedDict[str, float]  # of all its UAVs
    phase: RetirementPhase
    requested_at: float  # Unix time, and only for people
    started_at: float
    cause: str = "request"
    plan: Plan | None = None
    released: OwnedDict[str, float] = field(default_factory=dict)  # milliseconds, in order
    blocked: OwnedDict[str, str] = field(default_factory=dict)  # reasons, while waiting too
    evidence: OwnedDict[str, Evidence] = field(default_factory=dict)
    rules_done_ms: OwnedDict[str, float] = field(default_factory=dict)  # so far, by UAV
    waited_s: float = 0.0  # for spares, in waits that are over
    steps: OwnedList[TimedStep] | None = field(default_factory=list)  # None once they are dropped

    @property
    def id(self) -> str:
        """Return the name by which REST knows the retirement."""
        return f"r{self.number}"

    @property
    def state(self) -> RetirementState:
        """Return the phase as users see it."""
        if self.phase in ("planning", "draining", "cleaning"):
            return "running"
        return self.phase

    @property
    def is_open(self) -> bool:
        """Say whether the retirement has yet to end."""
        return bool(TRANSITIONS[self.phase])

    @property
    def remaining(self) -> list[str]:
        """Return the UAVs that the retirement still means to release."""
        given_up = self.blocked if self.state == "running" else {}
        return [uav for uav in self.powers_w if uav not in self.released and uav not in given_up]

    @property
    def measured_energy_j(self) -> float:
        """Return the energy that the released UAVs burnt while they waited."""
        return sum(self.powers_w[uav] * time for uav, time in self.released.items()) / 1000

    @property
    def rules_energy_j(self) -> float | None:
        """Return the part of that energy until their flows were handed over, if it is known."""
        if not self.released.keys() <= self.rules_done_ms.keys():
            return None
        return sum(self.powers_w[uav] * self.rules_done_ms[uav] for uav in self.released) / 1000

    def since_start_ms(self, time: float) -> float:
        """Return a time as the retirement counts it: from the request, or the spares' arrival."""
        return max(time - self.started_at, 0.0) * 1000  # a store may lack its clock

    def waiting_s(self, now: float) -> float:
        """Return the time spent waiting for spares, which no other figure includes."""
        return self.waited_s + (self.since_start_ms(now) / 1000 if self.phase == "waiting" else 0.0)

    def evidence_key(self, uav: str) -> str:
        """Return the key under which the evidence of this UAV's release is stored."""
        return f"{self.id}/{uav}"


@owned
class Retirements:
    """The owner of every accepted `Retirement`, and of the draining UAVs' departures."""

    _loop: Loop
    _unsaved: Unsaved
    by_id: OwnedDict[str, Retirement] = field(default_factory=dict)
    open: OwnedList[Retirement] = field(default_factory=list)
    departures: OwnedDict[str, Departure] = field(default_factory=dict)
    progressed_at: float = 0.0  # when a departure last began, or one of its flows took a step

    def _changed(self, retirement: Retirement) -> None:
        self._unsaved.note("retirement", retirement.id, urgent=True)

    def _all_changed(self, retirement: Retirement) -> None:
        self._changed(retirement)
        self._unsaved.note("plan", retirement.id)
        self._unsaved.note("steps", retirement.id)
        for uav in retirement.evidence:
            self._unsaved.note("evidence", retirement.evidence_key(uav))

    def naming(self, uav: str) -> list[Retirement]:
        """Return the open retirements that mean to release this UAV."""
        return [retirement for retirement in self.open if uav in retirement.remaining]

    def next_number(self) -> int:
        """Return the number for a new retirement."""
        return max((other.number for other in self.by_id.values()), default=0) + 1

    def add(self, retirement: Retirement) -> None:
        """Add a retirement, and drop the oldest ended ones if there are too many."""
        if earlier := self.by_id.get(retirement.id):  # a retry has the id of its first attempt
            self._all_changed(earlier)
        self.by_id[retirement.id] = retirement
        self._all_changed(retirement)
        if retirement.is_open:
            self.open.append(retirement)
        for old in list(self.by_id.values())[-KEPT_TIMELINES - 1 : -KEPT_TIMELINES]:
            old.steps = None
            self._unsaved.note("steps", old.id)
        ended = (old for old in list(self.by_id.values()) if not old.is_open)
        while len(self.by_id) > KEPT_RETIREMENTS and (oldest := next(ended, None)):
            del self.by_id[oldest.id]
            self._all_changed(oldest)

    def advance(self, retirement: Retirement, trigger: Trigger) -> None:
        """Move a retirement to its next phase. A trigger that the table lacks is an error."""
        retirement.waited_s = retirement.waiting_s(self._loop.now)
        retirement.phase = TRANSITIONS[retirement.phase][trigger]
        if trigger == "spares_ready":
            retirement.started_at = self._loop.now
        if not retirement.is_open:
            self.open.remove(retirement)
            self._unsaved.note("steps", retirement.id)
        self._changed(retirement)

    def set_plan(self, retirement: Retirement, plan: Plan) -> None:
        """Give a retirement its plan."""
        retirement.plan = plan
        self._unsaved.note("plan", retirement.id, urgent=retirement.state == "running")

    def set_spare(self, retirement: Retirement, uav: str, spare: str) -> None:
        """Name the spare of one of a retirement's UAVs."""
        retirement.replacements[uav] = spare
        self._changed(retirement)

    def set_blocked(self, retirement: Retirement, reasons: dict[str, str]) -> None:
        """Note why UAVs were given up, or what they wait for while the retirement is waiting."""
        if reasons != retirement.blocked:
            retirement.blocked = reasons
            self._changed(retirement)

    def set_released(
        self, retirement: Retirement, uav: str, time_ms: float, evidence: Evidence
    ) -> None:
        """Note a release, with its evidence."""
        retirement.released[uav] = time_ms
        retirement.evidence[uav] = evidence
        retirement.rules_done_ms.setdefault(uav, 0.0)
        retirement.blocked.pop(uav, None)
        self._unsaved.note("evidence", retirement.evidence_key(uav))
        self._changed(retirement)

    def concerning(self, uavs: Collection[str]) -> dict[Retirement, list[str]]:
        """Return the running retirements that have any of these UAVs, each with those."""
        running = (one for one in self.open if one.state == "running")
        found = {one: sorted(one.powers_w.keys() & uavs) for one in running}
        return {one: its_uavs for one, its_uavs in found.items() if its_uavs}

    def note_step(self, retirement: Retirement, step: TimedStep) -> None:
        """Add a confirmed FlowMod to a retirement's timeline, which is stored at its end."""
        if (
            retirement.is_open
            and retirement.steps is not None
            and len(retirement.steps) < MOST_STEPS
        ):
            retirement.steps.append(step)

    def note_rules_changed(self, retirement: Retirement, uavs: Iterable[str]) -> None:
        """Note that a flow which crossed these UAVs has just come a step further."""
        self.progressed_at = self._loop.now
        for uav in uavs:
            if uav not in retirement.released:
                retirement.rules_done_ms[uav] = retirement.since_start_ms(self._loop.now)
                self._unsaved.note("retirement", retirement.id)

    def depart(self, uav: str, departure: Departure) -> None:
        """Begin a departure. Where retirements share a UAV, the more urgent one sets its rank."""
        self.progressed_at = departure.began_at
        earlier = self.departures.setdefault(uav, departure)
        if departure.rank < earlier.rank:
            self.departures[uav] = replace(departure, evidence=earlier.evidence)

    def end_departure(self, uav: str) -> None:
        """End a departure, whether the UAV was released or stays."""
        del self.departures[uav]

    def _gathered(self, uavs: Iterable[str]) -> list[GatheredEvidence]:
        return [self.departures[uav].evidence for uav in uavs if uav in self.departures]

    def note_handover(
        self,
        uavs: Iterable[str],
        flow: str,
        old_hops: Collection[Hop],
        new_hops: Collection[Hop],
        is_seen: bool,
    ) -> None:
        """Add to the evidence of these UAVs that a flow has left some hops for others."""
        for evidence in self._gathered(uavs):
            evidence.old_way.update(old_hops)
            evidence.new_way.update(new_hops)
            evidence.is_seen[flow] = is_seen or evidence.is_seen.get(flow, False)

    def note_unmet(self, uavs: Iterable[str], sentence: str) -> None:
        """Add to the evidence of these UAVs a condition that `force` has waived."""
        for evidence in self._gathered(uavs):
            evidence.unmet[sentence] = None
